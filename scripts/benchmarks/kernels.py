"""The exported kernels: the cost of the published pass, and loops over many small matrices.

The pass is timed on four schenk matrices, from NUMBA_SCPG_TEST_DATA or the collection. The small
matrices are a grid's Laplacian plus a random potential, as in the example of docs/kernels.md.
"""

import argparse
import functools
from collections.abc import Iterator
from typing import Any

import numba
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh

import numba_scpg as scpg
from numba_scpg import gallery, kernels
from scripts.benchmarks import harness

Rows = Iterator[dict[str, Any]]
TOL, MAX_PASSES = 1e-8, 10_000


def published_pass() -> Rows:
    for name in ("Schenk_IBMNA/c-34", "Schenk_IBMNA/c-48", "Schenk_IBMNA/c-52", "GHS_indef/c-69"):
        A = harness.load(name)
        b, calls = np.random.default_rng(0).standard_normal(A.shape[0]), {}
        for p in (1, 8, 64, 512):
            problem = A.indptr, A.indices, A.data, b, 1.0, b.copy()
            calls[p] = functools.partial(
                kernels.scpg_pass, *problem, p, 1e-3, np.zeros(1, np.uint64)
            )
        times = harness.best_times(calls | {"product": functools.partial(A.dot, b)}, 30)
        yield {"matrix": name.partition("/")[2]} | {
            f"p = {p}": times[p] / times["product"] for p in calls
        }


@numba.njit(parallel=True)
def ground_states(indptr: Any, indices: Any, datas: Any) -> Any:
    values = np.empty(len(datas))
    for k in numba.prange(len(datas)):
        x, state = np.zeros(len(indptr) - 1), np.full(1, k, np.uint64)
        found = kernels.smallest_eigenpair(indptr, indices, datas[k], x, TOL, MAX_PASSES, state)
        values[k] = found[0] if found[3] else np.nan
    return values


def on_threads(threads: int, *arrays: Any) -> Any:
    numba.set_num_threads(threads)
    return ground_states(*arrays)


def loops(side: int, count: int) -> dict[str, Any]:
    grid, rng = gallery.laplacian((side, side)), np.random.default_rng(0)
    matrices = [sp.csr_array(grid + sp.diags_array(rng.random(side**2))) for _ in range(count)]
    arrays = grid.indptr, grid.indices, np.array([A.data for A in matrices])
    solvers = {
        "smallest_eigenvalue": lambda A: scpg.smallest_eigenvalue(A).value,
        "eigsh": lambda A: eigsh(A, 1, which="SA", tol=TOL)[0][0],
        "eigsh(sigma=0)": lambda A: eigsh(A, 1, sigma=0, tol=TOL, ncv=10)[0][0],
    }
    calls = {
        "kernel": functools.partial(on_threads, 1, *arrays),
        "kernel, all cores": functools.partial(on_threads, numba.config.NUMBA_NUM_THREADS, *arrays),
    }
    for name, solve in solvers.items():
        calls[name] = lambda solve=solve: [solve(A) for A in matrices]
    expected = calls["eigsh(sigma=0)"]()
    for call in calls.values():
        np.testing.assert_allclose(call(), expected, TOL)
    return {"n": side**2} | {k: t / count for k, t in harness.best_times(calls, 3).items()}


def many_small() -> Rows:
    for side, count in ((5, 400), (10, 200), (30, 50), (70, 10)):
        yield loops(side, count)


def warm_start() -> Rows:
    rng, state = np.random.default_rng(0), np.zeros(1, np.uint64)
    problems = {
        "grid with a potential": gallery.laplacian((30, 30)) + sp.diags_array(rng.random(900)),
        "grid": gallery.laplacian((30, 30)),
        "kkt": gallery.kkt(2000),
    }

    def passes(A: Any, x: Any) -> int:
        found = kernels.smallest_eigenpair(A.indptr, A.indices, A.data, x, TOL, MAX_PASSES, state)
        assert found[3]
        return found[2]

    for name, A in problems.items():
        x = np.zeros(A.shape[0])
        row = {"matrix": name, "cold": passes(A, x)}
        for change in (1e-2, 1e-3, 1e-4, 1e-6):
            added = change * A.diagonal() * rng.uniform(-1, 1, len(x))
            row[f"{change:.0e}"] = passes(A + sp.diags_array(added), x.copy())
        yield row


PARTS = {"pass": published_pass, "loops": many_small, "warm": warm_start}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", nargs="+", default=list(PARTS), choices=list(PARTS))
    harness.add_output(parser)
    args = parser.parse_args()
    harness.one_thread()
    for part in args.part:
        rows = list(PARTS[part]())
        for row in rows:
            harness.show(*row.values())
        harness.write_results(args.out, f"kernels_{part}", rows)


if __name__ == "__main__":
    main()
