"""How far a dense matrix is from Hermitian, without a temporary of its size."""

from .._jit import EPS, Array, kernel, unsigned

_TILE = 32


@kernel
def compare_triangles(A: Array, limits: Array, one_sided_share: float) -> tuple[int, int]:
    """Count the mirrored entries that differ by more than their own rounding, and by too much.

    Too much is more than the lesser of their rows' `limits`, or `one_sided_share` of that if one
    of the two is zero. NaN counts as too much.
    """
    n, inexact, excessive = len(A), 0, 0
    for top in range(0, n, _TILE):
        for left in range(0, top + 1, _TILE):
            for i in range(unsigned(top), unsigned(min(top + _TILE, n))):
                for j in range(unsigned(left), unsigned(min(left + _TILE, n))):
                    entry, mirror = A[i, j], A[j, i].conjugate()
                    if entry != mirror:
                        difference, limit = abs(entry - mirror), min(limits[i], limits[j])
                        if entry == 0.0 or mirror == 0.0:
                            limit *= one_sided_share
                        inexact += difference > 4.0 * EPS * abs(entry)
                        excessive += not difference <= limit
    return inexact, excessive
