"""The data matrix X of a regression: checked, used in place where it can be, and multiplied."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...gate.matrix import read_only
from ...gate.sparse import check_structure
from ...kernels._regression import gram_product, weighted_moments
from ...results import Array
from ..linear import data_matrix, dense, scaled_rows

_CHUNK = 2**18  # entries that are scaled at once, to stay in the cache
# Costs, in entries of a dense X read by `Samples.gram_product`.
_SPARSE_ENTRY = 4.0
_BLAS_TERM = 0.08
_SPARSE_TERM = 12.0


def _in_place(X: Any) -> Any:
    """X itself if the kernels can read it. `Samples.moments` then shows any NaN or infinity."""
    if sp.issparse(X) and X.format == "csr" and X.ndim == 2 and X.dtype == float:
        check_structure(X, "X")
        usable = 0 < 2 * X.nnz <= X.shape[0] * X.shape[1] and X.shape[1] < 2**31
        return sp.csr_array(X) if usable else None
    usable = type(X) is np.ndarray and X.dtype == float and X.ndim == 2 and X.size > 0
    return np.ascontiguousarray(X) if usable else None


class Samples:
    """A real T x n matrix, dense or CSR. `work` is the cost of `gram_product`."""

    def __init__(self, X: Any) -> None:
        self.X = _in_place(X)
        if self.X is None:
            self.X = data_matrix("X", X)
        self.count, self.n = self.X.shape
        parts: Any = (self.X.indptr, self.X.indices, self.X.data) if sp.issparse(self.X) else None
        indptr, indices, data = parts or (np.empty(0), np.empty(0), self.X.reshape(-1))
        self._rows = (
            read_only(indptr, np.int64),
            read_only(indices, np.int32),
            read_only(data, float),
        )
        self.work = len(data) * (_SPARSE_ENTRY if parts else 1.0) + 20.0 * (self.count + self.n)

    def moments(self, weights: Array) -> tuple[Array, Array]:
        """``sum_t weights_t X_t`` and ``sum_t |weights_t| X_t^2``."""
        first, second = np.zeros((2, self.n))
        weighted_moments(*self._rows, weights, first, second)
        return first, second

    def gram_product(self, weights: Array, v: Array, out: Array) -> Array:
        """Add ``X' diag(weights) X v`` to `out`, and return X v."""
        image = np.empty(self.count)
        gram_product(*self._rows, weights, v, image, out)
        return image

    @cached_property
    def _tall(self) -> Any:
        if self.count >= self.n:
            return self.X
        return sp.csr_array(self.X.T) if sp.issparse(self.X) else self.X.T

    @cached_property
    def _gram_costs(self) -> tuple[float, float]:
        """Of `gram` by BLAS, and by a sparse product."""
        order = min(self.count, self.n)
        by_blas = self.count * self.n * (3.0 + 0.5 * _BLAS_TERM * order)
        if not sp.issparse(self.X):
            return by_blas, np.inf
        tall = self.count >= self.n
        if not tall and order**3 * _BLAS_TERM > 1e5 * self.work:  # not worth counting
            return by_blas, np.inf
        lengths = np.diff(self.X.indptr) if tall else np.bincount(self.X.indices)
        return by_blas, _SPARSE_TERM * float(lengths @ (lengths + 4.0))

    @property
    def gram_cost(self) -> float:
        return min(self._gram_costs)

    def gram(self, weights: Array) -> Array:
        """The smaller of ``X' diag(weights) X`` and ``X diag(weights) X'``, as an array."""
        Z, roots = self._tall, np.sqrt(weights)
        if self.gram_cost < self._gram_costs[0]:
            Z = scaled_rows(roots, Z)
            return dense(Z.T @ Z)
        total, rows = np.zeros((Z.shape[1],) * 2), max(_CHUNK // Z.shape[1], Z.shape[1])
        for start in range(0, len(roots), rows):
            part = roots[start : start + rows, None] * dense(Z[start : start + rows])
            total += part.T @ part
        return total
