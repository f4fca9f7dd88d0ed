"""The default call on two cores beside one thread, and what two bare products at once gain."""

import argparse
import os
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

import numba_scpg as scpg
from scripts.benchmarks import harness
from scripts.benchmarks.problems import large_problems

_PROBLEMS = [*large_problems.FAMILIES, "spins", "hexahedra", "plate"]
_PRODUCTS = 20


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


def measure(A: Any, B: Any, k: int, pool: ThreadPoolExecutor) -> dict[str, Any]:
    x = np.ones(A.shape[0])

    def products() -> None:
        for _ in range(_PRODUCTS):
            A @ x

    def both_at_once() -> None:
        other = pool.submit(products)
        products()
        other.result()

    solve = partial(scpg.eigenpairs, A, k, B=B)
    calls: dict[str, harness.Call] = {"1": partial(solve, threads=1), "2": solve}
    one, two = (call() for call in calls.values())
    assert one.converged and two.converged
    np.testing.assert_allclose(one.values, two.values, rtol=1e-6, atol=2 * one.residuals.max())
    idle = median_times(calls | {"products_1": products, "products_2": both_at_once}, 5)
    with busy_process():
        busy = median_times(calls, 3)
    row = {"k": k, "method": two.method, "passes_1": one.passes, "passes_2": two.passes}
    return row | {f"idle_{t}": idle[t] for t in idle} | {f"busy_{t}": busy[t] for t in busy}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=large_problems.PROBLEMS, default=_PROBLEMS)
    large_problems.add_folder(parser)
    harness.add_output(parser)
    args, rows = parser.parse_args(), []
    harness.one_thread()
    with two_cores(), ThreadPoolExecutor(1) as pool:
        for name in args.only:
            A, B = large_problems.load(name, args.problems)
            rows.append({"problem": name} | measure(A, B, large_problems.PROBLEMS[name].k, pool))
            harness.show(*rows[-1].values())
    harness.write_results(args.out, "threads", rows)


if __name__ == "__main__":
    main()
