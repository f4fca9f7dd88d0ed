"""The two coordinate passes on several threads at once, with exactly the serial result.

Rows are cut into chunks, such as the planes of a grid, and each thread takes the same part of
every chunk, so that little data crosses between cores. Before each block of rows, a thread
waits for those that it reads. So each follows a little behind the one before. POSIX only.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .._csr.products import Rows
from .._jit import Array, kernel, unsigned
from .eigen import residual_shift
from .state import State
from .subspace import STEPS, UW, W, X, prepare_passes, project
from .sweeps import backward_pass, forward_pass

SPACING = 16  # between two threads' counters, which must not share a cache line


class Schedule(NamedTuple):
    """Blocks in the order of one pass: their rows, their thread, and what they wait for.

    ``needs[b, t]`` is the last block of thread t that block b reads, or -1.
    """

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
def cut_into_blocks(lower: Rows, least_chunk: int, block: int, threads: int, blocks: Array) -> int:
    """Fill the rows of `blocks` with a first row and a thread, and return how many there are.

    That is at most ``n / block + threads (n / least_chunk + 1)``.
    """
    count = begun = 0
    while begun < len(lower.start):
        size = _chunk_end(lower, begun, least_chunk) - begun
        for member in range(threads):
            for offset in range(size * member // threads, size * (member + 1) // threads, block):
                blocks[count, 0], blocks[count, 1] = begun + offset, member
                count += 1
        begun += size
    return count


@kernel
def find_needs(
    lower: Rows, forward: Schedule, block_of: Array, member: int, backward_needs: Array
) -> None:
    """Fill in what one thread's blocks need going forward, and what needs them going backward."""
    start, stop, indices, last = lower.start, lower.stop, lower.indices, len(forward.owner) - 1
    first, end, owner, needs = forward
    for b in range(last + 1):
        if owner[b] == member:
            for i in range(first[b], end[b]):
                for k in range(unsigned(start[i]), unsigned(stop[i])):
                    read = unsigned(block_of[unsigned(indices[k])])
                    if owner[read] != member:
                        needs[b, owner[read]] = max(needs[b, owner[read]], np.int64(read))
                        mirrored = last - np.int64(read)
                        if backward_needs[mirrored, member] < 0:  # the first reader ends last
                            backward_needs[mirrored, member] = last - b


@kernel
def predicted_length(schedule: Schedule, costs: Array) -> float:
    """How long a pass takes, if each block takes its cost."""
    free, finished = np.zeros(schedule.needs.shape[1]), np.zeros(len(costs))
    for b in range(len(costs)):
        owner = schedule.owner[b]
        for needed in schedule.needs[b]:
            if needed >= 0:
                free[owner] = max(free[owner], finished[needed])
        finished[b] = free[owner] = free[owner] + costs[b]
    return free.max()


@kernel
def wavefront_pass(
    rows: Rows,
    schedule: Schedule,
    forward: bool,
    member: int,
    counters: Array,
    diagonal: Array,
    work: Array,
    state: State,
    sums: Array,
) -> float:
    """One thread's share of `prepare_passes` and `forward_pass`, or `backward_pass` and `project`.

    Each pair works on a block while it is in the cache. The thread's counter, zero at first, is
    one more than the last block that it has finished.
    """
    first, end, owner, needs = schedule
    steps, x, w, uw, at = work[STEPS], work[X], work[W], work[UW], residual_shift(state)
    square, seen = 0.0, np.zeros(needs.shape[1], np.int64)
    totals, part = np.zeros(len(sums)), np.empty(len(sums))
    for b in range(len(owner)):
        if owner[b] != member:
            continue
        for other in range(len(seen)):
            while seen[other] <= needs[b, other]:
                seen[other] = _observe(counters, other * SPACING)
                if seen[other] <= needs[b, other]:
                    _give_way()
        if forward:
            prepare_passes(diagonal, work, first[b], end[b], state, at)
            square += forward_pass(rows, first[b], end[b], steps, x, w, uw)
        else:
            backward_pass(rows, first[b], end[b], steps, w, uw)
            project(diagonal, work, first[b], end[b], state, part)
            for k in range(len(part)):
                totals[k] += part[k]
        _publish(counters, member * SPACING, b + 1)
    for k in range(len(sums)):
        sums[k] = totals[k]
    return square
