"""The ways kernels are compiled, and the types they share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from ._clock import clock

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

EPS = float(np.finfo(np.float64).eps)

# Numba tests every signed index for wrap-around, so hot loops cast theirs first.
# Never add a signed integer to the result: that makes a float.
unsigned: Any = np.uint64


_TESTED_VERSIONS = {(0, 68)}  # of Numba, for the private names that `_compiler` uses


def _dispatcher(function: Function, options: dict[str, Any]) -> Any:
    if numba.version_info.short in _TESTED_VERSIONS:
        from ._compiler.dispatch import Kernel

        return Kernel(function, None, options | {"nopython": True})
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no cache folder is writable: compile in every process
        return numba.njit(**options)(function)


def _compile(function: Function, fastmath: set[str], **more: bool) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    compiled = _dispatcher(function, options | more)
    # The private entry also covers what Numba imports before it looks in the cache.
    entry = "_compile_for_args" if hasattr(compiled, "_compile_for_args") else "compile"
    setattr(compiled, entry, clock.not_counting(getattr(compiled, entry)))
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile on first use, with fused multiply-adds and IEEE NaN and infinity."""
    return _compile(function, {"contract"})


def step_kernel(function: Function) -> Function:
    """Like `kernel`, for a few rows' work. It cannot allocate.

    Passing its arrays and counting references to them would take longer than the step.
    """
    return _compile(function, {"contract"}, _nrt=False, forceinline=True)


def vector_kernel(function: Function) -> Function:
    """Like `kernel`, but sums may be reordered, without which they cannot use SIMD.

    It cannot allocate: threads would contend for the reference counts of the arrays they share.
    """
    return _compile(function, {"contract", "reassoc"}, _nrt=False)
