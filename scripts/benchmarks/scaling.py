"""The cost of one iteration, the gain from two threads, and time and memory as problems grow."""

import argparse
import functools
import math
import os
import subprocess
import sys
import tracemalloc
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse as sp

import numba_scpg as scpg
from numba_scpg import gallery
from scripts.benchmarks import footprint, harness
from scripts.paper.table1 import problem

Rows = Iterator[dict[str, Any]]
accelerated = functools.partial(scpg.smallest_eigenvalue, method="accelerated")
# The kind of problem, its size, and the pairs wanted.
_THREADED = (
    ("KKT", 1e6, 1),
    ("spin chain", 1e6, 1),
    ("2D", 1e6, 1),
    ("3D", 1e6, 1),
    ("3D", 3e5, 4),
    ("plate", 1.6e5, 1),
)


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


def spin_chain(n: float) -> Any:
    """The open Heisenberg chain with as many spins up as down, and at most n states."""
    sites = max(s for s in range(2, 32, 2) if math.comb(s, s // 2) <= n)
    ups = np.zeros(1, np.int8)
    for _ in range(sites):
        ups = np.append(ups, ups + 1)
    states = np.flatnonzero(ups == sites // 2)
    rows = [np.flatnonzero(states >> bond & 3 == 1) for bond in range(sites - 1)]
    columns = [np.searchsorted(states, states[at] + (1 << bond)) for bond, at in enumerate(rows)]
    ends = np.concatenate(rows), np.concatenate(columns)
    flips = sp.csr_array((np.full(len(ends[0]), 0.5), ends), shape=(len(states),) * 2)
    aligned = sp.eye_array(len(states)) * (sites - 1) / 4
    return sp.csr_array(aligned - gallery.graph_laplacian(flips + flips.T))


def generated(kind: str, n: float) -> Any:
    if kind == "KKT":
        return gallery.kkt(int(n))
    if kind == "spin chain":
        return spin_chain(n)
    dimensions = 3 if kind == "3D" else 2
    A = gallery.laplacian([round(n ** (1 / dimensions))] * dimensions)
    return (A @ A).sorted_indices() if kind == "plate" else A


def iteration() -> Rows:
    for reference in harness.references(["schenk", "general", "stiff"]):
        if int(reference["nnz"]) > 5e5:
            A = harness.load(reference["matrix"])
            yield {"matrix": reference["matrix"], "nnz": A.nnz} | pass_seconds(A, 25)


@contextmanager
def busy_process() -> Iterator[None]:
    """One that ends by itself if this one is killed."""
    code = f"import os\nwhile os.getppid() == {os.getpid()}: sum(range(100_000))"
    with subprocess.Popen([sys.executable, "-c", code]) as process:
        try:
            yield
        finally:
            process.kill()


@contextmanager
def two_cores() -> Iterator[None]:
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:2])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def median_times(calls: dict[str, harness.Call], rounds: int) -> dict[str, float]:
    """Not the least times, which would hide the runs in which threads were unlucky."""
    times = [[harness.timed(call)[0] for call in calls.values()] for _ in range(rounds)]
    return dict(zip(calls, np.median(times, axis=0).tolist(), strict=True))


def threads(shrink: float) -> Rows:
    for kind, n, k in _THREADED:
        A = generated(kind, n / shrink)
        solve = functools.partial(scpg.eigenpairs, k=k) if k > 1 else scpg.smallest_eigenvalue
        calls = {"1": functools.partial(solve, A, threads=1), "2": functools.partial(solve, A)}
        with two_cores():
            one, two = (call() for call in calls.values())
            idle = median_times(calls, 7)
            with busy_process():
                busy = median_times(calls, 7)
        assert one.converged and two.converged
        values = [result.values if k > 1 else result.value for result in (one, two)]
        np.testing.assert_allclose(*values, rtol=1e-6)
        row = {"kind": kind, "n": A.shape[0], "nnz": A.nnz, "k": k, "method": two.method}
        row |= {"passes_1": one.passes, "passes_2": two.passes}
        yield row | {f"idle_{t}": idle[t] for t in calls} | {f"busy_{t}": busy[t] for t in calls}


def at_scale(kind: str, n: float) -> dict[str, Any]:
    A = generated(kind, n)

    def summarise(result: Any) -> dict[str, Any]:
        assert result.converged
        if kind != "KKT":
            dimensions = int(kind[0])
            angle = math.pi / (2 * round(n ** (1 / dimensions)) + 2)
            assert math.isclose(result.value, 4 * dimensions * math.sin(angle) ** 2, rel_tol=1e-8)
        return {"method": result.method, "passes": result.passes}

    outcome = footprint.attempt(lambda: scpg.smallest_eigenvalue(A, threads=1), summarise, 900)
    assert outcome.status == "ok", outcome.status
    x = np.ones(A.shape[0])
    product = harness.best_times({"product": lambda: A @ x}, 3)["product"]
    row = {"kind": kind, "n": A.shape[0], "nnz": A.nnz, "product_seconds": product}
    return row | {"seconds": outcome.seconds} | outcome.answer


def scale(shrink: float) -> Rows:
    for kind in ("KKT", "2D", "3D"):
        for n in 1e5, 3e5:  # compile, and load the kernels before the fork
            scpg.smallest_eigenvalue(generated(kind, n), threads=1)
        for n in (1e5, 1e7):
            yield at_scale(kind, n / shrink)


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
    parser.add_argument(
        "--shrink", type=float, default=1.0, help="divide the sizes of threads and scale by this"
    )
    harness.add_output(parser)
    args = parser.parse_args()
    harness.one_thread()
    warnings.simplefilter("ignore", scpg.ConvergenceWarning)
    accelerated(generated("3D", 3e5), max_passes=5, threads=2)
    scpg.solve_cubic(*problem(1000, False, 0), 1.0)
    for part in args.part:
        rows = []
        for row in PARTS[part](args.shrink) if part in ("threads", "scale") else PARTS[part]():
            harness.show(*row.values())
            rows.append(row)
        harness.write_results(args.out, f"scaling_{part}", rows)


if __name__ == "__main__":
    main()
