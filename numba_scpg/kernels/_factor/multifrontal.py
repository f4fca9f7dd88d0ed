"""The multifrontal method: assemble a front, eliminate its complete rows, stack what is left.

`advance` keeps its place in an array, and returns to Python whenever it needs memory, has a large
update to share out, or has worked for long enough. Where it stops never changes the arithmetic.
"""

from typing import NamedTuple

from .._jit import Array
from .front import PANEL, Front, definite_columns, update, write_group
from .pivoting import Pivoting, pivoted_panel
from .pointers import Pointer, at, clear, copy, entry, inner, pointer, pointers, prefetch
from .solves import GROUP, Columns
from .tree import Tree

# Why `advance` returned.
PAUSED, FAILED, FRONT_FULL, STACK_FULL, COLUMNS_FULL, LARGE_UPDATE = range(6)
# Its state: the front, with its order (0 until assembled), complete rows, columns done and panel;
# how much of the stack and of the output is in use; and the size that did not fit.
NODE, ORDER, COMPLETE, CANDIDATES, DONE, STRIDE, DEPTH = range(7)
STACKED, NAMED, GROUPS, ROWS, VALUES, WANTED = range(7, 13)
STATE_SIZE = 13
# An update of more multiplications than this is left to Python.
_LARGE = 8_000_000


class Pencil(NamedTuple):
    """``A - shift B``: the permuted diagonal, and two CSR matrices that give the other entries."""

    diagonal: Array
    a_indptr: Array
    a_indices: Array
    a_data: Array
    b_indptr: Array
    b_indices: Array
    b_data: Array
    shift: float


class Stack(NamedTuple):
    """Updates that wait for their parents, and two maps into the rows of the current front.

    An update is a packed triangle in `values`. In `names` are its rows, how many of them are
    delayed pivots, and how many there are.
    """

    values: Array
    names: Array
    local: Array
    relative: Array


@inner
def _add_entries(
    csr: tuple[Pointer, Pointer, Pointer], factor: float, T: Tree, own: int, n: int,
    local: Pointer, target: Pointer,
) -> None:  # fmt: skip
    """Add `factor` times the entries below the diagonal in column `own` of the permuted matrix."""
    indptr, indices, data = csr
    if own + 8 < n:
        soon = indptr[T.order[own + 4]]
        prefetch(indptr, T.order[own + 8])
        prefetch(indices, soon)
        prefetch(data, soon)
        prefetch(data, soon + 8)
    row = T.order[own]
    for k in range(indptr[row], indptr[row + 1]):
        i = T.position[indices[k]]
        if i > own:
            target[local[i]] += factor * data[k]


@inner
def _add_update(F: Front, S: Stack, state: Pointer) -> None:
    """Take the top update off the stack and add it to the front."""
    size, relative = S.names[state[NAMED] - 1], S.relative
    state[NAMED] -= size + 2
    state[STACKED] -= size * (size + 1) >> 1
    names, source = at(S.names, state[NAMED]), at(S.values, state[STACKED])
    for i in range(size):
        relative[i] = S.local[names[i]]
    for j in range(size):
        target = at(F.values, F.column[relative[j]])
        for i in range(j, size):
            target[relative[i]] += source[i]
        source = at(source, size - j - 1)


@entry
def advance(
    tree: Tree, pencil: Pencil, front: Front, stack: Stack, columns: Columns,
    pivoting: Pivoting | None, progress: Array, last: int, allowance: int,
) -> int:  # fmt: skip
    """Factorise the fronts before `last`. Without `pivoting`, every pivot has to be positive."""
    T, M, F, S = pointers(tree), pointers(pencil), pointers(front), pointers(stack)
    out, state = pointers(columns), pointer(progress)
    a, b = (M.a_indptr, M.a_indices, M.a_data), (M.b_indptr, M.b_indices, M.b_data)
    while state[NODE] < last and allowance > 0:
        s, m, k = state[NODE], state[ORDER], state[DONE]
        if m == 0:
            first, delayed, top = T.first[s], 0, state[NAMED]
            width, room = T.first[s + 1] - first, len(front.labels)
            if pivoting is not None:
                for _ in range(T.children[s]):
                    count = S.names[top - 2]
                    top -= S.names[top - 1] + 2
                    if delayed + count <= room:
                        copy(at(F.labels, delayed), at(S.names, top), count)
                    delayed += count
            p = delayed + width
            m, k = p + T.height[s], 0
            if m > room:
                state[WANTED] = m
                return FRONT_FULL
            rows, padded, size = at(T.rows, T.start[s] - p), (m + 7) & -8, 0
            for i in range(padded):
                F.column[i] = size - (i & -8)
                size += padded - (i & -8)
            clear(F.values, size)
            for i in range(m):
                if i >= delayed:
                    F.labels[i] = rows[i] if i >= p else first + i - delayed
                S.local[F.labels[i]] = i
            for j in range(delayed, p):
                own, target = F.labels[j], at(F.values, F.column[j])
                target[j] = M.diagonal[own]
                _add_entries(a, 1.0, T, own, len(tree.order), S.local, target)
                if M.shift:
                    _add_entries(b, -M.shift, T, own, len(tree.order), S.local, target)
            for _ in range(T.children[s]):
                _add_update(F, S, state)
            state[ORDER], state[COMPLETE], state[CANDIDATES], state[DONE] = m, p, p, 0
            state[STRIDE] = 8 * ((p if p < PANEL else PANEL) + 1)
            allowance -= 2000 + 30 * size

        p, stride = state[CANDIDATES], state[STRIDE]
        if k < p:
            depth = p - k if p - k < PANEL else PANEL
            most = depth if pivoting is None else depth + 1
            if (
                state[VALUES] + most * (m - k) - (most * (most - 1) >> 1) > len(columns.values)
                or state[ROWS] + m - k > len(columns.rows)
                or state[GROUPS] + (most + GROUP - 1) // GROUP > len(columns.groups)
            ):
                return COLUMNS_FULL
            if pivoting is None:
                for j in range(k, k + depth, 8):
                    if j > k:
                        update(F, m, stride, j - k, j >> 3, (j >> 3) + 1)
                        # The block may hold columns past the panel, which must not get this twice.
                        clear(at(F.scaled, (j >> 3) * stride), 8 * (j - k))
                    if not definite_columns(F, m, stride, k, j, j + 8 if j + 8 < p else p):
                        return FAILED
            else:
                depth = pivoted_panel(F, pointers(pivoting), m, p, stride, k)
                if depth < PANEL:
                    state[CANDIDATES] = k + depth
            for t in range(0, depth, GROUP):
                width = depth - t if depth - t < GROUP else GROUP
                group, target = at(out.groups, 3 * state[GROUPS]), at(out.values, state[VALUES])
                group[0], group[1], group[2] = width, state[ROWS] + t, m - k - t
                state[GROUPS] += 1
                state[VALUES] += write_group(F, m, stride, k, t, width, target)
            if depth:
                copy(at(out.rows, state[ROWS]), at(F.labels, k), m - k)
                state[ROWS] += m - k
            k += depth
            state[DONE], state[DEPTH] = k, depth
            work = (m - k) * (m - k) * depth >> 1
            if work > _LARGE:
                return LARGE_UPDATE
            if depth and k < m:
                update(F, m, stride, depth, k >> 3, (m + 7) >> 3)
            allowance -= work
            continue

        size, top, named = m - k, state[STACKED], state[NAMED]
        state[WANTED] = size
        if top + (size * (size + 1) >> 1) > len(stack.values) or named + size + 2 > len(
            stack.names
        ):
            return STACK_FULL
        for j in range(k, m):
            copy(at(S.values, top), at(F.values, F.column[j] + j), m - j)
            top += m - j
        copy(at(S.names, named), at(F.labels, k), size)
        S.names[named + size], S.names[named + size + 1] = state[COMPLETE] - k, size
        state[NODE], state[ORDER], state[STACKED], state[NAMED] = s + 1, 0, top, named + size + 2
    return PAUSED
