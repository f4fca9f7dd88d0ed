"""Time this package beside eigsh, lobpcg and PRIMME, on suites of reference.csv.

Every solver runs on one thread to a residual of 1e-8 |lambda|, which this script checks, as it
does the eigenvalues. The whole call is timed, warm. A peer that fails or times out is reported as
that and left out of the mean. The stiff suite's peer is eigsh with sigma=0.
"""

import argparse
import functools
import warnings
from typing import Any

import numpy as np
import primme
from scipy.sparse.linalg import LinearOperator, eigsh, lobpcg

import numba_scpg as scpg
from scripts.benchmarks import harness
from scripts.benchmarks.harness import Call, Outcome

TOL = 1e-8
OURS = "numba_scpg"
DEFAULT_EIGSH = "eigsh (default ncv)"


def ours(A: Any, k: int) -> tuple[Any, Any]:
    if k > 1:
        several = scpg.eigenpairs(A, k, tol=TOL, threads=1)
        return several.values, several.vectors
    result = scpg.smallest_eigenvalue(A, tol=TOL, threads=1)
    return np.array([result.value]), result.vector[:, None]


def peers(A: Any, values: Any, stiff: bool) -> dict[str, Call]:
    """Calls by name. After a comma comes a variant, and the best variant counts."""
    n, k, size = A.shape[0], len(values), abs(values).min()
    start = np.random.default_rng(0).standard_normal((n, k))
    arpack = functools.partial(eigsh, k=k, tol=TOL, v0=start[:, 0])
    if stiff:
        return {"eigsh(sigma=0)": functools.partial(arpack, A.tocsc(), sigma=0)}
    # The preconditioner and the scaling are handed the answer, and made outside the timing.
    inverse = size / np.maximum(A.diagonal() - values[0], TOL * size)

    def precondition(x: Any) -> Any:
        return inverse * x if x.ndim == 1 else inverse[:, None] * x

    jacobi, scaled = (
        LinearOperator((n, n), precondition, matmat=precondition, dtype=float),
        A / size,
    )

    def by_primme(**options: Any) -> tuple[Any, Any]:
        found, vectors = primme.eigsh(scaled, k, which="SA", aNorm=1, tol=TOL, **options)
        return size * found, vectors

    calls = {
        "eigsh": lambda: arpack(A, which="SA"),
        "eigsh, ncv=40": lambda: arpack(A, which="SA", ncv=40),
        "PRIMME": lambda: by_primme(method="PRIMME_DEFAULT_MIN_TIME"),
        "PRIMME + Jacobi": lambda: by_primme(method="PRIMME_DYNAMIC", OPinv=jacobi),
    }
    if k == 1:
        options = {"M": jacobi, "largest": False, "tol": TOL * size, "maxiter": 10**5}
        calls["lobpcg + Jacobi"] = lambda: lobpcg(A, start.copy(), **options)
    return calls


def summarise(A: Any, pairs: tuple[Any, Any]) -> tuple[Any, bool]:
    """The sorted values, and whether every residual meets the tolerance or the rounding floor."""
    values, vectors = pairs[0], pairs[1] / np.linalg.norm(pairs[1], axis=0)
    residuals = np.linalg.norm(A @ vectors - vectors * values, axis=0)
    floors = 1e3 * np.finfo(float).eps * np.linalg.norm(abs(A) @ abs(vectors), axis=0)
    return np.sort(values), bool((residuals <= np.maximum(1.1 * TOL * abs(values), floors)).all())


def judge(outcomes: dict[str, Outcome], row: dict[str, str], stiff: bool) -> dict[str, Outcome]:
    """The first value must be the reference, and the others the lowest that any solver found."""
    sound = [o.answer[0] for o in outcomes.values() if o.status == "ok" and o.answer[1]]
    expected = np.r_[float(row["lambda_min"]), np.min(sound, axis=0)[1:]]
    allowed = np.maximum(float(row["atol"]), 1e-7 * abs(expected))

    def status(name: str, outcome: Outcome) -> str:
        if outcome.status != "ok":
            return outcome.status
        # Shift-invert's tolerance is on the inverse; it is given the benefit of that.
        if not outcome.answer[1] and not (stiff and name != OURS):
            return "residual too large"
        return "ok" if (abs(outcome.answer[0] - expected) <= allowed).all() else "wrong eigenvalue"

    return {
        name: outcome._replace(status=status(name, outcome)) for name, outcome in outcomes.items()
    }


def measure(row: dict[str, str], k: int, cap: float) -> list[dict[str, Any]]:
    A, stiff = harness.load(row["matrix"]), row["suite"] == "stiff"
    values, vector = ours(A, k)[0], np.ones(A.shape[0])
    calls = {OURS: lambda: ours(A, k), **peers(A, values, stiff)}
    check = functools.partial(summarise, A)
    first = {
        name: harness.attempt(call, check, 6 * cap if stiff else cap)
        for name, call in calls.items()
    }
    calls["A @ x"] = lambda: A @ vector
    outcomes = harness.race(calls, judge(first, row, stiff) | {"A @ x": Outcome("ok", 0.0)})
    best: dict[str, Outcome] = {}
    for name, outcome in sorted(
        outcomes.items(), key=lambda o: (o[1].status != "ok", o[1].seconds or cap)
    ):
        best.setdefault(name.partition(",")[0], outcome)
    if not stiff:
        best[DEFAULT_EIGSH] = outcomes["eigsh"]
    common = {"suite": row["suite"], "matrix": row["matrix"], "n": A.shape[0], "nnz": A.nnz}
    return [
        common | {"solver": name, "status": best[name].status, "seconds": best[name].seconds}
        for name in [*calls, DEFAULT_EIGSH]
        if name in best
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--suite", nargs="+", default=["schenk"], choices=["schenk", "general", "stiff"]
    )
    parser.add_argument("-k", type=int, default=1, help="eigenpairs (default: 1)")
    parser.add_argument(
        "--cap", type=float, default=10.0, help="seconds for a solver (default: 10)"
    )
    harness.add_output(parser)
    args = parser.parse_args()
    harness.one_thread()
    warnings.simplefilter("ignore")
    rows, ratios = [], {}
    for reference in harness.references(args.suite):
        mine, *others = measured = measure(reference, args.k, args.cap)
        rows += measured
        cells = [reference["matrix"], mine["status"], mine["seconds"], "s;"]
        for other in others:
            ratio = other["status"]
            if ratio == mine["status"] == "ok":
                ratio = other["seconds"] / mine["seconds"]
                ratios.setdefault((reference["suite"], other["solver"]), []).append(ratio)
            cells += [f"{other['solver']}:", ratio]
        harness.show(*cells)
    for (suite, solver), values in ratios.items():
        mean = harness.geometric_mean(values)
        print(f"{suite}: {solver} / ours = {mean:.3g} on {len(values)}, least {min(values):.2g}")
    harness.write_results(args.out, "eigenvalue" if args.k == 1 else f"eigenpairs_{args.k}", rows)


if __name__ == "__main__":
    main()
