"""The checked problem ``A x = lambda B x``, and a set of its eigenpairs."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..gate import arguments
from ..gate.matrix import Symmetric, as_symmetric
from ..results import Array
from ..runtime.monitor import Monitor
from .front.smallest import Settings, least_pair

_SINGULAR = 1e-13  # for B scaled to a unit diagonal


class Pairs(NamedTuple):
    """Ascending eigenpairs in the checked matrices' units, with the vectors as rows."""

    values: Array
    vectors: Array
    residuals: Array
    converged: Array
    method: str

    def take(self, which: Any) -> "Pairs":
        return Pairs._make([*(part[which] for part in self[:4]), self.method])

    def joined(self, other: "Pairs") -> "Pairs":
        parts = (np.concatenate(both) for both in zip(self[:4], other[:4], strict=True))
        return Pairs._make([*parts, self.method])


class Pencil(NamedTuple):
    """Checked matrices A and B, the second positive definite or None for the identity."""

    A: Symmetric
    B: Symmetric | None

    @property
    def unit(self) -> float:
        return self.A.unit / (self.B.unit if self.B else 1.0)

    @property
    def is_complex(self) -> bool:
        return self.A.is_complex or bool(self.B and self.B.is_complex)

    def weighted(self, columns: Array) -> Array:
        return self.B.csr @ columns if self.B else columns

    def negated(self) -> "Pencil":
        return Pencil(self.A.negated(), self.B)


def checked_pencil(A: Any, B: Any, name: str, symmetrize: str | None = None) -> Pencil:
    matrix = as_symmetric(A, "A", symmetrize)
    if B is None:
        return Pencil(matrix, None)
    mass = as_symmetric(B, name, symmetrize)
    if mass.n != matrix.n:
        raise ValueError(f"{name} must be {matrix.n} x {matrix.n} like A, not {mass.n} x {mass.n}")
    least = _least_scaled_eigenvalue(mass)
    if least <= _SINGULAR:
        raise ValueError(
            f"{name} must be positive definite, but it is "
            f"{'indefinite' if least < -_SINGULAR else 'singular'}. Remove its massless "
            "coordinates, or use scipy.sparse.linalg.eigsh with a shift sigma"
        )
    return Pencil(matrix, mass)


def _least_scaled_eigenvalue(mass: Symmetric) -> float:
    """The least eigenvalue of B scaled to a unit diagonal, or a bound that settles its sign."""
    diagonal = mass.split.diagonal
    if diagonal.min() <= 0.0:
        return -1.0 if mass.ceiling < 0.0 else 0.0
    scaled = sp.coo_array(mass.csr)
    root = np.sqrt(diagonal)
    scaled.data = scaled.data * (1.0 / (root[scaled.row] * root[scaled.col]))
    matrix = mass.derived(scaled)
    if matrix.gershgorin[0] > _SINGULAR:
        return matrix.gershgorin[0]
    return least_pair(matrix, None, Settings(arguments.random_state(0), tol=1e-4), Monitor()).value


def starting_rows(name: str, x0: Any, pencil: Pencil) -> Array | None:
    if x0 is None:
        return None
    guess, n = arguments.finite_array(name, x0, allow_complex=pencil.is_complex), pencil.A.n
    if guess.ndim not in (1, 2) or len(guess) != n or guess.size == 0:
        raise ValueError(f"{name} must have shape ({n},) or ({n}, j), but has shape {guess.shape}")
    return np.ascontiguousarray(guess.reshape(n, -1).T)
