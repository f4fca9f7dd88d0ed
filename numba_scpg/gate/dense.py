"""The gate for a full array, which stays an array so that BLAS can work on it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..kernels._dense.symmetry import compare_triangles
from ..results import Array
from .matrix import Symmetric, as_symmetric, read_only, safe_unit
from .sparse import ONE_SIDED_SHARE

# A smaller or emptier array is quicker to solve as a sparse matrix.
_LEAST_ORDER = 64
_LEAST_DENSITY = 0.1
_ENTRIES_AT_ONCE = 50_000  # a temporary of this size stays in the cache


@dataclass(frozen=True)
class Dense:
    """`sign` times a finite Hermitian array in C order. It mirrors `Symmetric`."""

    array: Array
    row_maxima: Array
    unit: float = 1.0
    sign: float = 1.0
    is_diagonal = False

    @property
    def n(self) -> int:
        return len(self.array)

    @property
    def work(self) -> int:
        """The cost of a product, in entries of a sparse one."""
        return self.array.nbytes // 32

    @property
    def is_complex(self) -> bool:
        return self.array.dtype.kind == "c"

    @cached_property
    def largest(self) -> float:
        return float(self.row_maxima.max())

    @cached_property
    def diagonal(self) -> Array:
        return self.sign * self.array.diagonal().real

    @cached_property
    def ceiling(self) -> float:
        return float(self.diagonal.min())

    @cached_property
    def stiffness(self) -> Array:
        """The size of each row: ``|a_ii|``, or its largest entry if no definite matrix has that."""
        sizes = abs(self.diagonal)
        return np.where(self.row_maxima**2 > 4 * sizes * sizes.max(), self.row_maxima, sizes)

    @cached_property
    def gershgorin(self) -> tuple[float, float]:
        sums = self.magnitudes(np.ones(self.n))
        radii = sums * (1 + self.n * 2.0**-52) - abs(self.diagonal)
        return float((self.diagonal - radii).min()), float((self.diagonal + radii).max())

    def magnitudes(self, sizes: Array) -> Array:
        """``abs(A) @ sizes``."""
        return np.concatenate([abs(rows) @ sizes for rows in _row_blocks(self.array)])

    def toarray(self) -> Array:
        return self.sign * self.array

    def negated(self) -> "Dense":
        return replace(self, unit=-self.unit, sign=-self.sign)


Matrix = Symmetric | Dense


def _row_blocks(array: Array) -> Iterator[Array]:
    rows = max(1, _ENTRIES_AT_ONCE // len(array))
    return (array[first : first + rows] for first in range(0, len(array), rows))


def _is_full(A: Any) -> bool:
    if not (type(A) in (np.ndarray, np.matrix) and A.ndim == 2 and A.dtype.kind in "biufc"):
        return False
    if not A.shape[0] == A.shape[1] >= _LEAST_ORDER:
        return False
    sample = np.asarray(A)[:: len(A) // 16]
    return bool(np.count_nonzero(sample) >= _LEAST_DENSITY * sample.size)


def _symmetrized(array: Array, how: str) -> Array:
    result = np.empty_like(array)
    rows = 128
    for first in range(0, len(array), rows):
        own, mirror = array[first : first + rows], array[:, first : first + rows].conj().T
        if how == "average":
            result[first : first + rows] = 0.5 * own + 0.5 * mirror
        else:
            lower, upper = (own, mirror) if how == "lower" else (mirror, own)
            result[first : first + rows] = np.tril(lower, first) + np.triu(upper, first + 1)
    np.fill_diagonal(result, result.diagonal().real)
    return result


def _scan(A: Array, symmetrize: str | None, rounding: float) -> Dense | None:
    """None means only that `A` needs a closer look."""
    if A.flags.f_contiguous and A.dtype.kind != "c" and not symmetrize:
        A = A.T
    array = read_only(A, complex if A.dtype.kind == "c" else float)
    maxima = np.concatenate([abs(rows).max(axis=1) for rows in _row_blocks(array)])
    if not math.isfinite(maxima.max()):
        return None
    if not symmetrize:
        precision = float(np.finfo(A.dtype if A.dtype.kind in "fc" else float).eps)
        limits = max(1e-12, 64 * precision, rounding) * maxima
        inexact, excessive = compare_triangles(array, limits, ONE_SIDED_SHARE)
        if excessive:
            return None
        symmetrize = "average" if inexact else None
    if symmetrize:
        array = _symmetrized(array, symmetrize)
    unit = safe_unit(float(maxima.max()))
    return Dense(array if unit == 1.0 else array * (1.0 / unit), maxima * (1.0 / unit), unit)


def as_matrix(A: Any, name: str, symmetrize: str | None, **options: Any) -> Matrix:
    """`as_symmetric`, but a full array stays dense."""
    known = not symmetrize or symmetrize in ("lower", "upper", "average")
    if known and _is_full(A):
        dense = _scan(np.asarray(A), symmetrize, options.get("rounding", 0.0))
        if dense is not None:
            return dense
    return as_symmetric(A, name, symmetrize, **options)
