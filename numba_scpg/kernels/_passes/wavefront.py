"""The two coordinate passes on several threads at once, with exactly the serial result.

Rows are cut into chunks, such as the planes of a grid, and each lane takes the same part of every
chunk. A lane's next block of rows is ready once those that it reads are done. Each thread keeps
to one lane, so that little data crosses between cores, but takes a block from another rather than
wait. So one thread can finish the pass alone, with the same result. POSIX only.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .._csr.products import Rows
from .._jit import Array, kernel, step_kernel, unsigned
from .subspace import STEPS, UW, W, X
from .sweeps import backward_pass, forward_pass

SPACING = 16  # between two lanes' counters, which must not share a cache line
_SPINS = 20_000


class Schedule(NamedTuple):
    """Blocks in the order of one pass: their rows, their lane, and what they wait for.

    ``needs[b, t]`` is the last block of lane t that block b reads, or -1.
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
def _claim(typing: Any, counters: Any, index: Any, value: Any) -> Any:
    """Add one to a counter if it still has this value, and say whether it did."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        counter = _counter(context, builder, counters, *args[:2])
        raised = builder.add(args[2], args[2].type(1))
        return builder.extract_value(builder.cmpxchg(counter, args[2], raised, "acquire"), 1)

    return types.boolean(counters, types.intp, types.int64), emit


@intrinsic
def _nap(typing: Any) -> Any:
    """Sleep for a moment. The thread waited for may need this core, and `Team` sees the loss."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        word = ir.IntType(32)
        kind = ir.FunctionType(word, [word])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "usleep"), [word(20)])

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
    """Fill the rows of `blocks` with a first row and a lane, and return how many there are.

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
    """Fill in what one lane's blocks need going forward, and what needs them going backward."""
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


@step_kernel
def _take_block(needs: Array, counters: Array, member: int) -> int:
    """Claim a ready block, from the lane `member` if it has one. -1 once every block is taken."""
    blocks, lanes = needs.shape
    spins = 0
    while True:
        unclaimed = False
        for offset in range(lanes):
            lane = member + offset - (lanes if member + offset >= lanes else 0)
            counter = _observe(counters, lane * SPACING)
            b = counter >> 1
            unclaimed |= b + (counter & 1) < blocks
            ready = b < blocks and counter & 1 == 0
            for other in range(lanes):
                ready = ready and _observe(counters, other * SPACING) >> 1 > needs[b, other]
            if ready and _claim(counters, lane * SPACING, counter):
                return b
        if not unclaimed:
            return -1
        spins += 1
        if spins > _SPINS:
            _nap()


@kernel
def forward_blocks(lower: Rows, first: Array, end: Array, work: Array, squares: Array) -> None:
    """`forward_pass` on each block in turn."""
    for b in range(len(first)):
        squares[b] = forward_pass(lower, first[b], end[b], work[STEPS], work[X], work[W], work[UW])


@kernel
def backward_rows(upper: Rows, lo: int, hi: int, work: Array) -> None:
    backward_pass(upper, lo, hi, work[STEPS], work[W], work[UW])


@step_kernel
def wavefront_pass(
    rows: Rows,
    schedule: Schedule,
    forward: bool,
    member: int,
    counters: Array,
    work: Array,
    squares: Array,
) -> None:
    """One thread's share of `forward_pass`, whose results go in `squares`, or of `backward_pass`.

    A lane's counter is twice its next block, plus one while that is in hand.
    """
    first, end, owner, needs = schedule
    while True:
        b = _take_block(needs, counters, member)
        if b < 0:
            return
        if forward:
            forward_blocks(rows, first[b : b + 1], end[b : b + 1], work, squares[b : b + 1])
        else:
            backward_rows(rows, first[b], end[b], work)
        following = b + 1
        while following < len(owner) and owner[following] != owner[b]:
            following += 1
        _publish(counters, owner[b] * SPACING, 2 * following)
