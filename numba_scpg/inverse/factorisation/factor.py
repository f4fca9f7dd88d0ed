"""A finished factorisation, and solves with it."""

from collections.abc import Callable

import numpy as np

from ...kernels._factor.solves import Columns, divide_pairs, permute, substitute
from ...kernels._factor.tree import Tree
from ...results import Array
from .numeric import aligned

# Writes the solution for a real C-ordered (n, m) array into another, which may be the same one.
RealSolve = Callable[[Array, Array], None]


class Substitution:
    """Solves with ``P L D L' P'``. `pairs` has the rows and inverses of the 2 x 2 pivots."""

    def __init__(
        self, tree: Tree, parts: list[Columns], pairs: tuple[Array, Array] | None = None
    ) -> None:
        self._order, self._position = tree.order, tree.position
        self._parts, self._pairs = parts, pairs
        # Work arrays that no thread is using, by their number of lanes.
        self._idle: dict[int, Array] = {}

    def __call__(self, columns: Array, out: Array) -> None:
        n, m = columns.shape
        for first in range(0, m, 8):
            count = min(8, m - first)
            lanes = 1 if count == 1 else 4 if count <= 4 else 8
            work = self._idle.pop(lanes, None)
            if work is None:
                work = aligned(n * lanes).reshape(n, lanes)
            if count < lanes:
                work.fill(0.0)
            permute(columns, first, self._order, work, 0, count)
            self._substitute(work, (0,) * lanes)
            permute(work, 0, self._position, out, first, count)
            self._idle[lanes] = work

    def _substitute(self, work: Array, lanes: tuple[int, ...]) -> None:
        for part in self._parts:
            substitute(part, work, lanes, True)
        if self._pairs is not None:
            divide_pairs(*self._pairs, work)
        for part in reversed(self._parts):
            substitute(part, work, lanes, False)


class Factor:
    """``(A - shift B)^-1``, and the number of that matrix's eigenvalues that are `negative`."""

    def __init__(
        self, shift: float, negative: int, n: int, is_complex: bool, solve: RealSolve
    ) -> None:
        self.shift, self.negative = shift, negative
        self._n, self._is_complex, self._solve = n, is_complex, solve

    def solve(self, columns: Array, out: Array | None = None) -> Array:
        """Apply it to a vector or to a C-ordered (n, m) array. `out` may be `columns`."""
        kind = np.complex128 if self._is_complex or columns.dtype.kind == "c" else np.float64
        if columns.ndim not in (1, 2) or len(columns) != self._n:
            raise ValueError(f"expected {self._n} rows to solve for, not shape {columns.shape}")
        if out is None:
            out = np.empty(columns.shape, kind)
        elif out.shape != columns.shape or out.dtype != kind or not out.flags.writeable:
            raise ValueError(f"out must be a writable {kind.__name__} array of {columns.shape}")
        if columns.dtype != kind or not columns.flags.carray:
            columns = np.array(columns, kind, order="C")
        result = out if out.flags.carray else np.empty(out.shape, kind)
        if columns.size:
            self._solve_parts(*(x.reshape(self._n, -1).view(np.float64) for x in (columns, result)))
        if result is not out:
            out[...] = result
        return out

    def _solve_parts(self, columns: Array, out: Array) -> None:
        """A real factor takes real and imaginary parts as columns, and a complex one as rows."""
        if not self._is_complex:
            return self._solve(columns, out)
        n = self._n
        rows = columns.reshape(n, -1, 2).transpose(0, 2, 1).copy()
        self._solve(rows.reshape(2 * n, -1), rows.reshape(2 * n, -1))
        out.reshape(n, -1, 2)[...] = rows.transpose(0, 2, 1)
