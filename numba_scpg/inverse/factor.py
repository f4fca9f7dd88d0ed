"""Symmetric factorisations of ``A - shift B`` by SciPy's SuperLU, within a memory budget."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from ..gate import arguments
from ..gate.matrix import Symmetric
from ..kernels._csr.structure import count_fill
from ..results import Array
from ..runtime.machine import physical_memory
from ..runtime.monitor import Monitor
from ..runtime.threads import Background

T = TypeVar("T")

# Peak bytes for an entry of the triangular factor: L and U, the copies of both that reading the
# pivots makes, and the previous factorisation, which is kept until the new one has passed.
_BYTES_PER_FACTOR_ENTRY = 80
_BYTES_PER_MATRIX_ENTRY = 100

# Pivots are taken from the diagonal only, so U's diagonal is the D of LDL'.
_SYMMETRIC: dict[str, Any] = {
    "diag_pivot_thresh": 0.0,
    "relax": 1,
    "options": {"SymmetricMode": True},
}


class Unaffordable(Exception):
    """The factorisation would not fit in the memory or the time allowed."""


def memory_budget(factor_memory: float | None) -> float:
    """The bytes a factorisation may use: by default a quarter of the machine's memory."""
    if factor_memory is None:
        return physical_memory() / 4
    return arguments.number("factor_memory", factor_memory)


def _rows_of(matrix: sp.csr_array) -> Array:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def _minimum_degree(pattern: sp.csr_array) -> Array:
    """SuperLU's fill-reducing order, from an incomplete factorisation that drops everything."""
    from scipy.sparse.linalg import spilu

    n, rows, columns = pattern.shape[0], _rows_of(pattern), pattern.indices
    # Minimum degree takes quadratic time on dense rows, and would put them last anyway.
    dense = np.diff(pattern.indptr) > max(64.0, 5.0 * math.sqrt(n))
    on_diagonal = rows == columns
    keep = on_diagonal | ((columns < rows) & ~dense[rows] & ~dense[columns])
    indptr = np.r_[0, np.cumsum(keep)][pattern.indptr].astype(np.int32)
    values = np.where(on_diagonal[keep], 4.0 * n, 1.0)
    graph = sp.csc_array((values, columns[keep].astype(np.int32), indptr), shape=(n, n))
    options = {"drop_tol": 1e300, "fill_factor": 1, "panel_size": 1, **_SYMMETRIC}
    return np.argsort(spilu(graph, permc_spec="MMD_AT_PLUS_A", **options).perm_c + n * dense)


class Factoriser:
    """Predicts the cost of factorising a pencil, factorises it at a shift, and solves with it.

    Costs are in matrix entries read, never in seconds, so that a seed fixes every decision.
    SuperLU runs in a background thread, where Ctrl-C need not wait for it. It frees a factor only
    in the thread that made it, so that thread also drops it.
    """

    def __init__(
        self, A: Symmetric, B: Symmetric | None, factor_memory: float | None, monitor: Monitor
    ) -> None:
        self.A, self.B, self._monitor = A, B, monitor
        self._budget = memory_budget(factor_memory)
        self._background: Background | None = None
        self._factor: Any = None
        self._costs: tuple[float, float] | None = None

    @property
    def analysis_cost(self) -> float:
        return 200.0 * self.A.work + 1e6

    def costs(self) -> tuple[float, float]:
        """The predicted cost of a factorisation and of a solve. The first call finds the order."""
        if self._costs is None:
            self._costs = self._in_background(self._analyse)
        return self._costs

    def factorise(self, shift: float, negative: int = 0, slack: float = 0.0) -> bool:
        """Factorise ``A - shift B``, and keep the factor if just `negative` pivots are negative.

        `slack` first raises each diagonal entry by that share of its size.
        """
        self.costs()
        return self._in_background(lambda: self._factorise(shift, negative, slack))

    def solve(self, vectors: Array) -> Array:
        """Apply the inverse to a vector, or to each row of an array."""
        solution = np.empty_like(vectors)
        solution[..., self._order] = self._factor.solve(vectors[..., self._order].T).T
        return solution

    def close(self) -> None:
        if self._background is not None:
            self._background.close(lambda: setattr(self, "_factor", None))

    def _in_background(self, function: Callable[[], T]) -> T:
        self._background = self._background or Background()
        try:
            return self._background.call(function, lambda: self._monitor.out_of_time)
        except TimeoutError:
            raise Unaffordable("the factorisation ran past max_time") from None
        except MemoryError:
            raise Unaffordable("the factorisation ran out of memory") from None

    def _analyse(self) -> tuple[float, float]:
        n = self.A.n
        entries = len(self.A.split.data) + (len(self.B.split.data) if self.B else n)
        spare = self._budget - _BYTES_PER_MATRIX_ENTRY * entries
        too_large = Unaffordable(
            f"the factorisation would need more than factor_memory={self._budget:.3g} bytes"
        )
        if spare < 0 or entries > 2**31 / 32:  # SuperLU's first guess must fit 32 bits
            raise too_large
        # As real and imaginary parts, A and B share one pattern, with a full diagonal.
        if self.B is None:
            both = self.A.csr + sp.csr_array((np.full(n, 1j), np.arange(n), np.arange(n + 1)))
        else:
            both = self.A.csr + 1j * self.B.csr
        self._order = _minimum_degree(both)
        both = both[self._order]
        both.indices = np.argsort(self._order).astype(np.int32)[both.indices]
        both.indptr, both.has_sorted_indices = both.indptr.astype(np.int32), False
        both.sort_indices()
        counts = np.empty((3, n), np.int64)
        limit = min(spare / _BYTES_PER_FACTOR_ENTRY, 2.0**29)
        if not count_fill(both.indptr, both.indices, counts, limit):
            raise too_large
        self._both, self._diagonal = both, np.flatnonzero(_rows_of(both) == both.indices)
        fill, operations = float(counts[0].sum()), float(np.square(counts[0], dtype=float).sum())
        return 0.3 * operations + 70 * fill + 150 * n + 4e5, 5 * fill + 10 * n

    def _factorise(self, shift: float, negative: int, slack: float) -> bool:
        from scipy.sparse.linalg import splu

        both = self._both
        values = both.data.real - shift * both.data.imag
        values[self._diagonal] += slack * abs(both.data.real[self._diagonal])
        if negative == 0 and not (values[self._diagonal] > 0).all():
            return False
        shifted = sp.csc_array((values, both.indices, both.indptr), shape=both.shape)
        try:
            factor = splu(shifted, "NATURAL", panel_size=4, **_SYMMETRIC)
        except RuntimeError as error:
            if "singular" in str(error):
                return False
            raise MemoryError from error
        pivots = factor.U.diagonal()
        passed = (
            np.array_equal(factor.perm_r, factor.perm_c)  # a zero pivot makes SuperLU swap rows
            and np.isfinite(pivots).all()
            and np.count_nonzero(pivots <= 0) == negative
        )
        if passed:
            self._factor = factor
        return bool(passed)
