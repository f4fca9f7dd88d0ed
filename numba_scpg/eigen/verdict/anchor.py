"""A lower bound on one eigenvalue of a pencil, carried to those near it by Weyl's inequality."""

import math
from collections.abc import Iterator

import numpy as np

from ...gate.matrix import Symmetric
from ...kernels._sequences.change import Csr, difference_discs, least_ratio
from ..gate import falls_below
from ..problem import Pencil

# The shares of its diagonal that a mass matrix is tried for exceeding, and the steps for each.
_MASS_SHARES, _MASS_STEPS = (0.2, 0.05, 0.01), 150


def _copied(matrix: Symmetric) -> Csr:
    """The caller may write new values into the arrays that the gate has borrowed."""
    indptr, indices, data = (array.copy() for array in matrix.arrays)
    indices.flags.writeable = data.flags.writeable = False  # as the kernels are compiled for
    return indptr, indices, data


def _share_of_diagonal(B: Symmetric) -> float:
    """An s for which ``B >= s diag(B)``, or 0."""
    if B.is_diagonal:
        return 1.0
    return next((s for s in _MASS_SHARES if falls_below(B, s, _MASS_STEPS) is False), 0.0)


class Anchor:
    """A sparse pencil (A0, B0) whose eigenvalue number j, for some j, is at least `level`.

    If ``A >= c A0 + d B0`` with c > 0, then eigenvalue j of (A, B0) is at least ``c level + d``.
    Gershgorin's discs of ``A - c A0`` give d, and those of ``B - B0`` allow for a new mass.
    """

    def __init__(self, pencil: Pencil, level: float) -> None:
        A, B, _ = pencil
        assert isinstance(A, Symmetric) and (B is None or isinstance(B, Symmetric))
        self._level, self._A, self._B = level, _copied(A), None if B is None else _copied(B)
        self._weights = np.ones(A.n) if B is None else B.diagonal.copy()
        self._share = 1.0 if B is None else _share_of_diagonal(B)

    def bound(self, pencil: Pencil, enough: float) -> float:
        """A lower bound on the same eigenvalue of `pencil`: the first over `enough`, if any is."""
        A, B, _ = pencil
        if A.n != len(self._weights) or (B is None) != (self._B is None) or not self._share:
            return -math.inf
        assert isinstance(A, Symmetric) and (B is None or isinstance(B, Symmetric))
        lighter = heavier = 0.0
        if B is not None and self._B is not None:
            low, high = difference_discs(B.arrays, self._B, 1.0, self._weights)
            lighter, heavier = max(-low, 0.0) / self._share, max(high, 0.0) / self._share
        for factor in self._factors(A):
            low = difference_discs(A.arrays, self._A, factor, self._weights)[0]
            level = factor * self._level + (
                low if self._share == 1.0 else min(low, 0.0) / self._share
            )
            if level >= 0.0:
                level /= 1.0 + heavier
            else:
                level = level / (1.0 - lighter) if lighter < 1.0 else -math.inf
            if level > enough:
                return level
        return -math.inf

    def _factors(self, A: Symmetric) -> Iterator[float]:
        """1; then the least ratio of entries, which leaves a reweighted Laplacian a Laplacian."""
        yield 1.0
        data, old = A.split.data, self._A[2]
        if len(data) == len(old) and 0.0 < (ratio := least_ratio(data, old)) < math.inf:
            yield ratio
