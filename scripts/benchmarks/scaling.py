"""The cost of one iteration, and time and memory as problems grow."""

import argparse
import functools
import math
import tracemalloc
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import numba_scpg as scpg
from numba_scpg import gallery
from scripts.benchmarks import footprint, harness
from scripts.benchmarks.problems import solids
from scripts.paper.table1 import problem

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
    if kind == "KKT":
        return gallery.kkt(int(n))
    if kind == "solid":
        edge = (n / 900_000) ** (1 / 3)
        cells = (round(edge * count) for count in (100, 60, 50))
        return solids.hexahedra(*cells, mass=False).clamped().K
    dimensions = int(kind[0])
    return gallery.laplacian([round(n ** (1 / dimensions))] * dimensions)


def iteration() -> Rows:
    for reference in harness.references(["schenk", "general", "stiff"]):
        if int(reference["nnz"]) > 5e5:
            A = harness.load(reference["matrix"])
            yield {"matrix": reference["matrix"], "nnz": A.nnz} | pass_seconds(A, 25)


def at_scale(kind: str, n: float) -> dict[str, Any]:
    A = generated(kind, n)

    def summarise(result: Any) -> dict[str, Any]:
        assert result.converged
        if kind in ("2D", "3D"):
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
    for kind in ("KKT", "2D", "3D", "solid"):
        for n in 1e5, 3e5:  # compile, and load the kernels before the fork
            scpg.smallest_eigenvalue(generated(kind, n), threads=1)
        for n in (2e5, 9e5, 3e6) if kind == "solid" else (1e5, 1e7):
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


PARTS = {"iteration": iteration, "scale": scale, "cubic": cubic}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument(
        "--shrink", type=float, default=1.0, help="divide the sizes of scale by this"
    )
    harness.add_output(parser)
    args = parser.parse_args()
    harness.one_thread()
    warnings.simplefilter("ignore", scpg.ConvergenceWarning)
    accelerated(generated("3D", 3e5), max_passes=5, threads=1)
    scpg.solve_cubic(*problem(1000, False, 0), 1.0)
    for part in args.part:
        rows = []
        for row in PARTS[part](args.shrink) if part == "scale" else PARTS[part]():
            harness.show(*row.values())
            rows.append(row)
        harness.write_results(args.out, f"scaling_{part}", rows)


if __name__ == "__main__":
    main()
