"""The ways kernels are compiled, and the types they share."""

import functools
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


# Before it loads cached code, Numba imports its whole compiler, which takes longer than most
# solves. Cached code needs only the runtime. Skipping the rest uses private names, so it is done
# only on the versions where that has been tested.
_QUICK_LOADING_VERSIONS = {(0, 68)}


def _load_quickly(cache: Any, signature: Any, context: Any) -> Any:
    from numba.core.runtime import rtsys

    rtsys.initialize(context)
    with cache._guard_against_spurious_io_errors():
        return cache._load_overload(signature, context)


def _compile(function: Function, fastmath: set[str], **more: bool) -> Function:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    options |= more
    if numba.config.DISABLE_JIT:
        return function
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no cache folder is writable: compile in every process
        compiled = numba.njit(**options)(function)
    else:
        if numba.version_info.short in _QUICK_LOADING_VERSIONS:
            compiled._cache.load_overload = functools.partial(_load_quickly, compiled._cache)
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
