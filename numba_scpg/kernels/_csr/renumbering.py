"""A breadth-first order of a matrix's graph, and the matrix in a new order."""

from .._jit import Array, step_kernel, unsigned
from .._prefetch import fetch
from .structure import Split

# Rows come in no useful order, so each is asked for this many turns before it is read.
_AHEAD = 8


@step_kernel
def breadth_first(A: Split, order: Array, position: Array, progress: Array, rows: int) -> None:
    """Visit up to `rows` more rows. `position` inverts `order`, and is -1 for rows not yet found.

    `progress` holds the rows visited, the rows found, and where to look for the next component.
    """
    indptr, indices = A.indptr, A.indices
    visited, found, root = progress[0], progress[1], progress[2]
    stop = min(visited + rows, len(position))
    while visited < stop:
        if visited == found:
            while position[root] >= 0:
                root += 1
            order[found], position[root] = root, found
            found += 1
        if visited + 2 * _AHEAD < found:
            fetch(indptr, order[visited + 2 * _AHEAD])
            fetch(indices, indptr[order[visited + _AHEAD]])
            fetch(indices, indptr[order[visited + _AHEAD] + 1] - 1)
        i = unsigned(order[visited])
        for k in range(unsigned(indptr[i]), unsigned(indptr[i + unsigned(1)])):
            j = unsigned(indices[k])
            if position[j] < 0:
                order[unsigned(found)], position[j] = j, found
                found += 1
        visited += 1
    progress[0], progress[1], progress[2] = visited, found, root


@step_kernel
def fetch_later_row(A: Split, order: Array, turn: int) -> None:
    if turn + 2 * _AHEAD < len(order):
        fetch(A.indptr, order[turn + 2 * _AHEAD])
        first, end = A.indptr[order[turn + _AHEAD]], A.indptr[order[turn + _AHEAD] + 1]
        for entry in first, (first + end) >> 1, end - 1:
            fetch(A.indices, entry)
            fetch(A.data, entry)


@step_kernel
def scatter_rows(
    A: Split, lo: int, hi: int, order: Array, position: Array, cursor: Array, indices: Array,
    data: Array,
) -> None:  # fmt: skip
    """Write the new rows lo:hi as columns, which leaves every row of the transpose sorted."""
    for new in range(lo, hi):
        fetch_later_row(A, order, new)
        i = unsigned(order[new])
        for k in range(unsigned(A.indptr[i]), unsigned(A.indptr[i + unsigned(1)])):
            row = unsigned(position[unsigned(A.indices[k])])
            at = unsigned(cursor[row])
            indices[at], data[at] = new, A.data[k].conjugate()
            cursor[row] += 1
