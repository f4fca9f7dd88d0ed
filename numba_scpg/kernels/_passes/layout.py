"""An order of the rows in which the passes run faster, and the triangles stored in that order."""

from .._csr.renumbering import fetch_later_row
from .._csr.structure import Split
from .._jit import Array, step_kernel, unsigned

# Rows move only within windows of this many, so that their neighbours stay in the cache.
WINDOW = 4096
_LENGTHS = 8  # longer half rows are not told apart: their loops' ends cost them little


@step_kernel
def _sort_by(keys: Array, counts: Array, items: Array, out: Array) -> None:
    """A stable counting sort of `items`, whose keys are under ``len(counts) - 1``."""
    for key in range(len(counts)):
        counts[key] = 0
    for item in items:
        counts[unsigned(keys[unsigned(item)] + 1)] += 1
    for key in range(1, len(counts)):
        counts[key] += counts[key - 1]
    for item in items:
        key = unsigned(keys[unsigned(item)])
        out[unsigned(counts[key])] = item
        counts[key] += 1


@step_kernel
def order_by_level(
    A: Split, order: Array, position: Array, lo: int, hi: int, scratch: Array
) -> tuple[int, int]:
    """Improve ``order[lo:hi]`` and its inverse in place. Returns the entries of each triangle.

    A row's level is one more than that of any earlier neighbour. Rows of one level do not wait for
    each other, and sorted by length they end their loops where the processor expects. Neighbours
    keep their relative order, so the passes compute what they did. `scratch` is 6 x (WINDOW + 2).
    """
    indptr, indices, below, above = A.indptr, A.indices, 0, 0
    levels, shapes, rows = scratch[0], scratch[1], scratch[2]
    for first in range(lo, hi, WINDOW):
        size, deepest = min(WINDOW, hi - first), 0
        items, by_shape, counts = scratch[3, :size], scratch[4, :size], scratch[5]
        for t in range(size):
            fetch_later_row(A, order, first + t)
            i, level, earlier = unsigned(order[unsigned(first + t)]), 0, 0
            start, end = indptr[i], indptr[i + unsigned(1)]
            levels[t] = 0
            for k in range(unsigned(start), unsigned(end)):
                place = position[unsigned(indices[k])] - first
                earlier += place < t
                level = max(level, levels[unsigned(place) if 0 <= place < t else unsigned(t)])
            shapes[t] = _LENGTHS * min(earlier, _LENGTHS - 1)
            shapes[t] += min(end - start - earlier, _LENGTHS - 1)
            levels[t], rows[t], items[t] = level + 1, i, t
            later = A.lower_end[i] - start + end - A.upper_start[i] - earlier
            below, above, deepest = below + earlier, above + later, max(deepest, level + 1)
        _sort_by(shapes, counts[: _LENGTHS * _LENGTHS + 1], items, by_shape)
        _sort_by(levels, counts[: deepest + 2], by_shape, items)
        for t in range(size):
            order[unsigned(first + t)] = i = rows[unsigned(items[t])]
            position[unsigned(i)] = first + t
    return below, above


@step_kernel
def copy_triangles(
    A: Split, order: Array, position: Array, lo: int, hi: int, places: tuple[int, int, int],
    starts: Array, indices: Array, data: Array,
) -> None:  # fmt: skip
    """Store the renumbered rows lo:hi of both triangles, and in `starts` where each row ends.

    `places` has where the lower and the upper rows begin, and a spare entry to take the diagonal.
    """
    below, above, spare = places
    for new in range(lo, hi):
        fetch_later_row(A, order, new)
        i = unsigned(order[new])
        for k in range(unsigned(A.indptr[i]), unsigned(A.indptr[i + unsigned(1)])):
            column = position[unsigned(A.indices[k])]
            at = unsigned(below if column < new else above if column > new else spare)
            indices[at], data[at] = column, A.data[k]
            below, above = below + (column < new), above + (column > new)
        starts[0, new + 1], starts[1, new + 1] = below, above
