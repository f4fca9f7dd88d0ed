"""A copy of the matrix that is laid out for the passes, for runs long enough to repay it.

In place, each pass streams both triangles to use one, waits at every row for the row before, and
mispredicts where rows end. The copy cures all three.
"""

from typing import NamedTuple

import numpy as np

from ...gate.matrix import Symmetric, read_only
from ...gate.renumber import cache_order
from ...kernels._csr.products import Rows
from ...kernels._passes.layout import WINDOW, copy_triangles, order_by_level
from ...results import Array

# The copy costs 8 to 25 products, and saves up to one in each pass. That takes about 30 passes to
# repay, and an early forecast of the passes left is often twice too high.
PASSES_TO_REPAY = 60


class Layout(NamedTuple):
    """Row t of the triangles is row ``order[t]`` of the matrix."""

    order: Array
    lower: Rows
    upper: Rows


def laid_out(A: Symmetric) -> Layout:
    rows, position = np.arange(A.n, dtype=np.int32), np.empty(A.n, np.int32)
    order = rows if (nearer := cache_order(A)) is None else nearer
    position[order] = rows
    starts, size = np.zeros((2, A.n + 1), np.int64), len(A.split.data) + 1
    starts[1, 0] = order_by_level(A.split, order, position, np.empty((6, WINDOW + 2), np.int32))
    indices, data = np.empty(size, np.int32), np.empty(size)
    copy_triangles(A.split, order, position, starts, indices, data)
    entries = read_only(indices, np.int32), read_only(data, np.float64)
    return Layout(order, *(Rows(each[:-1], each[1:], *entries) for each in starts))
