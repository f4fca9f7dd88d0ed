"""What every eigenvalue method offers to the loop that drives it, and what they share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from ...gate.matrix import Symmetric
from ...kernels._csr.products import dot, shifted_residual
from ...kernels._passes.eigen import scale_noise
from ...kernels._passes.state import EIGEN_STATE, State, initial_state
from ...kernels._random import fill_noise
from ...results import Array
from ...runtime.monitor import Monitor
from ...runtime.rounding import RoundingFloor

Solve = Callable[[Array], Array]

# The length of the noise added to a unit warm start, which may be the wrong eigenvector exactly.
WARM_NOISE = 0.03


class Measurement(NamedTuple):
    """The state of a search, from freshly computed products.

    Attributes
    ----------
    value, residual, floor, target : float
        The lowest unconverged pair (else the lowest): its Rayleigh quotient, its residual, the
        rounding error of that, and the residual that counts as converged.
    excess : float
        The largest ratio of a residual to what the search aims for, which may be under `target`.
    below : int
        The number of converged pairs under `value`.
    spread : float
        How far above `value` the search's other Ritz values reach.
    """

    value: float
    residual: float
    floor: float
    target: float
    excess: float
    below: int = 0
    spread: float = 0.0

    @property
    def converged(self) -> bool:
        return self.residual <= self.target


class Search(ABC):
    """An iteration toward the lowest eigenpairs of `matrix`. None lies on an isolated row."""

    name: str
    width = 1  # the number of vectors

    def __init__(self, matrix: Symmetric, tol: float, random: Array, monitor: Monitor) -> None:
        self.matrix, self.tol, self.random, self.monitor = matrix, tol, random, monitor
        self.pass_cost = 1.6 * matrix.work  # in entries read

    @abstractmethod
    def start(self, guess: Array | None) -> None:
        """Begin from noise, or from `guess` with a little noise."""

    @abstractmethod
    def measure(self) -> Measurement:
        """Compute the residuals afresh, and note them in the history."""

    @abstractmethod
    def advance(self, last: Measurement) -> None:
        """Do at least one pass, and return when another measurement is worth its cost."""

    def advance_by(self, solve: Solve, plain: bool) -> None:
        """Take one step with `solve` as the preconditioner, straight after a measurement.

        A `plain` step is inverse iteration, with no search over a subspace.
        """
        raise NotImplementedError(f"{self.name} takes no preconditioner")


def draw_start(diagonal: Array, state: State, random: Array, guess: Array | None, x: Array) -> None:
    """Fill the real vector `x` with a unit start that gives every eigenvector a share."""
    fill_noise(random, x)
    typical = scale_noise(diagonal, state, x)
    length = math.sqrt(dot(x, x))
    if guess is not None and (largest := abs(guess).max()) > 0.0:
        guess = guess / largest
        x += guess * (length / WARM_NOISE / math.sqrt(dot(guess, guess)))
        length = math.sqrt(dot(x, x))
    state["survival"] = typical / length
    x *= 1.0 / length


class VectorSearch(Search):
    """A search with one real vector, `x`, of any length but zero."""

    x: Array
    upper_product: Array
    residual: Array
    state: State

    def start(self, guess: Array | None) -> None:
        matrix = self.matrix
        self.floor = RoundingFloor()
        self.state = initial_state(
            EIGEN_STATE, matrix.split.diagonal, matrix.ceiling, matrix.largest
        )
        draw_start(matrix.split.diagonal, self.state, self.random, guess, self.x)

    def _sums(self, shift: float) -> tuple[float, float, float, float]:
        split, n = self.matrix.split, len(self.x)
        return shifted_residual(split, 0, n, shift, self.x, self.upper_product, self.residual)

    def measure(self) -> Measurement:
        value = float(self.state["value"])
        for _ in range(3):
            rr, xr, xx, floor = self._sums(value)
            correction = xr / xx
            value += correction
            square = rr / xx - correction * correction
            if square >= 1e-8 * rr / xx:  # otherwise the subtraction lost too many digits
                break
        self.state["value"] = value
        residual, floor = math.sqrt(max(square, 0.0)), math.sqrt(floor / xx)
        floor = self.floor.allowing(residual, floor, abs(value))
        target = max(self.tol * abs(value), floor, 1e-150 * self.matrix.largest)
        self.monitor.note(value, residual)
        return Measurement(value, residual, floor, target, residual / target)

    def best(self, last: Measurement) -> tuple[Measurement, Array]:
        """The pair to return, with a unit vector."""
        return last, self.x * (1.0 / math.sqrt(dot(self.x, self.x)))
