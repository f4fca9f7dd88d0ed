"""The accelerated method for one real vector."""

import math

import numpy as np

from ...gate.matrix import Symmetric
from ...kernels._csr.products import add_product, dot
from ...kernels._passes.eigen import choose_ritz_step, eigen_iterations, goal
from ...kernels._passes.subspace import (
    STEPS,
    SUMS,
    UP,
    UW,
    UX,
    VECTORS,
    P,
    W,
    X,
    project,
    take_step,
)
from ...results import Array
from ...runtime.monitor import Monitor
from .search import Measurement, Solve, VectorSearch


def workspace(n: int) -> Array:
    """The method's vectors as one allocation, padded so that they fall in different cache sets."""
    return np.empty((VECTORS, n + (72 - n) % 512))


class AcceleratedSearch(VectorSearch):
    """Locally optimal conjugate gradients, preconditioned by two coordinate passes (SSOR)."""

    name = "accelerated"

    def __init__(self, matrix: Symmetric, tol: float, random: Array, monitor: Monitor) -> None:
        super().__init__(matrix, tol, random, monitor)
        n = matrix.n
        self._work = work = workspace(n)
        self.x, self.upper_product, self.residual = work[X, :n], work[UX, :n], work[W, :n]
        self._lower, self._upper = matrix.lower, matrix.upper
        self._projection, self._small = np.empty(SUMS), np.zeros((4, 3, 3))

    def start(self, guess: Array | None) -> None:
        super().start(guess)
        self._work[P : UP + 1] = 0.0
        self._calibration = 1.0  # the passes' residual estimate over the true residual
        self._early_estimate: float | None = None
        self._patience = math.inf

    def measure(self) -> Measurement:
        now = super().measure()
        if now.excess <= 1.0:
            # Going on is a precaution, so it may double the work but no more.
            self._patience = min(self._patience, 2 * self.monitor.passes + 16)
        if self.monitor.passes >= self._patience or now.residual == 0.0:
            return now
        wanted = goal(self.state, self.tol, min(now.target, 4 * now.floor))
        return now._replace(excess=now.residual / (wanted or now.target))

    def advance(self, last: Measurement) -> None:
        if self._early_estimate is not None:
            self._calibration = 0.7 * self._early_estimate / last.residual
        relative = self._calibration * self.tol
        absolute = self._calibration * min(last.target, 4 * last.floor)
        early = self.monitor.run(
            lambda log: self._iterate(relative, absolute, log),
            32 + min(self.monitor.passes // 8, 96),
            self.matrix.work,
        )
        self._early_estimate = None if early is None else float(early[1])

    def _iterate(self, relative: float, absolute: float, log: Array) -> int:
        return eigen_iterations(
            self._lower,
            self._upper,
            self.matrix.split.diagonal,
            self._work,
            self.state,
            self._projection,
            self._small,
            relative,
            absolute,
            log,
        )

    def advance_by(self, solve: Solve, plain: bool) -> None:
        work, n, x, w = self._work, self.matrix.n, self.x, self.residual
        w -= dot(x, w) / dot(x, x) * x
        w[:] = solve(w)
        self.monitor.passes += 1
        if plain:
            x -= w
            x /= math.sqrt(dot(x, x))
            work[P : UP + 1] = 0.0
            return
        w -= dot(x, w) / dot(x, x) * x  # near the eigenvalue, the solve returns mostly x
        work[UW] = work[STEPS] = 0.0
        add_product(self.matrix.upper, 0, n, work[W], work[UW])
        project(self.matrix.split.diagonal, work, 0, n, self.state, self._projection)
        self.state["iteration"] = 1.0  # no restart falls due
        choose_ritz_step(self._projection, self._small, self.state)
        take_step(work, 0, n, self.state)
