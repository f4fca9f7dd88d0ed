"""`smallest_eigenvalue`: check the input, set aside what can be read off, and run a method."""

import math
import warnings
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from ...errors import CertificateWarning
from ...gate import arguments
from ...gate.matrix import Symmetric, as_symmetric
from ...inverse.factor import Factoriser, memory_budget
from ...results import Array, EigenResult
from ...runtime.monitor import Callback, Monitor
from ...runtime.threads import Team, thread_count
from .. import METHODS
from ..iteration import converge_to_least
from ..methods.passes import AcceleratedSearch
from ..methods.published import PowerSearch, ScpgSearch
from ..methods.search import VectorSearch
from ..methods.threaded import ThreadedSearch
from ..plan.escalation import Escalation
from ..verdict.certificate import certify_pair


class Settings(NamedTuple):
    """Checked options."""

    random: Array
    method: str = "auto"
    tol: float = 1e-8
    threads: int = 1
    factor_memory: float | None = None
    certify: bool = False
    block_size: int = 1


class Pair(NamedTuple):
    """An eigenpair in the checked matrix's unit, and how it was found."""

    value: float
    vector: Array
    residual: float
    converged: bool
    method: str
    lower_bound: float
    failure: str | None = None  # why `lower_bound` certifies nothing


def smallest_eigenvalue(
    A: Any,
    *,
    method: str = "auto",
    tol: float = 1e-8,
    x0: Any = None,
    seed: arguments.Seed = 0,
    certify: bool = False,
    max_passes: int | None = None,
    max_time: float | None = None,
    threads: int | None = None,
    callback: Callback | None = None,
    block_size: int | None = None,
    factor_memory: float | None = None,
    symmetrize: str | None = None,
) -> EigenResult:
    """The algebraically smallest eigenvalue of a real symmetric or complex Hermitian matrix.

    Parameters
    ----------
    A : sparse matrix or array
        In any SciPy format. It is never changed; clean CSR and CSC are not even copied.
    method : {"auto", "accelerated", "scpg", "power"}
        ``"scpg"`` is Algorithm 1 as published and ``"power"`` its baseline. ``"accelerated"``
        adds a subspace step to the coordinate passes. ``"auto"`` is that, continuing with a
        sparse factorisation where one fits and pays.
    tol : float
        Stop when ``|A x - lambda x| <= tol |lambda|``, or at the rounding floor.
    x0 : array, optional
        A warm start. A little noise is added, in case it is another eigenvector.
    seed : int, Generator or None
        With the thread count, it fixes the result.
    certify : bool
        Show by a factorisation that no eigenvalue lies below ``lower_bound``, just under the
        answer. If one does, go on to it.
    max_passes : int, optional
        By default 100,000, or no limit if `max_time` is given.
    max_time : float, optional
        In seconds. At either limit the best pair is returned, with a `ConvergenceWarning`.
    threads : int, optional
        The most threads to use, at a million entries each. By default the cores, up to 16.
    callback : callable, optional
        Called with a `Progress` for each entry of the history. Return True to stop.
    block_size : int, optional
        For ``"scpg"``: p, the coordinates drawn for a step. By default 1.
    factor_memory : float, optional
        Bytes that a factorisation may use. By default a quarter of the machine's memory.
    symmetrize : {"lower", "upper", "average"}, optional
        Mirror one triangle, or take ``(A + A') / 2``. Without it, asymmetry is an error.

    Returns
    -------
    EigenResult

    Examples
    --------
    >>> from numba_scpg import gallery
    >>> result = smallest_eigenvalue(gallery.laplacian(99), certify=True)
    >>> round(result.value, 10), result.certified
    (0.0009868793, True)
    """
    monitor = Monitor(max_passes, max_time, callback)
    arguments.choice("method", method, METHODS)
    if block_size is not None and method != "scpg":
        raise ValueError("block_size applies to method='scpg' alone: choose that, or leave it out")
    matrix = as_symmetric(A, "A", symmetrize)
    monitor.unit = matrix.unit
    settings = Settings(
        arguments.random_state(seed),
        method,
        arguments.tolerance(tol),
        thread_count(threads, len(matrix.split.data)),
        memory_budget(factor_memory),
        certify,
        1 if block_size is None else arguments.integer("block_size", block_size, 1, matrix.n),
    )
    if x0 is not None:
        x0 = arguments.vector("x0", x0, matrix.n, allow_complex=True)
    pair = least_pair(matrix, x0, settings, monitor)
    if certify and pair.failure and pair.converged:
        message = f"the eigenvalue is not certified, and lower_bound is loose: {pair.failure}"
        warnings.warn(message, CertificateWarning, stacklevel=2)
    return EigenResult(
        value=pair.value * matrix.unit,
        vector=pair.vector,
        residual=pair.residual * matrix.unit,
        certified=bool(certify) and pair.failure is None,
        lower_bound=pair.lower_bound * matrix.unit if certify else None,
        **monitor.report("smallest_eigenvalue", pair.converged, pair.method),
    )


def least_pair(
    matrix: Symmetric, guess: Array | None, settings: Settings, monitor: Monitor
) -> Pair:
    """The lowest eigenpair of a checked matrix."""
    if not matrix.is_complex:
        if guess is not None and guess.dtype.kind == "c":
            guess = max(guess.real, guess.imag, key=np.linalg.norm)
        return _beside_isolated_rows(matrix, guess, settings, monitor)
    guess = None if guess is None else guess.astype(complex).view(float)
    pair = _beside_isolated_rows(matrix.embedded(), guess, settings, monitor)
    return pair._replace(vector=pair.vector.view(complex))


def _beside_isolated_rows(
    matrix: Symmetric, guess: Array | None, settings: Settings, monitor: Monitor
) -> Pair:
    """Read off the rows with nothing off the diagonal, and iterate on the others."""
    # With a 2 x 2 minor under the whole diagonal, such a row is neither the answer nor a danger.
    if len(set(matrix.witness)) == 2 or (coupled := matrix.coupled_rows()).all():
        return _iterate(matrix, guess, settings, monitor)
    row = int(np.where(coupled, np.inf, matrix.split.diagonal).argmin())
    value, vector = float(matrix.split.diagonal[row]), np.zeros(matrix.n)
    pair = Pair(value, vector, 0.0, True, "diagonal", value)
    if coupled.any() and (rest := matrix.principal(coupled)).gershgorin[0] < value:
        found = _iterate(rest, None if guess is None else guess[coupled], settings, monitor)
        pair = found._replace(vector=vector, lower_bound=min(found.lower_bound, value))
        if found.value < value:
            vector[coupled] = found.vector
            return pair
    vector[row] = 1.0
    monitor.note(value, 0.0)
    return pair._replace(value=value, residual=0.0)


def _search(matrix: Symmetric, settings: Settings, monitor: Monitor, team: Team) -> VectorSearch:
    common = matrix, settings.tol, settings.random, monitor
    if settings.method == "scpg":
        return ScpgSearch(*common, settings.block_size)
    if settings.method == "power":
        return PowerSearch(*common)
    return ThreadedSearch(*common, team) if team.size > 1 else AcceleratedSearch(*common)


def _iterate(matrix: Symmetric, guess: Array | None, settings: Settings, monitor: Monitor) -> Pair:
    factoriser = Factoriser(matrix, None, settings.factor_memory, monitor)
    with closing(Team(settings.threads)) as team, closing(factoriser):
        search = _search(matrix, settings, monitor, team)
        escalation = Escalation(factoriser, search) if settings.method == "auto" else None
        now, vector = converge_to_least(search, guess, escalation)
        factorised = escalation is not None and escalation.shift is not None
        bound, failure = -math.inf, None if now.converged else "it did not converge"
        if settings.certify and failure:
            bound = matrix.gershgorin[0]
        elif settings.certify:
            (now, vector), bound, failure, refined = certify_pair((now, vector), search, factoriser)
            factorised |= refined
    method = "factorised" if factorised else search.name
    return Pair(now.value, vector, now.residual, now.converged, method, bound, failure)
