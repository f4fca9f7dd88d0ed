"""Time solve_cubic beside GALAHAD's GLRT and RQS, with a standard normal b, on one thread.

GLRT is judged by the objective that it reports, as its binding returns inaccurate vectors. A peer
that fails, times out or ends with a higher objective is reported so. RQS's sparse solver needs
OMP_CANCELLATION=TRUE and OMP_PROC_BIND=TRUE in the environment.
"""

import argparse
import functools
from typing import Any

import harness
import numpy as np
import scipy.sparse as sp
from galahad import glrt, rqs
from harness import Outcome

import numba_scpg as scpg

OURS = "numba_scpg"
SAME = 1e-9  # relative difference in the objective


def objective(A: Any, b: Any, M: float, x: Any) -> float:
    return float(x @ (A @ x) / 2 + b @ x + M / 6 * np.linalg.norm(x) ** 3)


def by_glrt(A: Any, b: Any, M: float, stored_vectors: int) -> float:
    options = {"stop_relative": 1e-8, "itmax": 100_000, "extra_vectors": stored_vectors}
    glrt.load_options(glrt.initialize() | options)
    request, r, v = 1, b.copy(), np.empty(len(b))
    while request > 0:
        request, _, r, v = glrt.solve_problem(request, len(b), 3.0, M / 2, r, v)
        if request == 3:
            v[:] = A @ v
        elif request == 4:
            r[:] = b
    value = glrt.information()["obj_regularized"]
    glrt.terminate()
    return value


def by_rqs(lower: Any, b: Any, M: float) -> Any:
    rows, columns = (index.astype(np.int64) for index in (lower.row, lower.col))
    solvers = dict.fromkeys(["symmetric_linear_solver", "definite_linear_solver"], "slblt")
    rqs.load(len(b), "coordinate", lower.nnz, rows, columns, None, rqs.initialize() | solvers)
    x = rqs.solve_problem(len(b), 3.0, M / 2, 0.0, b, lower.nnz, lower.data).copy()
    rqs.terminate()
    return x


def measure(A: Any, M: float, cap: float) -> dict[str, Outcome]:
    b = np.random.default_rng(0).standard_normal(A.shape[0])
    calls = {
        OURS: lambda: scpg.solve_cubic(A, b, M, threads=1).x,
        "GLRT": functools.partial(by_glrt, A, b, M, 0),
        "GLRT, storing": functools.partial(by_glrt, A, b, M, 200),
        "RQS": functools.partial(by_rqs, sp.coo_array(sp.tril(A)), b, M),
    }
    calls[OURS]()

    def value(answer: Any) -> float:
        return answer if np.isscalar(answer) else objective(A, b, M, answer)

    outcomes = {name: harness.attempt(call, value, cap) for name, call in calls.items()}
    mine = outcomes[OURS].answer
    for name, outcome in outcomes.items():
        if (
            outcome.status == "ok"
            and mine is not None
            and not abs(outcome.answer - mine) <= SAME * abs(mine)
        ):
            side = "lower" if outcome.answer < mine else "higher"
            outcomes[name] = outcome._replace(status=f"{side} objective")
    rqs_outcome = outcomes.pop("RQS")  # never in this process, which it could crash
    outcomes = harness.race(calls, outcomes)
    variants = outcomes.pop("GLRT"), outcomes.pop("GLRT, storing")
    best = min(variants, key=lambda outcome: (outcome.status != "ok", outcome.seconds or cap))
    return outcomes | {"GLRT": best, "RQS": rqs_outcome}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suite", nargs="+", default=["schenk"], choices=["schenk", "general"])
    parser.add_argument(
        "--cap", type=float, default=10.0, help="seconds for a solver (default: 10)"
    )
    harness.add_output(parser)
    args = parser.parse_args()
    harness.one_thread()
    rows = []
    for reference in harness.references(args.suite):
        A = harness.load(reference["matrix"])
        for M in (1.0, 0.01):
            for solver, (status, seconds, value) in measure(A, M, args.cap).items():
                row = {
                    "suite": reference["suite"],
                    "matrix": reference["matrix"],
                    "M": M,
                    "solver": solver,
                }
                rows.append(row | {"status": status, "seconds": seconds, "objective": value})
                harness.show(*rows[-1].values())
    harness.write_results(args.out, "cubic", rows)


if __name__ == "__main__":
    main()
