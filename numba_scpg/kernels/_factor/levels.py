"""Breadth-first search, whose levels are separators that cost only a pass to find."""

from .._jit import Array
from .pointers import entry, pointers


@entry
def search(pattern: tuple[Array, Array], seeds: Array, levels: Array, visits: Array) -> int:
    """List the vertices by distance from the first of `seeds` in each component.

    Only vertices of level -1 are visited. Each component's levels follow those of the one before.
    Returns the number of vertices listed.
    """
    indptr, indices = pointers(pattern)
    seed, level, queue = pointers((seeds, levels, visits))
    head = tail = depth = 0
    for s in range(len(seeds)):
        if level[seed[s]] == -1:
            queue[tail], level[seed[s]] = seed[s], depth
            tail += 1
        while head < tail:
            i = queue[head]
            head, depth = head + 1, level[i] + 1
            for k in range(indptr[i], indptr[i + 1]):
                j = indices[k]
                if level[j] == -1:
                    queue[tail], level[j] = j, depth
                    tail += 1
    return tail
