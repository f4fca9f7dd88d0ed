"""`eigenpairs`: several eigenpairs from either end of the spectrum."""

from typing import Any

from ...gate import arguments
from ...inverse.factor import memory_budget
from ...results import EigenpairsResult
from ...runtime.monitor import Callback, Monitor
from ...runtime.threads import thread_count
from ..lowest import lowest_pairs
from ..pencil import checked_pencil, starting_rows
from .smallest import Settings


def eigenpairs(
    A: Any,
    k: int = 6,
    which: str = "smallest",
    B: Any = None,
    *,
    method: str = "auto",
    tol: float = 1e-8,
    x0: Any = None,
    seed: arguments.Seed = 0,
    max_passes: int | None = None,
    max_time: float | None = None,
    threads: int | None = None,
    callback: Callback | None = None,
    factor_memory: float | None = None,
    symmetrize: str | None = None,
) -> EigenpairsResult:
    """The k smallest or largest eigenpairs of ``A x = lambda B x``, with their multiplicities.

    Parameters
    ----------
    A : sparse matrix or array
        Real symmetric or complex Hermitian.
    k : int
        From 1 to n. Small problems, and k near n, go to dense LAPACK.
    which : {"smallest", "largest"}
        Algebraically.
    B : sparse matrix or array, optional
        Positive definite; by default the identity.
    method : {"auto", "accelerated"}
        ``"accelerated"`` never uses a sparse factorisation.
    x0 : array of shape (n,) or (n, j), optional
        A warm start, such as an earlier result's ``vectors``.
    tol, seed, max_passes, max_time, threads, callback, factor_memory, symmetrize
        As in `smallest_eigenvalue`. A pass here serves the whole block.

    Returns
    -------
    EigenpairsResult

    Examples
    --------
    >>> from numba_scpg import gallery
    >>> eigenpairs(gallery.laplacian((30, 30)), k=3).values.round(6)
    array([0.020523, 0.051201, 0.051201])
    """
    monitor = Monitor(max_passes, max_time, callback)
    arguments.choice("which", which, ("smallest", "largest"))
    pencil = checked_pencil(A, B, "B", symmetrize)
    k = arguments.integer("k", k, 1, pencil.A.n)
    settings = Settings(
        arguments.random_state(seed),
        arguments.choice("method", method, ("auto", "accelerated")),
        arguments.tolerance(tol),
        thread_count(threads, len(pencil.A.split.data)),
        memory_budget(factor_memory),
    )
    guess = starting_rows("x0", x0, pencil)
    pairs = lowest_pairs(
        pencil.negated() if which == "largest" else pencil, k, guess, settings, monitor
    )
    return EigenpairsResult(
        values=pairs.values,
        vectors=pairs.vectors.T,
        residuals=pairs.residuals,
        pair_converged=pairs.converged,
        **monitor.report("eigenpairs", bool(pairs.converged.all()), pairs.method),
    )
