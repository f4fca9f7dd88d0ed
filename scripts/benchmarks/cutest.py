"""Run cubic_newton beside SciPy's Newton methods on the unconstrained CUTEst problems.

The problems are those of S2MPJ, which the optiprofiler package ships, at their default sizes and
with exact Hessians. They are evaluated in Python, which takes nearly all the time. So the work is
counted in evaluations, and the default set is the 90 cheapest to evaluate among those with at most
50 unknowns. A run has solved its problem if it ends with a gradient norm of at most 1e-6, whatever
it reports.
"""

import argparse
import contextlib
import functools
import warnings
from typing import Any

import numpy as np
from optiprofiler.problem_libs.s2mpj import s2mpj_load
from scipy.optimize import minimize

import numba_scpg as scpg
from scripts.benchmarks import harness

GTOL, ITERATIONS = 1e-6, 500
CHEAPEST = """
BEALE BOXBODLS BRKMCC BROWNAL BROWNBS BROYDN3DLS CHNROSNB CHNRSNBM CLIFF CLUSTERLS COSINE CUBE
DANIWOODLS DENSCHNA DENSCHNB DENSCHNC DENSCHND DENSCHNE DENSCHNF DIXMAANA1 DIXMAANB DIXMAANC
DIXMAAND DIXMAANE1 DIXMAANF DIXMAANG DIXMAANH DIXMAANI1 DIXMAANJ DIXMAANK DIXMAANL DIXMAANM1
DIXMAANN DIXMAANO DIXMAANP DIXON3DQ DJTL DQRTIC EG2 EGGCRATE EIGENALS EIGENBLS ELATVIDU ENGVAL2
EXPFIT FREUROTH GENHUMPS HAIRY HATFLDFL HATFLDFLS HEART6LS HELIX HIMMELBB HIMMELBCLS HIMMELBF
HIMMELBG HIMMELBH HUMPS LOGHAIRY LSC1LS LSC2LS MARATOSB MEXHAT MGH09LS NONCVXU2 NONCVXUN POWELLBSLS
POWELLSQLS POWER QING RECIPELS ROSENBR ROSENBRTU S308 SCHMVETT SINEVAL SINQUAD SISSER SISSER2 SNAIL
SSCOSINE SSI STREG STRTCHDV TOINTGSS TRIDIA VARDIM WAYSEA1 ZANGWIL2 n10FOLDTRLS
"""
METHODS = {
    "numba_scpg": (scpg.cubic_newton, {"gtol": GTOL}),
    "trust-exact": ("trust-exact", {"gtol": GTOL}),
    "trust-krylov": ("trust-krylov", {"gtol": GTOL, "inexact": False}),
    "Newton-CG": ("Newton-CG", {"xtol": 1e-16}),  # it has no gtol, so `run` stops it
}


class Solved(Exception):
    pass


def run(problem: Any, solver: str) -> dict[str, Any]:
    (method, options), counts = METHODS[solver], {"fun": 0, "grad": 0, "hess": 0}

    def evaluate(name: str, x: Any) -> Any:
        counts[name] += 1
        value = getattr(problem, name)(x)
        if solver == "Newton-CG" and name == "grad" and np.linalg.norm(value) <= GTOL:
            raise Solved
        return value

    fun, jac, hess = (functools.partial(evaluate, name) for name in counts)
    options, solved = options | {"maxiter": ITERATIONS}, True
    with contextlib.suppress(Solved):
        x = minimize(fun, problem.x0, jac=jac, hess=hess, method=method, options=options).x
        solved = np.linalg.norm(problem.grad(x)) <= GTOL
    return {"status": "ok" if solved else "unsolved", **counts}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=CHEAPEST.split(), help="CUTEst names")
    parser.add_argument("--cap", type=float, default=60.0, help="seconds for a run (default: 60)")
    harness.add_output(parser)
    args = parser.parse_args()
    harness.one_thread()
    warnings.simplefilter("ignore")
    run(s2mpj_load("ROSENBR"), "numba_scpg")  # loads the kernels, for the children to share
    scpg.solve_cubic(scpg.gallery.laplacian(3000) * 1e9, np.ones(3000), 1.0)
    rows = []
    for name in args.problems:
        problem = s2mpj_load(name)
        for solver in METHODS:
            outcome = harness.attempt(functools.partial(run, problem, solver), dict, args.cap)
            row = {"problem": name, "n": problem.n, "solver": solver, "status": outcome.status}
            rows.append(row | dict.fromkeys(["fun", "grad", "hess"]) | (outcome.answer or {}))
            harness.show(*rows[-1].values())
    harness.write_results(args.out, "cutest", rows)


if __name__ == "__main__":
    main()
