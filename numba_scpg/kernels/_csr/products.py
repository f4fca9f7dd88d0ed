"""Sparse products, and residuals with the rounding error they carry."""

from typing import NamedTuple

from .._jit import EPS, Array, kernel, unsigned, vector_kernel
from .structure import Split


class Rows(NamedTuple):
    """A part of each row of a CSR matrix: row i is the entries ``start[i]:stop[i]``."""

    start: Array
    stop: Array
    indices: Array
    data: Array


@kernel
def opaque_one(positive: int) -> int:
    """The number 1, hidden from LLVM, whose loop unrolling costs a tenth on short rows."""
    return unsigned(min(positive, 1))


@vector_kernel
def dot(x: Array, y: Array) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@kernel
def matvec(indptr: Array, indices: Array, data: Array, x: Array, out: Array) -> None:
    """The sparse product ``out = A x``.

    Parameters
    ----------
    indptr, indices, data : arrays
        The CSR matrix.
    x, out : arrays
        They must not overlap.
    """
    one = opaque_one(len(out))
    for i in range(len(out)):
        total, k, end = 0.0, unsigned(indptr[i]), unsigned(indptr[i + 1])
        while k < end:
            total += data[k] * x[unsigned(indices[k])]
            k += one
        out[i] = total


@kernel
def add_product(rows: Rows, lo: int, hi: int, x: Array, out: Array) -> None:
    """``out += rows @ x`` on rows lo:hi."""
    start, stop, indices, data = rows
    one = opaque_one(hi)
    for i in range(unsigned(lo), unsigned(hi)):
        total, k, end = out[i], unsigned(start[i]), unsigned(stop[i])
        while k < end:
            total += data[k] * x[unsigned(indices[k])]
            k += one
        out[i] = total


@kernel
def shifted_residual(
    A: Split, lo: int, hi: int, shift: float, x: Array, upper: Array, r: Array
) -> tuple[float, float, float, float]:
    """On rows lo:hi, ``r = (A - shift I) x`` and ``upper = triu(A, 1) x``.

    Returns r'r, x'r, x'x and the squared rounding floor of r. A row of m entries contributes
    ``eps sqrt(16 + m) (|A| |x|)_i`` to the floor, as rounding errors add up like a random walk.
    """
    indptr, indices, data, lower_end, upper_start, diagonal = A
    rr = xr = xx = floor = 0.0
    one = opaque_one(hi)
    for i in range(unsigned(lo), unsigned(hi)):
        start, end = indptr[i], indptr[i + unsigned(1)]
        below = above = 0.0
        magnitude = abs(diagonal[i] * x[i])
        k, stop = unsigned(start), unsigned(lower_end[i])
        while k < stop:
            term = data[k] * x[unsigned(indices[k])]
            below, magnitude, k = below + term, magnitude + abs(term), k + one
        k, stop = unsigned(upper_start[i]), unsigned(end)
        while k < stop:
            term = data[k] * x[unsigned(indices[k])]
            above, magnitude, k = above + term, magnitude + abs(term), k + one
        entry = (diagonal[i] - shift) * x[i] + below + above
        upper[i], r[i] = above, entry
        rr += entry * entry
        xr += x[i] * entry
        xx += x[i] * x[i]
        floor += (16.0 + (end - start)) * magnitude * magnitude
    return rr, xr, xx, floor * EPS * EPS
