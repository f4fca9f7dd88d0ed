"""The loop that drives every eigenvalue search, for one pair or several."""

import numpy as np

from ..gate.matrix import Symmetric
from ..results import Array
from .methods.search import Measurement, Search, VectorSearch
from .plan.escalation import Escalation


def converge(search: Search, escalation: Escalation | None = None) -> Measurement:
    """Iterate until a fresh residual meets its target or the monitor stops the run."""
    while True:
        now = search.measure()
        if now.excess <= 1.0 or search.monitor.stopped:
            return now
        if escalation is not None and escalation.update(now):
            search.advance_by(escalation.factoriser.solve, escalation.plain)
        else:
            search.advance(now)


def converge_to_least(
    search: VectorSearch, guess: Array | None, escalation: Escalation | None
) -> tuple[Measurement, Array]:
    """Converge, and start again whenever a 2 x 2 minor shows that a lower eigenvalue exists."""
    while True:
        search.start(guess)
        now = converge(search, escalation)
        if not now.converged or now.value - 2 * now.target <= search.matrix.ceiling:
            return search.best(now)
        search.monitor.passes += 1
        if search.monitor.stopped:
            return search.best(now._replace(target=-1.0))
        guess = _witness(search.matrix)


def _witness(matrix: Symmetric) -> Array:
    """A vector whose Rayleigh quotient is the matrix's ceiling."""
    rows = sorted(set(matrix.witness))
    vector = np.zeros(matrix.n)
    vector[rows] = np.linalg.eigh(matrix.csr[rows][:, rows].toarray())[1][:, 0]
    return vector
