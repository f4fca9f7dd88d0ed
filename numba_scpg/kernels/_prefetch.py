"""Asking for memory before it is read. An address past the end of an array does no harm."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# One core alone gets about half of its memory's speed from a single stream that it does not ask
# for in advance. These are the leads, in a matrix's entries and in a panel's rows.
ENTRIES_AHEAD, ROWS_AHEAD = 256, 32
COLUMNS_AHEAD = 64  # entries, for the rows of a panel that they name
# A smaller array stays in the cache, where asking only costs time.
LARGE = 500_000


def emit_prefetch(builder: Any, address: Any) -> None:
    word, byte = ir.IntType(32), ir.IntType(8).as_pointer()
    kind = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [builder.bitcast(address, byte), word(0), word(3), word(1)])


@intrinsic
def fetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to fetch an entry of a C-ordered array, by its flat index."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = context.make_array(array)(context, builder, args[0]).data
        emit_prefetch(builder, builder.gep(data, [args[1]]))

    return types.void(array, types.int64), emit
