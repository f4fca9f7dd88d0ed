"""Whether aggregation is likely to help, and at what cost, from a sample of the rows."""

import numpy as np

from ...gate.matrix import Symmetric
from ...gate.sample import sampled_rows
from ...results import Array
from ..interface import Forecast
from .cycle import PANEL_RATIO

# Of a typical row's weight off the diagonal. Stretched bilinear elements reach a quarter.
_MOST_POSITIVE = 0.26
_MOST_ROUGHNESS = 0.35
_MOST_HUB_RATIO = 4.0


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
    cycle = 2.5 * A.work
    return Forecast(0.0, 45.0 * A.work, cycle, PANEL_RATIO * cycle, 30.0 * A.work)
