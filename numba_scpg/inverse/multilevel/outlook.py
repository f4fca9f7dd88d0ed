"""Whether aggregation is likely to help, and at what cost, from a sample of the rows."""

import numpy as np

from ...gate.matrix import Symmetric
from ...gate.renumber import expansion
from ...gate.sample import sampled_rows
from ...results import Array
from ..interface import Forecast
from .cycle import PANEL_RATIO

# Of a typical row's weight off the diagonal. Stretched bilinear elements reach a quarter.
_MOST_POSITIVE = 0.26
_MOST_ROUGHNESS = 0.35
_MOST_HUB_RATIO = 4.0
_MOST_EXPANSION = 1.2
# An entry ties two rows if it is this many times a typical diagonal entry, and a tenth of theirs.
_TYING = 1e3


class Sample:
    """What some evenly spread rows say about the matrix.

    Attributes
    ----------
    prefers_constant : bool
        Whether A comes nearer to annihilating a constant vector than diag(A)^-1/2.
    roughness : float
        The median of ``|A v| / (|A| |v|)`` over coupled rows, for the better of the two.
    positive : float
        The median share of positive entries in a row's weight off the diagonal.
    """

    def __init__(self, A: Symmetric) -> None:
        rows, owner, entries = sampled_rows(A)
        columns, values, diagonal = (
            A.split.indices[entries],
            A.split.data[entries],
            A.split.diagonal,
        )
        outside = np.where(columns != rows[owner], values, 0.0)
        coupled = np.bincount(owner, abs(outside)) > 0.0

        def shares(parts: Array, terms: Array) -> Array:
            if not coupled.any():
                return np.ones(1)
            whole = np.bincount(owner, abs(terms))[coupled]
            return abs(np.bincount(owner, parts))[coupled] / np.maximum(whole, 1e-300)

        scaled = values / np.sqrt(np.maximum(diagonal[columns], 1e-200))
        constant, balanced = shares(values, values), shares(scaled, scaled)
        self.prefers_constant = bool(constant.mean() <= 1.5 * balanced.mean())
        self.roughness = float(np.median(constant if self.prefers_constant else balanced))
        self.positive = float(np.median(shares(np.maximum(outside, 0.0), outside)))


def forecast(A: Symmetric) -> Forecast | None:
    """The costs of `build` and of a cycle, or None where aggregation plainly will not help."""
    sample, lengths = Sample(A), np.diff(A.split.indptr).astype(float)
    hubs = np.square(lengths).mean() > _MOST_HUB_RATIO * lengths.mean() ** 2
    if hubs or sample.positive > _MOST_POSITIVE or sample.roughness > _MOST_ROUGHNESS:
        return None
    if expansion(A) > _MOST_EXPANSION:
        return None
    cycle = 2.5 * A.work
    return Forecast(0.0, 45.0 * A.work, cycle, PANEL_RATIO * cycle, 30.0 * A.work)


def tied_rows(A: Symmetric) -> Array:
    """The rows that a coordinate step cannot move, as a huge entry ties each to another."""
    least = _TYING * float(np.median(A.diagonal[:: 1 + A.n // 200]))
    if A.largest <= least:
        return np.empty(0, np.int64)
    rows = np.flatnonzero(A.diagonal > least)
    part = A.csr[rows].tocoo()
    ties = -part.data > np.maximum(0.1 * A.diagonal[rows[part.row]], least)
    return rows[np.unique(part.row[ties])]


def forecast_of_ties(A: Symmetric) -> Forecast | None:
    """`forecast` for a hierarchy on `tied_rows` alone, which no graph can make fill in."""
    if not len(tied_rows(A)):
        return None
    cycle = 1.3 * A.work
    return Forecast(0.0, 15.0 * A.work, cycle, PANEL_RATIO * cycle, 20.0 * A.work)
