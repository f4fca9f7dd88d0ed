"""The accelerated method for one real vector, on one thread or several."""

import math

import numpy as np

from ..kernels._accelerated import choose_ritz_step, eigen_iterations, goal, residual_shift
from ..kernels._products import Rows, add_product, dot, shifted_residual
from ..kernels._structure import clip_to_rows
from ..kernels._subspace import (
    ITERATION,
    STEPS,
    SUMS,
    UP,
    UW,
    UX,
    VALUE,
    VECTORS,
    P,
    W,
    X,
    prepare_passes,
    project,
    relax,
    take_step,
)
from ..kernels._sweeps import backward_pass, forward_pass
from ..matrix import Symmetric
from ..monitor import Monitor
from ..results import Array
from ..threads import Team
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
        self.state[ITERATION] = 1.0  # no restart falls due
        choose_ritz_step(self._projection, self._small, self.state)
        take_step(work, 0, n, self.state)


class ThreadedSearch(AcceleratedSearch):
    """The same iteration, with each thread making the passes over its own range of rows.

    A thread's passes leave out the entries that cross into another range. Those are added
    between barriers, so the products are exact and the result does not depend on timing.
    """

    def __init__(
        self, matrix: Symmetric, tol: float, random: Array, monitor: Monitor, team: Team
    ) -> None:
        super().__init__(matrix, tol, random, monitor)
        split, n = matrix.split, matrix.n
        self._team = team
        cost = split.indptr + 8 * np.arange(n + 1)
        cuts = np.searchsorted(cost, np.linspace(0, cost[-1], team.size + 1)).tolist()
        self._ranges = list(zip([0, *cuts[1:-1]], [*cuts[1:-1], n], strict=True))
        lower_start, upper_end = np.empty((2, n), np.int64)
        team.map(lambda t: clip_to_rows(split, *self._ranges[t], lower_start, upper_end))
        self._before = self._lower._replace(stop=lower_start)
        self._after = self._upper._replace(start=upper_end)
        self._lower = self._lower._replace(start=lower_start)
        self._upper = self._upper._replace(stop=upper_end)
        self._crossing_before = [_used_rows(self._before, *rows) for rows in self._ranges]
        self._crossing_after = [_used_rows(self._after, *rows) for rows in self._ranges]
        self._partial = np.empty((team.size, SUMS))

    def _sums(self, shift: float) -> tuple[float, float, float, float]:
        vectors = self.x, self.upper_product, self.residual
        parts = self._team.map(
            lambda t: shifted_residual(self.matrix.split, *self._ranges[t], shift, *vectors)
        )
        return tuple(np.sum(parts, axis=0).tolist())

    def _passes(self, member: int) -> float:
        work, (lo, hi) = self._work, self._ranges[member]
        at = residual_shift(self.state)
        prepare_passes(self.matrix.split.diagonal, work, lo, hi, self.state, at)
        add_product(self._before, *self._crossing_before[member], work[X], work[W])
        square = forward_pass(self._lower, lo, hi, work[STEPS], work[X], work[W], work[UW])
        backward_pass(self._upper, lo, hi, work[STEPS], work[W], work[UW])
        return square

    def _project(self, member: int) -> None:
        work, (lo, hi) = self._work, self._ranges[member]
        add_product(self._after, *self._crossing_after[member], work[W], work[UW])
        project(self.matrix.split.diagonal, work, lo, hi, self.state, self._partial[member])

    def _iterate(self, relative: float, absolute: float, log: Array) -> int:
        team, state = self._team, self.state
        for done in range(len(log)):
            log[done] = state[VALUE], math.sqrt(sum(team.map(self._passes)))
            if log[done, 1] <= goal(state, relative, absolute):
                return -(done + 1)
            team.map(self._project)
            with np.errstate(all="ignore"):  # `relax` rejects a direction that overflowed
                sums = self._partial.sum(axis=0)
            if relax(sums, state):
                choose_ritz_step(sums, self._small, state)
                team.map(lambda t: take_step(self._work, *self._ranges[t], state))
        return len(log)


def _used_rows(rows: Rows, lo: int, hi: int) -> tuple[int, int]:
    """The least range that holds every nonempty row among lo:hi."""
    used = np.flatnonzero(rows.stop[lo:hi] > rows.start[lo:hi])
    return (lo + int(used[0]), lo + int(used[-1]) + 1) if len(used) else (lo, lo)
