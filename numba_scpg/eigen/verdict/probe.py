"""Whether an eigenvalue other than those found lies under a level, by conjugate gradients on noise.

Let u be an eigenvector of the preconditioned ``A - level B``, orthogonal to the pairs found, whose
eigenvalue is not positive. While every step has positive curvature, the residual's component along
u cannot shrink. So a residual that has fallen far under the size of one entry of the noise shows
that there is no such u, unless the noise missed it by chance. That holds for any positive definite
preconditioner, however stale, and the pairs need not be exact.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...gate.matrix import Symmetric
from ...inverse.interface import Inverse
from ...kernels._csr.products import add_product
from ...kernels._jit import EPS
from ...kernels._sequences.relaxation import relaxed_solve
from ...results import Array
from ..problem import Task
from ..products import recur, times
from ..recurrence import noise
from .judge import Verdict

_CHANCE_OF_MISSING = 1e-4
_MOST_RELAXATION = 1.9


class Finding(NamedTuple):
    """`clear` if nothing lies under the level. Otherwise a vector that does, if one was found."""

    clear: bool
    value: float = math.nan
    vector: Array | None = None


class Probe:
    """Tests levels for one sparse pencil, within a total of so many `steps`."""

    def __init__(self, task: Task, found: Verdict, inverse: Inverse | None, steps: int) -> None:
        from scipy.linalg import get_blas_funcs

        self._task, self._found, self._inverse, self._steps = task, found, inverse, steps
        (A, B, _), dtype = task.pencil, task.pencil.dtype
        self._masses = B.diagonal if B else np.ones(A.n)
        self._X: Array = np.asfortranarray(found.vectors, dtype)
        self._BX = np.asfortranarray(times(B, self._X))
        self._axpy, self._gemv = get_blas_funcs(("axpy", "gemv"), (self._X,))

    def __call__(self, level: float) -> Finding:
        task, found, axpy = self._task, self._found, self._axpy
        (A, B, _), dtype, monitor = task.pencil, task.pencil.dtype, task.monitor
        # The diagonal of A - shift B, for a shift at which that is definite.
        shift = found.values[0] - max(level - found.values[0], found.targets[0])
        diagonal = np.maximum(A.diagonal - shift * self._masses, EPS * A.stiffness + 1e-300)
        precondition = self._inverse.solve if self._inverse else self._relaxation(diagonal, shift)
        weights = diagonal**-0.5  # each row's noise is in proportion to its own size
        r = noise(task.settings.random, A.n, dtype) / weights
        self._remove(r, self._X, self._BX)
        p, z, previous = np.zeros_like(r), np.empty_like(r), math.inf
        while self._steps > 0 and not monitor.stopped:
            self._steps -= 1
            precondition(r, z)
            self._remove(z, self._BX, self._X)
            if not (square := np.vdot(r, z).real) > 0.0:
                break
            p, z, previous = axpy(p, z, a=square / previous), p, square
            recur(A, (1.0, 0.0 if B else -level, 0.0), p, p, z, task.team)
            if B is not None:
                recur(B, (-level, 0.0, 1.0), p, z, z, task.team)
            monitor.note(found.values[0], found.residuals.max(), passes=1)
            if (curvature := np.vdot(p, z).real) <= 0.0:
                return Finding(False, level + curvature / np.vdot(p, times(B, p)).real, p)
            axpy(z, r, a=-square / curvature)
            self._remove(r, self._X, self._BX)
            if np.vdot(np.multiply(r, weights, out=z), z).real <= _CHANCE_OF_MISSING**2:
                return Finding(True)
        return Finding(False)

    def _remove(self, v: Array, tests: Array, directions: Array) -> None:
        """``v -= directions tests' v``."""
        shares = self._gemv(1.0, tests, v, trans=2)
        self._gemv(-1.0, directions, shares, 1.0, v, overwrite_y=True)

    def _relaxation(self, diagonal: Array, shift: float) -> Callable[[Array, Array], None]:
        """Two passes, over-relaxed as suits errors that are as smooth as the last vector found."""
        A, B, _ = self._task.pencil
        assert isinstance(A, Symmetric)
        if isinstance(B, Symmetric) and not B.is_diagonal:
            A = A.derived(A.csr - shift * B.csr)
        x = self._X[:, -1]
        skew = 0.5 * diagonal * x
        add_product(A.upper, 0, A.n, x, skew)
        roughness = math.sqrt(np.vdot(skew, skew / diagonal).real / np.vdot(x, diagonal * x).real)
        steps = min(max(1.0 / (0.5 + roughness), 1.0), _MOST_RELAXATION) / diagonal
        return lambda r, z: relaxed_solve(A.lower, A.upper, steps, r, z)
