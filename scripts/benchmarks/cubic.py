"""Time solve_cubic beside other solvers, with a standard normal b, on one thread.

The peers are GALAHAD's GLRT and RQS, and on the stiff suite a secular equation over SciPy's splu.
GLRT is judged by the objective that it reports, as its binding returns inaccurate vectors. A peer
that fails, times out or ends with a higher objective is reported so, and after a timeout it is not
tried at the smaller M. RQS's sparse solver needs OMP_CANCELLATION=TRUE and OMP_PROC_BIND=TRUE in
the environment.
"""

import argparse
import functools
import os
from typing import Any

import numpy as np
import scipy.sparse as sp
from galahad import glrt, rqs
from scipy.sparse.linalg import splu

import numba_scpg as scpg
from scripts.benchmarks import harness
from scripts.benchmarks.harness import Outcome

OURS = "numba_scpg"
SAME = 1e-9  # relative difference in the objective
WEIGHTS = {"schenk": (1.0, 0.01), "general": (1.0, 0.01), "stiff": (1.0, 1e-6)}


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


def by_splu(A: Any, b: Any, M: float) -> Any:
    """Solve ``|x(s)| = 2 s / M`` for ``x(s) = -(A + s I)^-1 b``, where A is semidefinite.

    Each step models ``1 / |x(s)|`` by its tangent, and solves for s in that model exactly.
    """
    A, identity = sp.csc_array(A), sp.eye_array(len(b), format="csc")
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0}
    shift = np.sqrt(M * np.linalg.norm(b) / 2)  # an upper bound
    for _ in range(60):
        factor = splu(A + shift * identity, options={"SymmetricMode": True}, **options)
        x = factor.solve(-b)
        length = np.linalg.norm(x)
        if abs(M * length / 2 - shift) * length <= 1e-8 * np.linalg.norm(b):
            break
        slope = x @ factor.solve(x) / length**3
        level = 1 / length - slope * shift
        shift, last = M / (level + np.sqrt(level**2 + 2 * M * slope)), shift
        if abs(shift - last) <= 1e-8 * shift:
            break
    return x


def peers(suite: str, A: Any, b: Any, M: float) -> dict[str, Any]:
    if suite == "stiff":
        return {"splu": functools.partial(by_splu, A, b, M)}
    return {
        "GLRT": functools.partial(by_glrt, A, b, M, 0),
        "GLRT, storing": functools.partial(by_glrt, A, b, M, 200),
        "RQS": functools.partial(by_rqs, sp.coo_array(sp.tril(A)), b, M),
    }


def measure(suite: str, A: Any, M: float, cap: float, hopeless: set[str]) -> dict[str, Outcome]:
    b = np.random.default_rng(0).standard_normal(A.shape[0])
    calls = {OURS: lambda: scpg.solve_cubic(A, b, M, threads=1)} | peers(suite, A, b, M)
    calls[OURS]()  # compiles
    seconds, ours = harness.timed(calls[OURS])
    mine, size = objective(A, b, M, ours.x), abs(ours.x) @ (abs(A) @ abs(ours.x))
    same = max(SAME * abs(mine), np.finfo(float).eps * size)
    outcomes = {OURS: Outcome("ok" if ours.converged else "not converged", seconds, mine)}

    def value(answer: Any) -> float:
        return answer if np.isscalar(answer) else objective(A, b, M, answer)

    for name in list(calls)[1:]:
        limit = 10 * cap if name == "splu" else cap
        found = (
            Outcome("timeout") if name in hopeless else harness.attempt(calls[name], value, limit)
        )
        if found.status == "timeout":
            hopeless.add(name)
        elif found.status == "ok" and not abs(found.answer - mine) <= same:
            side = "lower" if found.answer < mine else "higher"
            found = found._replace(status=f"{side} objective")
        outcomes[name] = found
    # RQS never runs in this process, which it could crash. A slow peer's first time is enough.
    again = {name: o for name, o in outcomes.items() if name != "RQS" and (o.seconds or 0) < 0.25}
    outcomes |= harness.race(calls, again)
    if suite != "stiff":
        variants = outcomes["GLRT"], outcomes.pop("GLRT, storing")
        outcomes["GLRT"] = min(variants, key=lambda o: (o.status != "ok", o.seconds or cap))
    return outcomes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suite", nargs="+", default=list(WEIGHTS), choices=list(WEIGHTS))
    parser.add_argument(
        "--cap", type=float, default=1.0, help="seconds for GLRT or RQS; splu gets ten times that"
    )
    harness.add_output(parser)
    args = parser.parse_args()
    unset = [name for name in ("OMP_CANCELLATION", "OMP_PROC_BIND") if name not in os.environ]
    if unset:
        parser.error(f"RQS would fail at once: set {' and '.join(unset)} to TRUE")
    harness.one_thread()
    rows = []
    for reference in harness.references(args.suite):
        suite, A, hopeless = reference["suite"], harness.load(reference["matrix"]), set()
        for M in WEIGHTS[suite]:
            for solver, (status, seconds, value) in measure(
                suite, A, M, args.cap, hopeless
            ).items():
                row = {"suite": suite, "matrix": reference["matrix"], "M": M, "solver": solver}
                rows.append(row | {"status": status, "seconds": seconds, "objective": value})
                harness.show(*rows[-1].values())
    harness.write_results(args.out, "cubic", rows)


if __name__ == "__main__":
    main()
