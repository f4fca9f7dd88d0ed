"""Eight doubles as one SIMD value, which LLVM maps to whatever registers the machine has.

Numba vectorises long loops only. A block of eigenvectors needs it across a row of eight.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, register_model

from .._prefetch import emit_prefetch

LANES = 8
# Whether the machine has 32 registers of that width. It affects speed, and never a result.
MANY_REGISTERS = "+avx512f" in get_host_cpu_features()
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _row_pointer(context: Any, builder: Any, array_type: Any, array: Any, row: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])


@intrinsic
def load(typing: Any, panel: Any, row: Any) -> Any:
    """Row `row` of a C-ordered float64 array whose last axis has length LANES."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row_pointer(context, builder, panel, *args), align=8)

    return _lanes(panel, types.intp), emit


@intrinsic
def store(typing: Any, panel: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _row_pointer(context, builder, panel, *args[:2]), align=8)

    return types.void(panel, types.intp, _lanes), emit


@intrinsic
def fetch_row(typing: Any, panel: Any, row: Any) -> Any:
    """Start to fetch a row that `load` will soon need."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        emit_prefetch(builder, _row_pointer(context, builder, panel, *args))

    return types.void(panel, types.intp), emit


def _shuffled(builder: Any, value: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), LANES), order)
    return builder.shuffle_vector(value, ir.Constant(_VECTOR, ir.Undefined), mask)


def _repeated(builder: Any, number: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), number, ir.IntType(32)(0))
    return _shuffled(builder, first, [0] * LANES)


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """The same number in every lane."""
    return _lanes(types.float64), lambda context, builder, _, args: _repeated(builder, args[0])


def _call(builder: Any, name: str, args: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(args))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, args)


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``."""
    return _lanes(a, b, c), lambda context, builder, _, args: _call(builder, "fmuladd", args)


@intrinsic
def add_multiple(typing: Any, entry: Any, row: Any, total: Any) -> Any:
    """``entry * row + total``. For a complex `entry`, the lanes are four complex numbers."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not isinstance(entry, types.Complex):
            return _call(builder, "fmuladd", [_repeated(builder, args[0]), *args[1:]])
        real, imaginary = (_repeated(builder, builder.extract_value(args[0], i)) for i in (0, 1))
        swapped = _shuffled(builder, args[1], [lane ^ 1 for lane in range(LANES)])
        turned = builder.fmul(swapped, ir.Constant(_VECTOR, [-1.0, 1.0] * (LANES // 2)))
        term = _call(builder, "fmuladd", [imaginary, turned, builder.fmul(real, args[1])])
        return builder.fadd(term, args[2])

    return _lanes(entry, row, total), emit


@intrinsic
def absolute(typing: Any, a: Any) -> Any:
    return _lanes(a), lambda context, builder, _, args: _call(builder, "fabs", args)


def _binary(name: str, emit: Callable[[Any, Any, Any], Any]) -> Any:
    def operation(typing: Any, a: Any, b: Any) -> Any:
        return _lanes(a, b), lambda context, builder, _, args: emit(builder, *args)

    operation.__name__ = name
    return intrinsic(operation)


add = _binary("add", lambda builder, a, b: builder.fadd(a, b))
subtract = _binary("subtract", lambda builder, a, b: builder.fsub(a, b))
multiply = _binary("multiply", lambda builder, a, b: builder.fmul(a, b))
divide = _binary("divide", lambda builder, a, b: builder.fdiv(a, b))
maximum = _binary(
    "maximum", lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b)
)
