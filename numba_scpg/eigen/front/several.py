"""`eigenpairs`: several eigenpairs from either end of the spectrum, or near a point in it."""

import math
from typing import Any

from ...gate import arguments
from ...inverse.factorisation import memory_budget
from ...inverse.interface import Unaffordable
from ...results import EigenpairsResult
from ...runtime.monitor import Callback, Monitor
from ..gate import checked_matrix, checked_pencil, starting_columns
from ..problem import Settings, Wanted
from ..road import solve
from .shared import is_certified, threads_for


def eigenpairs(
    A: Any,
    k: int = 6,
    which: str = "smallest",
    B: Any = None,
    *,
    near: float | None = None,
    method: str = "auto",
    tol: float = 1e-8,
    x0: Any = None,
    seed: arguments.Seed = 0,
    certify: bool = False,
    max_passes: int | None = None,
    max_time: float | None = None,
    threads: int | None = None,
    callback: Callback | None = None,
    factor_memory: float | None = None,
    symmetrize: str | None = None,
) -> EigenpairsResult:
    """The k smallest, largest or nearest eigenpairs of ``A x = lambda B x``, with multiplicities.

    Parameters
    ----------
    A : sparse matrix or array
        Real symmetric or complex Hermitian.
    k : int
        From 1 to n. Small problems, and k near n, go to dense LAPACK.
    which : {"smallest", "largest"}
        Algebraically.
    B : sparse matrix or array, optional
        Positive definite, or with `near` semidefinite. By default the identity.
    near : float, optional
        Find the eigenvalues nearest to this, in place of `which`. Inside the spectrum, that needs
        a factorisation.
    method : {"auto", "accelerated"}
        ``"auto"`` chooses among coordinate passes, Lanczos, a multilevel cycle and a
        factorisation. ``"accelerated"`` keeps to the passes.
    x0 : array of shape (n,) or (n, j), optional
        A warm start, such as an earlier result's ``vectors``.
    certify : bool
        Show by counting a factorisation's negative pivots that no eigenvalue was skipped. If
        one was, go on to it.
    tol, seed, max_passes, max_time, threads, callback, factor_memory, symmetrize
        As in `smallest_eigenvalue`. A pass here serves a whole block of vectors.

    Returns
    -------
    EigenpairsResult

    Examples
    --------
    >>> from numba_scpg import gallery
    >>> eigenpairs(gallery.laplacian((30, 30)), k=3).values.round(6)
    array([0.020523, 0.051201, 0.051201])
    >>> eigenpairs(gallery.laplacian(299), k=1, near=1.001, certify=True).values.round(6)
    array([1.])
    """
    monitor = Monitor(max_passes, max_time, callback)
    arguments.choice("which", which, ("smallest", "largest"))
    arguments.choice("method", method, ("auto", "accelerated"))
    if near is not None and (which, method) != ("smallest", "auto"):
        raise ValueError(
            "near takes the place of which, and chooses its own method: leave those out"
        )
    threads = threads_for(A, threads)
    matrix = checked_matrix(A, "A", method, symmetrize, threads=threads)
    wanted = Wanted(
        "lowest" if which == "smallest" else "highest", arguments.integer("k", k, 1, matrix.n)
    )
    if near is not None:
        wanted = Wanted("nearest", wanted.k, arguments.number("near", near, -math.inf))
    settings = Settings(
        arguments.random_state(seed),
        method,
        arguments.tolerance(tol),
        threads,
        memory_budget(factor_memory),
        bool(certify),
    )
    option = "near= in Python or --near on the command line" if near is None else None
    pencil = checked_pencil(matrix, B, "B", settings, monitor, symmetrize, shift_option=option)
    try:
        verdict = solve(pencil, wanted, starting_columns("x0", x0, pencil), settings, monitor)
    except Unaffordable as reason:
        raise ValueError(
            f"these eigenvalues cannot be found without factorising, but {reason}"
        ) from None
    return EigenpairsResult(
        values=verdict.values,
        vectors=verdict.vectors,
        residuals=verdict.residuals,
        pair_converged=verdict.converged,
        certified=is_certified(verdict, settings, "the eigenvalues are", "bound"),
        bound=verdict.bound,
        **monitor.report("eigenpairs", bool(verdict.converged.all()), verdict.method),
    )
