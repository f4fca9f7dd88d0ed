"""The cost of one iteration, the gain from two threads, and time and memory as problems grow."""

import argparse
import functools
import tracemalloc
import warnings
from collections.abc import Iterator
from typing import Any

import harness
import numpy as np
from paper_table1 import problem

import numba_scpg as scpg
from numba_scpg import gallery

Rows = Iterator[dict[str, Any]]
accelerated = functools.partial(scpg.smallest_eigenvalue, method="accelerated")


def pass_seconds(A: Any, rounds: int) -> dict[str, float]:
    """The time of a pass, by the difference between runs of 3 and of 13, and that of A @ x."""
    x, run = np.ones(A.shape[0]), functools.partial(accelerated, A, tol=0, threads=1)
    passes = run(max_passes=13).passes
    calls = {
        "short": lambda: run(max_passes=3),
        "long": lambda: run(max_passes=13),
        "product": lambda: A @ x,
    }
    times = harness.best_times(calls, rounds)
    return {
        "pass_seconds": (times["long"] - times["short"]) / (passes - 3),
        "product_seconds": times["product"],
    }


def peak_bytes(call: harness.Call) -> int:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def generated(kind: str, n: float) -> Any:
    return gallery.kkt(int(n)) if kind == "KKT" else gallery.laplacian([round(n ** (1 / 3))] * 3)


def iteration() -> Rows:
    for reference in harness.references(["schenk", "general", "stiff"]):
        if int(reference["nnz"]) > 5e5:
            A = harness.load(reference["matrix"])
            yield {"matrix": reference["matrix"], "nnz": A.nnz} | pass_seconds(A, 25)


def threads() -> Rows:
    for kind, n in (("KKT", 1e6), ("3D", 1e6), ("KKT", 3e6), ("3D", 3e6)):
        A = generated(kind, n)
        calls = {str(count): functools.partial(accelerated, A, threads=count) for count in (1, 2)}
        one, two = (call() for call in calls.values())
        assert abs(one.value - two.value) <= 1e-8 * abs(one.value)
        times = harness.best_times(calls, 3)
        row = {
            "kind": kind,
            "n": A.shape[0],
            "nnz": A.nnz,
            "passes_1": one.passes,
            "passes_2": two.passes,
        }
        yield row | {"seconds_1": times["1"], "seconds_2": times["2"]}


def scale() -> Rows:
    for kind in ("KKT", "3D"):
        for n in (1e5, 1e6, 1e7):
            A = generated(kind, n)
            row = {"kind": kind, "n": A.shape[0], "nnz": A.nnz} | pass_seconds(
                A, 2 if n > 1e6 else 7
            )
            row["extra_bytes"] = peak_bytes(functools.partial(accelerated, A, max_passes=3))
            row["matrix_bytes"] = A.data.nbytes + A.indices.nbytes + A.indptr.nbytes
            result = accelerated(A)
            assert result.converged
            yield row | {"passes": result.passes, "seconds": result.seconds}


def cubic() -> Rows:
    for convex in (True, False):
        for n in (10**5, 10**6):
            A, b = problem(n, convex, 0)
            for M in (1.0, 0.01):
                solve = functools.partial(scpg.solve_cubic, A, b, M, tol=0, atol=1e-2)
                extra, result = peak_bytes(solve), solve()
                assert np.linalg.norm(A @ result.x + b + result.multiplier * result.x) <= 1e-2
                row = {"convex": convex, "n": n, "nnz": A.nnz, "M": M, "passes": result.passes}
                yield row | {"seconds": result.seconds, "extra_bytes": extra}


PARTS = {"iteration": iteration, "threads": threads, "scale": scale, "cubic": cubic}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", nargs="+", choices=PARTS, default=list(PARTS))
    harness.add_output(parser)
    args = parser.parse_args()
    harness.one_thread()
    warnings.simplefilter("ignore", scpg.ConvergenceWarning)
    accelerated(generated("3D", 3e5), max_passes=5, threads=2)
    scpg.solve_cubic(*problem(1000, False, 0), 1.0)
    for part in args.part:
        rows = []
        for row in PARTS[part]():
            harness.show(*row.values())
            rows.append(row)
        harness.write_results(args.out, f"scaling_{part}", rows)


if __name__ == "__main__":
    main()
