"""The pivoted factorisation: scaling before it, and the checks that follow it."""

import numpy as np
import scipy.sparse as sp

from ...gate.matrix import read_only
from ...kernels._factor.multifrontal import Pencil
from ...kernels._factor.pivoting import Pivoting
from ...kernels._factor.scaling import equilibrate
from ...kernels._factor.tree import Tree
from ...results import Array
from .factor import Substitution
from .limits import Limits, OverBudget
from .numeric import Breakdown, eliminate
from .symbolic import Sizes

# Bounds on the entries of L. The loose one is for when the strict one delays too many pivots.
_STRICT, _LOOSE = 50.0, 1e8
# The backward error, in the scaled matrix's norm, above which solves are refined.
_STABLE = 2e-14
_MOST_REFINEMENTS = 4
_MOST_SCALINGS = 30
# What a step of refinement must leave of any error, at most, for the inertia to be believed.
_CONTRACTION = 0.1


def _equilibrated(matrix: sp.csr_array) -> Array:
    """Scale `matrix` in place, by powers of two so that nothing is rounded. Returns the scales."""
    scales, scratch = np.ones((2, matrix.shape[0]))
    for _ in range(_MOST_SCALINGS):
        if equilibrate(_arrays(matrix), scales, scratch) < 2.0:
            break
    scales = np.ldexp(1.0, np.frexp(scales * 0.5**0.5)[1])
    matrix.data *= scales[matrix.indices]
    matrix.data *= np.repeat(scales, np.diff(matrix.indptr))
    return scales


def _arrays(matrix: sp.csr_array) -> tuple[Array, Array, Array]:
    indices, data = read_only(matrix.indices, np.int32), read_only(matrix.data, np.float64)
    return matrix.indptr.astype(np.int64), indices, data


class Pivoted:
    """Factorises a real symmetric `matrix`, which it overwrites, and solves with it stably.

    Raises Breakdown if the matrix is singular, or if no factorisation passes a trial solve.
    """

    def __init__(self, matrix: sp.csr_array, tree: Tree, sizes: Sizes, limits: Limits) -> None:
        if not np.isfinite(matrix.data).all():
            raise Breakdown
        self._matrix, self._scales = matrix, _equilibrated(matrix)[:, None]
        self._noise = np.random.default_rng(0).standard_normal((matrix.shape[0], 1))
        modest = 4.0 * (sizes.output_bytes + sizes.working_bytes) + 2e7
        try:
            self._factorise(
                tree, sizes, _STRICT, limits._replace(memory=min(modest, limits.memory))
            )
            return
        except OverBudget:
            pass
        try:
            self._factorise(tree, sizes, _LOOSE, limits)
            if self.inertia_is_certain():
                return
        except Breakdown:
            pass
        self.__dict__.pop("_substitute", None)
        self._factorise(tree, sizes, _STRICT, limits)

    def _factorise(self, tree: Tree, sizes: Sizes, bound: float, limits: Limits) -> None:
        n, arrays = len(self._scales), _arrays(self._matrix)
        negatives, partner = np.zeros(n, np.int8), np.full(n, -1, np.int32)
        inverses, none = np.empty((n, 3)), np.empty(0)
        pivoting = Pivoting(none, none, negatives, partner, inverses, bound)
        pencil = Pencil(self._matrix.diagonal(), *arrays, *arrays, 0.0)
        parts = eliminate(tree, pencil, pivoting, sizes, limits)
        rows = np.flatnonzero(partner >= 0)
        pairs = np.stack([rows, partner[rows]], axis=1), inverses[rows]
        self._substitute = Substitution(tree, parts, pairs)
        self.negative = int(negatives.sum())
        self._refinements = self._refinements_needed()

    def _correction(self, columns: Array, x: Array) -> Array:
        residual: Array = columns - self._matrix @ x
        self._substitute(residual, residual)
        return residual

    def _refinements_needed(self) -> int:
        """How many steps of refinement make a trial solve backward stable."""
        b, x, magnitudes = self._noise, np.empty_like(self._noise), abs(self._matrix)
        self._substitute(b, x)
        with np.errstate(all="ignore"):
            for steps in range(_MOST_REFINEMENTS + 1):
                size = (magnitudes @ abs(x) + abs(b)).max()
                if abs(b - self._matrix @ x).max() <= _STABLE * size < np.inf:
                    return steps
                x += self._correction(b, x)
        raise Breakdown

    def inertia_is_certain(self) -> bool:
        """Whether ``I - F^-1 M`` is a contraction, F being the product of the factors.

        Then no matrix between F and M is singular, so the two have the same inertia.
        """
        error = self._noise.copy()
        for step in range(4):
            error += self._correction(np.zeros_like(error), error)
            size = abs(error).max()
            # The first step only turns the noise towards the direction that shrinks least.
            if not size < (_CONTRACTION if step else np.inf):
                return False
            if size < 1e-9:
                break
            error /= size
        return True

    def __call__(self, columns: Array, out: Array) -> None:
        b = columns * self._scales
        self._substitute(b, out)
        for _ in range(self._refinements):
            out += self._correction(b, out)
        out *= self._scales
