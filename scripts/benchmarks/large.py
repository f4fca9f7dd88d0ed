"""Time and memory on generated problems that take seconds, against the best peers for each.

Every solver runs on one thread, in a process of its own, to a tolerance of 1e-8.
"""

import argparse
import functools
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import primme
import pyamg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, eigsh
from sksparse.cholmod import cholesky

import numba_scpg as scpg
from scripts.benchmarks import footprint, harness
from scripts.benchmarks.harness import Call, Outcome
from scripts.benchmarks.problems import large_problems

TOL = 1e-8
OURS = "numba_scpg"
# A peer is stopped at this multiple of the best peer's time so far, unless it is one of these.
GIVEN_MOTIONS = "PRIMME + PyAMG, given the motions"
_PATIENCE, _ALWAYS_FINISHED = 1.3, ("eigsh(sigma)", "eigsh", GIVEN_MOTIONS)
_REPEATED = 7.0  # seconds, under which ours and the leading peers run three times, in turns
Pairs = tuple[np.ndarray, np.ndarray]


def ours(A: Any, B: Any, k: int) -> Pairs:
    result = scpg.eigenpairs(A, k, B=B, threads=1)
    assert result.converged
    return result.values, result.vectors


def shifted(A: Any, B: Any, sigma: float) -> Any:
    return A - sigma * (sp.identity(A.shape[0], format="csr") if B is None else B)


def with_cholmod(A: Any, B: Any, k: int, sigma: float, ordering: str) -> Pairs:
    factor = cholesky(shifted(A, B, sigma).T, ordering_method=ordering)
    inverse = LinearOperator(A.shape, factor, dtype=float)
    return eigsh(A, k, B, sigma, OPinv=inverse, tol=TOL, ncv=12 if k == 1 else max(30, 3 * k))


def with_primme(
    A: Any,
    B: Any,
    values: np.ndarray,
    preconditioner: str,
    sigma: float | None = None,
    motions: np.ndarray | None = None,
) -> Pairs:
    """Its tolerance, and a preconditioner that is given no `sigma`, are handed the answer."""
    size, options = abs(values[len(values) // 2 :]).min(), {"method": "PRIMME_DEFAULT_MIN_TIME"}
    floor = 100 * np.finfo(float).eps * abs(A.diagonal()).max()
    mass = 1.0 if B is None else B.diagonal().mean()
    if preconditioner == "PyAMG":
        definite = shifted(A, B, min(values[0], 0.0) - 1e-3 * size if sigma is None else sigma)
        definite = definite if motions is None else definite.tobsr((3, 3))
        cycle = pyamg.smoothed_aggregation_solver(definite, motions).aspreconditioner()
        options = {"method": "PRIMME_DEFAULT_MIN_MATVECS", "OPinv": cycle}
    elif preconditioner == "Jacobi":
        inverse = sp.diags(1 / np.maximum(A.diagonal().real - values[0], TOL * size))
        options = {"method": "PRIMME_DYNAMIC", "OPinv": inverse.astype(A.dtype)}
    residual = max(TOL * size * mass, floor) / mass**0.5
    options |= {"aNorm": residual / TOL, "invBNorm": 1.0, "tol": TOL}
    return primme.eigsh(A, len(values), B, which="SA", **options)


def peers(name: str, A: Any, B: Any, values: np.ndarray) -> dict[str, Call]:
    """The likely winners come first, so that the others can be stopped early."""
    k, by_primme = len(values), functools.partial(with_primme, A, B, values)
    ordering = "metis" if large_problems.PROBLEMS[name].is_solid else "amd"
    if name in large_problems.STIFF:
        ratios = A.diagonal() / (1.0 if B is None else B.diagonal())
        sigma = -1e-10 * float(np.median(ratios)) - 1e-3 * values[-1] * (k > 1)
        return {
            "eigsh + CHOLMOD": lambda: with_cholmod(A, B, k, sigma, ordering),
            "PRIMME + PyAMG": lambda: by_primme("PyAMG"),
            "eigsh(sigma)": lambda: eigsh(A, k, B, sigma, tol=TOL),
        }
    calls = {
        "eigsh": lambda: eigsh(A, k, which="SA", tol=TOL, ncv=max(30, 3 * k)),
        "PRIMME": lambda: by_primme(""),
        "PRIMME + Jacobi": lambda: by_primme("Jacobi"),
    }
    if name in large_problems.SOLIDS:
        motions = large_problems.BODIES[name.removesuffix("-modes")]().rigid_motions()
        translations = motions[:, :3].copy()  # these need no geometry
        return {
            "PRIMME + PyAMG": lambda: by_primme("PyAMG", 0.0, translations),
            "eigsh + CHOLMOD": lambda: with_cholmod(A, B, k, 0.0, ordering),
            "PRIMME + Jacobi": calls["PRIMME + Jacobi"],
            GIVEN_MOTIONS: lambda: by_primme("PyAMG", 0.0, motions),
        }
    if name in large_problems.FAMILIES:
        # A shift is what a user could know: zero for a definite matrix, or else Gershgorin's bound.
        discs = 2 * A.diagonal().clip(0) - abs(A) @ np.ones(A.shape[0])
        sigma = (0.0 if values[0] > 0 else discs.min()) - 1e-10 * abs(A).max()
        inverses = {
            "eigsh + CHOLMOD": lambda: with_cholmod(A, B, k, sigma, ordering),
            "PRIMME + PyAMG": lambda: by_primme("PyAMG", sigma),
        }
        del calls["PRIMME"]
        return calls | inverses if ordering == "metis" or "kronecker" in name else inverses | calls
    if values[0] > -1e-8:
        calls = {"PRIMME + PyAMG": lambda: by_primme("PyAMG")} | calls
    return calls


def checked(A: Any, B: Any, pairs: Pairs) -> dict[str, Any]:
    """The values, and the worst residual over what the tolerance or rounding allows."""
    values, X = pairs
    weighted = X if B is None else B @ X
    norms = (
        np.linalg.norm(M, axis=0) for M in (A @ X - weighted * values, weighted, abs(A) @ abs(X))
    )
    residuals, lengths, sizes = norms
    allowed = np.maximum(TOL * abs(values) * lengths, 1e3 * np.finfo(float).eps * sizes)
    return {"values": np.sort(values), "excess": float((residuals / allowed).max())}


def judged(outcome: Outcome, values: np.ndarray, noise: float) -> Outcome:
    """Peers are judged by their values alone, as shift-invert's tolerance is on the inverse."""
    if outcome.status != "ok":
        return outcome
    errors = (outcome.answer["values"] - values) / (1e-6 * abs(values) + noise)
    assert errors.min() > -1 or outcome.answer["excess"] > 1e3, "a peer found a lower eigenvalue"
    return outcome if abs(errors).max() < 1 else outcome._replace(status="wrong eigenvalue")


def compare(name: str, single: bool, args: argparse.Namespace) -> Iterator[dict[str, Any]]:
    A, B = large_problems.load(name, args.problems)
    k = large_problems.PROBLEMS[name].k
    B, k = (None, 1) if single else (B, k)
    check, best = functools.partial(checked, A, B), args.cap
    values = ours(A, B, k)[0]  # this also loads the kernels, before any fork
    mine = footprint.attempt(lambda: ours(A, B, k), check, 600)
    assert mine.status == "ok" and mine.answer["excess"] <= 1.01, mine
    noise = 1e-13 * float(np.mean(A.diagonal().real / (1.0 if B is None else B.diagonal())))
    outcomes, calls = {OURS: (mine, None)}, peers(name, A, B, values)
    for peer, call in calls.items():
        patient = peer in _ALWAYS_FINISHED and name not in large_problems.FAMILIES
        cap = args.cap if patient else min(args.cap, _PATIENCE * best + 0.5)
        outcome = judged(footprint.attempt(call, check, cap), values, abs(noise))
        outcomes[peer] = outcome, cap
        best = min(best, outcome.seconds) if outcome.status == "ok" else best
    calls[OURS] = lambda: ours(A, B, k)
    leaders = [s for s, (o, _) in outcomes.items() if o.status == "ok" and o.seconds <= 1.2 * best]
    repeated = list(dict.fromkeys([OURS, *leaders])) if best < _REPEATED else []
    for solver in 2 * repeated:
        (earlier, cap), again = outcomes[solver], footprint.attempt(calls[solver], check, 600)
        if again.status == "ok" and again.seconds < earlier.seconds:
            outcomes[solver] = again, cap
    for solver, (outcome, cap) in outcomes.items():
        row = {"problem": name, "n": A.shape[0], "k": k, "solver": solver, "status": outcome.status}
        extra = (outcome.answer or {}).get("extra_bytes")
        row |= {"seconds": outcome.seconds, "cap": cap, "extra_bytes": extra}
        yield row | {"matrix_bytes": A.data.nbytes + A.indices.nbytes}


PARTS = {
    "stiff": large_problems.STIFF,
    "single": [name for name, problem in large_problems.STIFF.items() if problem.k > 1],
    "others": large_problems.OTHERS,
    "families": large_problems.FAMILIES,
    "solids": large_problems.SOLIDS,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--only", nargs="+", help="names of problems")
    parser.add_argument("--cap", type=float, default=30.0, help="seconds for a peer (default: 30)")
    large_problems.add_folder(parser)
    harness.add_output(parser)
    args = parser.parse_args()
    harness.one_thread()
    warnings.simplefilter("ignore")
    for part in args.part:
        rows = []
        for name in (name for name in PARTS[part] if name in (args.only or [name])):
            for row in compare(name, part == "single", args):
                harness.show(*row.values())
                rows.append(row)
        harness.write_results(args.out, f"large_{part}", rows)


if __name__ == "__main__":
    main()
