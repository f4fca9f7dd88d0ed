"""Symmetric over-relaxation, as a fixed preconditioner."""

from .._csr.products import Rows, opaque_one
from .._jit import Array, kernel, unsigned


@kernel
def relaxed_solve(lower: Rows, upper: Rows, steps: Array, r: Array, z: Array) -> None:
    """``z = (D + U)^-1 D (D + L)^-1 r`` for D = diag(1 / steps). `z` may be `r`."""
    n, one = len(steps), opaque_one(len(steps))
    start, stop, indices, data = lower
    for i in range(n):
        total, k, end = r[i], unsigned(start[i]), unsigned(stop[i])
        while k < end:
            total -= data[k] * z[unsigned(indices[k])]
            k += one
        z[i] = steps[i] * total
    start, stop, indices, data = upper
    for back in range(n):
        i = unsigned(n - 1 - back)
        total, first, k = 0.0 * z[i], unsigned(start[i]), unsigned(stop[i])
        while k > first:
            k -= one
            total += data[k] * z[unsigned(indices[k])]
        z[i] -= steps[i] * total
