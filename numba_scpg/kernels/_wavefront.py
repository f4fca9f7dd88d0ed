"""The two coordinate passes on several threads at once, with exactly the serial result.

Rows are cut into chunks, such as the planes of a grid, and each thread takes the same part of
every chunk, so that little data crosses between cores. Before each small block of rows, a thread
waits for those that it reads. So each follows a little behind the one before. POSIX only.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ._jit import Array, kernel
from ._products import Rows
from ._subspace import STEPS, UW, W, X
from ._sweeps import backward_pass, forward_pass

BLOCK = 128
SPACING = 16  # between two threads' counters, which must not share a cache line


class Schedule(NamedTuple):
    """Blocks in the order of one pass: their rows, their thread, and the last block each reads."""

    first: Array
    end: Array
    owner: Array
    needs: Array


def _counter(context: Any, builder: Any, kind: Any, counters: Any, index: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, counters).data, [index])


@intrinsic
def _observe(typing: Any, counters: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(_counter(context, builder, counters, *args), "acquire", 8)

    return types.int64(counters, types.intp), emit


@intrinsic
def _publish(typing: Any, counters: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store_atomic(args[2], _counter(context, builder, counters, *args[:2]), "release", 8)

    return types.void(counters, types.intp, types.int64), emit


@intrinsic
def _give_way(typing: Any) -> Any:
    """Let another thread run: the one waited for may share this core."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        kind = ir.FunctionType(ir.IntType(32), [])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "sched_yield"), [])

    return types.void(), emit


@kernel
def _chunk_end(lower: Rows, begun: int, least_chunk: int) -> int:
    """The next row that reads nothing from the last three quarters of the rows since `begun`."""
    start, stop, indices = lower.start, lower.stop, lower.indices
    for i in range(begun + least_chunk, len(start)):
        if stop[i] == start[i] or 4 * (indices[stop[i] - 1] - begun) < i - begun:
            return i
    return len(start)


@kernel
def cut_into_blocks(lower: Rows, least_chunk: int, threads: int, blocks: Array) -> int:
    """Fill the rows of `blocks` with a first row, a thread, and the last row read before its part.

    Returns the number of blocks, at most ``n / BLOCK + threads (n / least_chunk + 1)``.
    """
    start, stop, indices = lower.start, lower.stop, lower.indices
    count = begun = 0
    while begun < len(start):
        size = _chunk_end(lower, begun, least_chunk) - begun
        for member in range(threads):
            part = begun + size * member // threads
            for i in range(part, begun + size * (member + 1) // threads):
                if (i - part) % BLOCK == 0:
                    blocks[count, 0], blocks[count, 1], blocks[count, 2] = i, member, -1
                    count += 1
                k = stop[i] - 1
                while k >= start[i] and indices[k] >= part:
                    k -= 1
                if k >= start[i]:
                    blocks[count - 1, 2] = max(blocks[count - 1, 2], indices[k])
        begun += size
    return count


@kernel
def predicted_length(schedule: Schedule, costs: Array, threads: int) -> float:
    """How long a pass takes, if each block takes its cost."""
    free, finished = np.zeros(threads), np.zeros(len(costs) + 1)  # the latter for blocks 0 to b-1
    for b in range(len(costs)):
        owner = schedule.owner[b]
        free[owner] = max(free[owner], finished[schedule.needs[b] + 1]) + costs[b]
        finished[b + 1] = max(finished[b], free[owner])
    return finished[-1]


@kernel
def wavefront_pass(
    rows: Rows, schedule: Schedule, forward: bool, member: int, counters: Array, work: Array
) -> float:
    """One thread's share of `forward_pass` or `backward_pass`.

    Its counter, zero at first, is a block before which it has nothing left to do.
    """
    first, end, owner, needs = schedule
    steps, x, w, uw = work[STEPS], work[X], work[W], work[UW]
    square, ready = 0.0, 0
    for b in range(len(owner)):
        if owner[b] != member:
            continue
        _publish(counters, member * SPACING, b)
        while ready <= needs[b]:
            ready = len(owner)
            for other in range(0, len(counters), SPACING):
                ready = min(ready, _observe(counters, other))
            if ready <= needs[b]:
                _give_way()
        if forward:
            square += forward_pass(rows, first[b], end[b], steps, x, w, uw)
        else:
            backward_pass(rows, first[b], end[b], steps, w, uw)
    _publish(counters, member * SPACING, len(owner))
    return square
