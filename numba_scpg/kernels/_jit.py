"""The two ways kernels are compiled, and the types they share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

EPS = float(np.finfo(np.float64).eps)

# Numba tests every signed index for wrap-around, so hot loops cast theirs first.
# Never add a signed integer to the result: that makes a float.
unsigned: Any = np.uint64


def _compile(function: Function, fastmath: set[str]) -> Function:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no cache folder is writable: compile in every process
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile on first use, with fused multiply-adds and IEEE NaN and infinity."""
    return _compile(function, {"contract"})


def vector_kernel(function: Function) -> Function:
    """Like `kernel`, but sums may be reordered, without which they cannot use SIMD."""
    return _compile(function, {"contract", "reassoc"})
