"""The lowest eigenpair of meshes with a million unknowns, against multigrid and Cholesky peers."""

import argparse
import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import primme
import pyamg
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, eigsh, lobpcg
from sksparse.cholmod import cholesky

import numba_scpg as scpg
from scripts.benchmarks import footprint, harness
from scripts.benchmarks.problems import meshes

TOL = 1e-8
_PATIENCE = 1.5  # a peer is stopped at this multiple of the best peer's time so far

KINDS = {
    "grid": lambda side, dimensions: scpg.gallery.laplacian([side] * dimensions),
    "jumps": meshes.jumping,
    "unstructured": meshes.unstructured,
}
Pair = tuple[float, np.ndarray]


def with_primme(A: Any, residual: float, coarsen: Callable[[Any], Any]) -> Pair:
    options = {"aNorm": 1, "tol": residual, "method": "PRIMME_DEFAULT_MIN_MATVECS"}
    values, vectors = primme.eigsh(A, 1, which="SA", OPinv=coarsen(A).aspreconditioner(), **options)
    return values[0], vectors[:, 0]


def with_lobpcg(A: Any, residual: float) -> Pair:
    cycle = pyamg.smoothed_aggregation_solver(A).aspreconditioner()
    start = np.random.default_rng(0).random((A.shape[0], 1))
    values, vectors = lobpcg(A, start, M=cycle, tol=residual, maxiter=1000, largest=False)
    return values[0], vectors[:, 0]


def with_cholmod(A: Any, residual: float, ordering: str) -> Pair:
    inverse = LinearOperator(A.shape, cholesky(A.T, ordering_method=ordering), dtype=float)
    values, vectors = eigsh(A, 1, sigma=0, OPinv=inverse, tol=TOL / 10, ncv=12)
    return values[0], vectors[:, 0]


def renumbered(solve: Callable[[Any, float], Pair], A: Any, residual: float) -> Pair:
    """Multigrid peers gain more from a banded order than it costs them."""
    order = reverse_cuthill_mckee(A, symmetric_mode=True)
    banded = A[order][:, order]
    banded.sort_indices()
    value, vector = solve(banded, residual)
    return value, vector[np.argsort(order)]


def peers(kind: str, dimensions: int) -> dict[str, Callable[[Any, float], Pair]]:
    found = {
        "PRIMME + PyAMG": functools.partial(with_primme, coarsen=pyamg.smoothed_aggregation_solver),
        "PRIMME + classical PyAMG": functools.partial(
            with_primme, coarsen=pyamg.ruge_stuben_solver
        ),
        "lobpcg + PyAMG": with_lobpcg,
    }
    if kind == "unstructured":
        found = {name: functools.partial(renumbered, solve) for name, solve in found.items()}
    ordering = "amd" if dimensions == 2 else "metis"
    return found | {"eigsh + CHOLMOD": functools.partial(with_cholmod, ordering=ordering)}


def checked(A: Any, pair: Pair) -> dict[str, Any]:
    x = pair[1] / np.linalg.norm(pair[1])
    floor = 10 * np.finfo(float).eps * np.linalg.norm(abs(A) @ abs(x))
    residual = np.linalg.norm(A @ x - pair[0] * x)
    return {"value": pair[0], "residual": residual, "target": max(TOL * pair[0], floor)}


def ours(A: Any) -> harness.Outcome:
    def summarise(result: Any) -> dict[str, Any]:
        assert result.converged
        return checked(A, (result.value, result.vector)) | {"passes": result.passes}

    outcome = footprint.attempt(lambda: scpg.smallest_eigenvalue(A, threads=1), summarise, 600)
    assert outcome.status == "ok" and outcome.answer["residual"] <= outcome.answer["target"], (
        outcome
    )
    return outcome


def compare(kind: str, dimensions: int, n: float, cap: float) -> Iterator[dict[str, Any]]:
    A = sp.csr_matrix(KINDS[kind](round(n ** (1 / dimensions)), dimensions))
    outcomes = {"numba_scpg": (ours(A), None)}
    value, target = (outcomes["numba_scpg"][0].answer[key] for key in ("value", "target"))
    for name, solve in peers(kind, dimensions).items():
        call = functools.partial(solve, A, target)
        outcome = footprint.attempt(call, functools.partial(checked, A), cap)
        if outcome.status == "ok":
            assert outcome.answer["value"] > value * (1 - 1e-6), f"{name} found a lower eigenvalue"
            if outcome.answer["value"] > value * (1 + 1e-6):
                outcome = outcome._replace(status="wrong eigenvalue")
            elif outcome.answer["residual"] > 100 * target:
                outcome = outcome._replace(status="inaccurate")
        outcomes[name] = outcome, cap
        if outcome.status == "ok":
            cap = min(cap, _PATIENCE * outcome.seconds + 1.0)
    for name, (outcome, limit) in outcomes.items():
        row = {"problem": f"{dimensions}D {kind}", "n": A.shape[0], "nnz": A.nnz, "solver": name}
        row |= {"status": outcome.status, "seconds": outcome.seconds, "cap": limit}
        yield row | {key: (outcome.answer or {}).get(key) for key in ("extra_bytes", "passes")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=float, default=1e6, help="unknowns (default: 1e6)")
    parser.add_argument("--cap", type=float, default=60.0, help="seconds for a peer (default: 60)")
    harness.add_output(parser)
    args = parser.parse_args()
    harness.one_thread()
    warnings.simplefilter("ignore", UserWarning)
    for kind in KINDS:  # compile, and load the kernels before any fork
        scpg.smallest_eigenvalue(KINDS[kind](60, 3), threads=1)
    rows = []
    for dimensions in 2, 3:
        for kind in KINDS:
            for row in compare(kind, dimensions, args.n, args.cap):
                harness.show(*row.values())
                rows.append(row)
    harness.write_results(args.out, "multilevel", rows)


if __name__ == "__main__":
    main()
