"""`eigsh`: SciPy's signature and return values over this package's solver."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...gate import arguments
from ...kernels._jit import EPS
from ...results import Array
from ...runtime.monitor import Monitor
from ...runtime.threads import thread_count
from ..lowest import lowest_pairs
from ..pencil import Pairs, Pencil, checked_pencil, starting_rows
from .smallest import Settings

_PASSES_PER_RESTART = 10
_USE_SCIPY = "use scipy.sparse.linalg.eigsh"

# end(largest, k, cutoff): k pairs from one end, outermost first; rough if inside `cutoff`.
End = Callable[[bool, int, float | None], Pairs]


def eigsh(
    A: Any,
    k: int = 6,
    M: Any = None,
    sigma: float | None = None,
    which: str = "LM",
    v0: Any = None,
    ncv: int | None = None,
    maxiter: int | None = None,
    tol: float = 0,
    return_eigenvectors: bool = True,
    Minv: Any = None,
    OPinv: Any = None,
    mode: str = "normal",
    rng: Any = None,
) -> Any:
    """A stand-in for `scipy.sparse.linalg.eigsh` at the ends of the spectrum.

    Parameters
    ----------
    A, k, M, v0, return_eigenvectors
        As in SciPy, but A and M must have entries, and M must be positive definite.
    sigma : float, optional
        Accepted when the eigenvalues nearest to it are those at one end.
    which : {"LM", "SM", "LA", "SA", "BE"}
        ``"SM"`` is treated as ``sigma=0``.
    maxiter : int, optional
        Each of ARPACK's restarts allows ten passes.
    tol : float
        Relative; 0 means the rounding floor.
    ncv, Minv, OPinv
        Ignored: they serve ARPACK's iteration.
    mode : {"normal"}
    rng : int or Generator, optional
        The seed; by default 0.

    Returns
    -------
    w : ndarray of shape (k,)
        In SciPy's order: ascending, when the vectors are returned too.
    v : ndarray of shape (n, k)
        Unless `return_eigenvectors` is false.

    Raises
    ------
    scipy.sparse.linalg.ArpackNoConvergence
        At `maxiter`, carrying the pairs that converged.
    ValueError
        If the eigenvalues asked for are interior.
    """
    arguments.choice("which", which, ("LM", "SM", "LA", "SA", "BE"))
    if mode != "normal":
        raise ValueError(f"mode={mode!r} is not supported: {_USE_SCIPY}")
    monitor = Monitor(maxiter and _PASSES_PER_RESTART * arguments.integer("maxiter", maxiter))
    pencil = checked_pencil(A, M, "M")
    k = arguments.integer("k", k, 1, pencil.A.n)
    guess = starting_rows("v0", v0, pencil)
    settings = Settings(
        arguments.random_state(0 if rng is None else np.random.default_rng(rng)),
        tol=arguments.tolerance(tol),
        threads=thread_count(None, len(pencil.A.split.data)),
    )

    def end(largest: bool, count: int, cutoff: float | None) -> Pairs:
        side = pencil.negated() if largest else pencil
        limit = math.inf if cutoff is None else cutoff / side.unit
        return lowest_pairs(side, count, guess, settings, monitor, limit)

    pairs = _select(pencil, end, k, which, sigma)
    pairs = pairs.take(np.argsort(pairs.values, kind="stable"))
    if not pairs.converged.all():
        _raise_no_convergence(pairs.take(pairs.converged), k)
    values, vectors = pairs.values, pairs.vectors.T
    if getattr(A, "dtype", None) in (np.float32, np.complex64):
        values = values.astype(np.float32)
        vectors = vectors.astype(np.complex64 if pencil.is_complex else np.float32)
    if return_eigenvectors:
        return values, vectors
    return values if sigma is not None else _in_arpack_order(values, which)


def _select(pencil: Pencil, end: End, k: int, which: str, sigma: float | None) -> Pairs:
    if sigma is not None:
        return _nearest(pencil, end, k, arguments.number("sigma", sigma, -math.inf), which)
    if which == "SM":
        return _nearest(pencil, end, k, 0.0, "LM")
    if which == "LM":
        return _largest_magnitude(pencil, end, k)
    if which == "BE" and k > 1:
        return _merged(pencil, end(True, k - k // 2, None), end(False, k // 2, None), end)
    return end(which != "SA", k, None)


def _merged(pencil: Pencil, first: Pairs, second: Pairs, end: End) -> Pairs:
    """Pairs from both ends. If they meet in one eigenvalue, two runs' vectors may overlap there."""
    if len(second.values) == 0 or len(first.values) == 0:
        return first.joined(second)
    weighted = pencil.weighted(second.vectors.T)
    overlap = first.vectors.conj() @ weighted * (pencil.B.unit if pencil.B else 1.0)
    if abs(overlap).max() < 1e-6 or not (first.converged.all() and second.converged.all()):
        return first.joined(second)
    n, high = pencil.A.n, bool(first.values[0] >= second.values[0])
    everything = end(high, n, None)
    return everything.take(np.r_[: len(first.values), n - len(second.values) : n])


def _largest_magnitude(pencil: Pencil, end: End, k: int) -> Pairs:
    negated = pencil.A.negated()
    top_first = negated.ceiling <= pencil.A.ceiling
    first = end(top_first, k, None)
    if k == pencil.A.n:
        return first
    sign = 1.0 if top_first else -1.0
    threshold = sign * first.values[-1]  # what a pair from the other end has to beat
    if pencil.B is None and threshold >= 0:
        reach = -(pencil.A if top_first else negated).gershgorin[0] * pencil.unit
        if reach <= threshold:
            return first
    second = end(not top_first, k, -sign * max(threshold, 0.0))
    # The j-th from the other end displaces the j-th last from this one.
    lead = -sign * (second.values + first.values[::-1])
    displaced = int(np.count_nonzero(lead > second.residuals + first.residuals[::-1]))
    pairs = _merged(pencil, first.take(slice(k - displaced)), second.take(slice(displaced)), end)
    decided = displaced == k or second.converged[displaced]
    return pairs._replace(converged=pairs.converged & decided)


def _nearest(pencil: Pencil, end: End, k: int, sigma: float, which: str) -> Pairs:
    """SciPy's shift-invert mode, in which `which` refers to ``1 / (lambda - sigma)``."""
    ratios = pencil.A.split.diagonal / (pencil.B.split.diagonal if pencil.B else 1.0)
    from_top = bool(sigma > ratios.mean() * pencil.unit)
    if which in ("LM", "SA" if from_top else "LA"):
        pairs = end(from_top, k, None)
        inward = (sigma - pairs.values) if from_top else (pairs.values - sigma)
        size = abs(pairs.vectors[0])
        rounding = 2 * pairs.residuals[0] + 64 * EPS * pencil.A.unit * (
            size @ (abs(pencil.A.csr) @ size)
        )
        # Some may lie beyond sigma, so long as none left out could be nearer.
        allowed = max(inward[-1], 0.0) if which == "LM" else 0.0
        if -inward[0] <= allowed + rounding or k == pencil.A.n or not pairs.converged.all():
            return pairs
    raise ValueError(
        f"the eigenvalues asked for near {sigma:g} are interior, or not at the nearer end of the "
        f"spectrum. For the ends use which='SA' or 'LA' without sigma; otherwise {_USE_SCIPY}"
    )


def _in_arpack_order(ascending: Array, which: str) -> Array:
    if which in ("LM", "SM"):
        ascending = ascending[np.argsort(abs(ascending), kind="stable")]
    return ascending[::-1].copy() if which in ("SA", "SM") else ascending


def _raise_no_convergence(converged: Pairs, k: int) -> None:
    from scipy.sparse.linalg import ArpackNoConvergence

    message = f"No convergence ({len(converged.values)}/{k} eigenvectors converged): raise maxiter"
    raise ArpackNoConvergence(message, converged.values, converged.vectors.T)
