"""The accelerated method on the cubic subproblem, and the check that its answer is global."""

import math

import numpy as np

from ..kernels._csr.products import dot
from ..kernels._passes.cubic import cubic_iterations, cubic_step
from ..kernels._passes.state import CUBIC_STATE, initial_state
from ..kernels._passes.subspace import (
    STEPS,
    SUMS,
    UP,
    UW,
    UX,
    P,
    W,
    X,
    prepare_passes,
    workspace,
)
from ..kernels._random import fill_noise
from ..results import Array
from ..runtime.monitor import Monitor
from ..runtime.rounding import RoundingFloor
from .descent import Point, descend
from .hessians import GramHessian, Hessian

# The probe's right side has entries near 1, so this is about its chance of missing a direction.
_PROBE_RESIDUAL = 1e-3


class CubicRun:
    """The iterate `x` of a cubic problem, its evaluation, and the accelerated passes on it.

    With M = 0 the problem is the linear system ``(A + multiplier I) x = -b``.
    """

    def __init__(
        self,
        A: Hessian,
        b: Array,
        M: float,
        target: float,
        monitor: Monitor,
        multiplier: float = 0.0,
    ) -> None:
        self.A, self.b, self.M, self.target, self.monitor = A, b, M, target, monitor
        self.multiplier, self.rounding = multiplier, 0.0
        self._work = workspace(len(b))
        self._rows = self._work[:, : len(b)]
        self._work[X] = self._work[P] = self._work[UP] = 0.0
        self.x = self._rows[X]
        self._state = initial_state(
            CUBIC_STATE, A._diagonal, A._ceiling, float(abs(b).max()) * 1e-20
        )
        self._sums, self._small = np.empty(SUMS), np.zeros((4, 3, 3))
        self._floor, self._scale = RoundingFloor(), math.sqrt(dot(b, b))
        self._calibration, self._early_estimate = 1.0, 0.0

    def evaluate(self) -> Point:
        x, gradient = self.x, self._rows[W]
        square = dot(x, x)
        if self.M > 0.0:
            self.multiplier = 0.5 * self.M * math.sqrt(square)
        self.rounding = self.A._residual(self.multiplier, x, self._rows[UX], gradient)
        fun = 0.5 * dot(x, gradient) + dot(self.b, x) - self.multiplier * square / 6.0
        gradient += self.b
        norm = math.sqrt(dot(gradient, gradient))
        self._state["value"], self._state["objective"] = -self.multiplier, fun
        # The multiplier carries the rounding error of a sum over all of x.
        error = 2.0**-52 * (4.0 + len(x) ** 0.5 / 4) * self.multiplier * math.sqrt(square)
        floor = self._floor.allowing(norm, self.rounding + error, self._scale)
        return Point(
            fun, norm, math.inf if self._state["negative_curvature"] else max(self.target, floor)
        )

    def advance(self, now: Point) -> None:
        if self._early_estimate:
            self._calibration = 0.7 * self._early_estimate / now.grad_norm
        early = self.monitor.run(
            lambda log: self._iterate(self._calibration * now.target, log),
            32 + min(self.monitor.passes // 8, 96),
            self.A._work,
        )
        self._early_estimate = 0.0 if early is None else float(early[1])

    def _iterate(self, target: float, log: Array) -> int:
        if isinstance(self.A, GramHessian):
            return self._iterate_without_entries(self.A, target, log)
        matrix = self.A.matrix
        return cubic_iterations(matrix.lower, matrix.upper, *self._problem, target, log)

    @property
    def _problem(self) -> tuple[Array, Array, float, Array, Array, Array, Array]:
        return self.A._diagonal, self.b, self.M, self._work, self._state, self._sums, self._small

    def _iterate_without_entries(self, A: GramHessian, target: float, log: Array) -> int:
        """All coordinates step at once (Jacobi), as a Gram matrix has no triangles to pass over."""
        rows, state = self._rows, self._state
        for done in range(len(log)):
            state["relaxation"] = min(state["relaxation"], 1.0)
            prepare_passes(A._diagonal, self._work, 0, len(self.b), state, state["value"])
            rows[W] += rows[UX] + self.b
            log[done] = state["objective"], np.linalg.norm(rows[W])
            if log[done, 1] <= target:
                return -(done + 1)
            rows[W] *= rows[STEPS]
            rows[UW] = 0.5 * (A @ rows[W] - A._diagonal * rows[W])
            cubic_step(*self._problem)
        return len(log)

    def solve(self) -> Point:
        return descend(self.evaluate, self.advance, self.monitor)

    def solve_globally(self, random: Array) -> Point:
        """Converge, and go on along any direction in which ``A + multiplier I`` is negative."""
        while True:
            now = self.solve()
            if not now.converged or self.A._lower_bound() + self.multiplier >= 0.0:
                return now
            probe = self._probe(random)
            if probe is None:
                return now._replace(target=-1.0)
            if not probe._state["negative_curvature"]:
                return now
            self._turn_along(probe)

    def _turn_along(self, probe: "CubicRun") -> None:
        """Minimise over the plane of x and the probe's direction of negative curvature."""
        self._state["iteration"], self._early_estimate = 0.0, 0.0
        # Only its direction counts; short, it cannot be mistaken for a pass that ran away.
        self._rows[W : UW + 1] = probe._rows[X : UX + 1] * (1e-20 * np.linalg.norm(self.x))
        self._rows[P : UP + 1] = self._rows[STEPS] = 0.0
        cubic_step(*self._problem)

    def _probe(self, random: Array) -> "CubicRun | None":
        """Run conjugate gradients on ``A + multiplier I`` from a random right side.

        The residual keeps its part along any negative direction until one has been met, so a small
        residual shows that there is none. Returns None if a limit came first.
        """
        noise = np.empty(len(self.b))
        fill_noise(random, noise)
        length = math.sqrt(dot(self.x, self.x))
        slack = 1e-9 * self.multiplier + (1e3 * self.rounding / length if length else 0.0)
        monitor = self.monitor.inner()
        probe = CubicRun(self.A, noise, 0.0, _PROBE_RESIDUAL, monitor, self.multiplier + slack)
        # Near the hard case x is close to the slowest direction, so the probe is given it.
        probe._rows[X : UX + 1] = self._rows[X : UX + 1] * (
            1e-20 / (self.multiplier * length or 1.0)
        )
        probe._state["value"] = -probe.multiplier
        probe.advance(Point(0.0, math.inf, _PROBE_RESIDUAL))
        finished = probe.solve().converged
        self.monitor.passes += monitor.passes
        if not finished and not self.monitor.stopped:
            self.monitor.stop("the check for negative curvature broke down")
        return probe if finished else None
