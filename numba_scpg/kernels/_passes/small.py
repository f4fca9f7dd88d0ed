"""Dense problems in at most three dimensions, where a LAPACK call costs more than the work."""

import math

from .._jit import EPS, Array, kernel

# Below this squared sine, a direction adds more rounding error to a subspace than information.
_DEPENDENT = 1e-9


@kernel
def _form(matrix: Array, basis: Array, a: int, b: int) -> float:
    total = 0.0
    for i in range(3):
        for j in range(3):
            total += basis[a, i] * matrix[i, j] * basis[b, j]
    return total


@kernel
def _rotate(matrix: Array, a: int, b: int, cosine: float, sine: float) -> None:
    for j in range(3):
        first, second = matrix[a, j], matrix[b, j]
        matrix[a, j], matrix[b, j] = cosine * first - sine * second, sine * first + cosine * second


@kernel
def ritz_pairs(small: Array) -> int:
    """Solve ``H v = theta G v`` for G = ``small[0]`` and H = ``small[1]``, both 3 x 3.

    Dependent directions are dropped, and the number left is returned. The rows of ``small[2]``
    receive the G-orthonormal vectors, and the diagonal of ``small[3]`` their values. Jacobi
    rotations get the tiny components right, and those are the step near convergence.
    """
    gram, curvature, basis, reduced = small[0], small[1], small[2], small[3]
    rank = 0
    for new in range(3):
        for j in range(3):
            basis[rank, j] = 1.0 if j == new else 0.0
        for old in range(rank):
            overlap = _form(gram, basis, old, rank)
            for j in range(3):
                basis[rank, j] -= overlap * basis[old, j]
        square = _form(gram, basis, rank, rank)
        if gram[new, new] > 0.0 and square > _DEPENDENT * gram[new, new]:
            for j in range(3):
                basis[rank, j] /= math.sqrt(square)
            rank += 1
    for a in range(rank):
        for b in range(rank):
            reduced[a, b] = _form(curvature, basis, a, b)
    for _ in range(8):
        for a in range(rank):
            for b in range(a + 1, rank):
                off, gap = reduced[a, b], 0.5 * (reduced[b, b] - reduced[a, a])
                if abs(off) > EPS * EPS * abs(gap):
                    tangent = off / (gap + math.copysign(math.hypot(gap, off), gap))
                    cosine = 1.0 / math.sqrt(1.0 + tangent * tangent)
                    first, second = reduced[a, a] - tangent * off, reduced[b, b] + tangent * off
                    _rotate(basis, a, b, cosine, tangent * cosine)
                    _rotate(reduced, a, b, cosine, tangent * cosine)
                    reduced[a, a], reduced[b, b] = first, second
                    reduced[a, b] = reduced[b, a] = 0.0
                    reduced[3 - a - b, a] = reduced[a, 3 - a - b]
                    reduced[3 - a - b, b] = reduced[b, 3 - a - b]
    return rank
