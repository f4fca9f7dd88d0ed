"""The accelerated method for one vector on several threads. No result depends on timing."""

import math
import os
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...gate.matrix import Symmetric
from ...kernels._csr.products import Rows
from ...kernels._passes.eigen import choose_ritz_step, goal, residual_shift
from ...kernels._passes.subspace import (
    SUMS,
    prepare_passes,
    project,
    relax,
    take_step,
)
from ...kernels._passes.wavefront import (
    SPACING,
    Schedule,
    backward_rows,
    cut_into_blocks,
    find_needs,
    forward_blocks,
    predicted_length,
    wavefront_pass,
)
from ...results import Array
from ...runtime.monitor import Monitor
from ...runtime.threads import Team
from .passes import AcceleratedSearch

# Rows in a chunk at least, and in a block at most. Long runs stream better from memory, and short
# ones fit thin grids, so a later grain must be clearly better.
_GRAINS = ((8192, 8192), (8192, 256), (512, 256))
_GOOD_EFFICIENCY = 0.6  # past this, shorter runs cost more than they could gain
_LEAST_SPEED_UP = 1.5  # as predicted, which leaves out the traffic between the cores' caches


class Wavefront:
    """The serial passes, exactly, with the threads following one another through the rows."""

    def __init__(
        self, matrix: Symmetric, team: Team, forward: Schedule, backward: Schedule
    ) -> None:
        self._team = team
        self._passes = (matrix.lower, forward, True), (matrix.upper, backward, False)
        self._squares = np.empty(len(forward.owner))

    @classmethod
    def plan(cls, matrix: Symmetric, team: Team) -> "Wavefront | None":
        """None if the order of the rows would keep the threads waiting."""
        best, to_beat = None, _LEAST_SPEED_UP / team.size
        for least_chunk, block in _GRAINS if os.name == "posix" else ():
            schedules = _schedules(matrix, least_chunk, block, team)
            efficiency = min(_efficiency(matrix, each) for each in schedules)
            if efficiency > to_beat:
                best, to_beat = cls(matrix, team, *schedules), 1.1 * efficiency
            if efficiency >= _GOOD_EFFICIENCY:
                break
        return best

    def run(self, work: Array) -> float:
        """Do both passes, and return the squared residual estimate."""
        if self._team.is_alone:
            (lower, blocks, _), (upper, _, _) = self._passes
            forward_blocks(lower, blocks.first, blocks.end, work, self._squares)
            backward_rows(upper, 0, len(upper.start), work)
        else:
            for each in self._passes:
                self._one_pass(*each, work, self._squares)
        with np.errstate(over="ignore"):
            return float(self._squares.sum())

    def _one_pass(self, rows: Rows, schedule: Schedule, forward: bool, *arrays: Array) -> None:
        counters = np.zeros(self._team.size * SPACING, np.int64)
        for lane in range(self._team.size):
            counters[lane * SPACING] = 2 * np.append(schedule.owner == lane, True).argmax()
        self._team.map(lambda t: wavefront_pass(rows, schedule, forward, t, counters, *arrays))


def _schedules(
    matrix: Symmetric, least_chunk: int, block: int, team: Team
) -> tuple[Schedule, Schedule]:
    n, lower = matrix.n, matrix.lower
    blocks = np.empty((n // block + team.size * (n // least_chunk + 1), 2), np.int64)
    count = cut_into_blocks(lower, least_chunk, block, team.size, blocks)
    first, owner = blocks[:count].T.copy()
    end, needs = np.append(first[1:], n), np.full((2, len(first), team.size), -1)
    forward = Schedule(first, end, owner, needs[0])
    block_of = np.repeat(np.arange(len(first), dtype=np.int32), end - first)
    team.map(lambda t: find_needs(lower, forward, block_of, t, needs[1]))
    return forward, Schedule(first[::-1].copy(), end[::-1].copy(), owner[::-1].copy(), needs[1])


def _efficiency(matrix: Symmetric, schedule: Schedule) -> float:
    indptr, first, end = matrix.split.indptr, schedule.first, schedule.end
    costs = indptr[end] - indptr[first] + 8.0 * (end - first)
    return costs.sum() / (schedule.needs.shape[1] * predicted_length(schedule, costs))


class ThreadedSearch(AcceleratedSearch):
    """`eigen_iterations`, with each of its loops shared among a team if the passes can be.

    Sharing only the vector loops loses more between the cores' caches than it gains.
    """

    serial_passes = 0  # those that come first, in case another method then takes over

    def __init__(
        self, matrix: Symmetric, tol: float, random: Array, monitor: Monitor, team: Team
    ) -> None:
        n, shares, self._team = matrix.n, np.arange(team.size + 1, dtype=np.int64), team
        self._even = list(pairwise((n * shares // team.size).tolist()))
        super().__init__(matrix, tol, random, monitor)

    @cached_property
    def _wavefront(self) -> Wavefront | None:
        return Wavefront.plan(self.matrix, self._team)

    def _copying_pays(self) -> bool:
        return super()._copying_pays() and self._wavefront is None

    def _direction(self, wavefront: Wavefront) -> tuple[float, Array]:
        """Find w; return the squared residual estimate and each thread's projection."""
        team, state, work, diagonal = self._team, self.state, self._work, self.matrix.split.diagonal
        at, partial = residual_shift(state), np.empty((team.size, SUMS))
        team.map(lambda t: prepare_passes(diagonal, work, *self._even[t], state, at))
        square = wavefront.run(work)
        team.map(lambda t: project(diagonal, work, *self._even[t], state, partial[t]))
        return square, partial

    def _iterate(self, relative: float, absolute: float, log: Array) -> int:
        if self._passes_done < self.serial_passes or self._wavefront is None:
            return super()._iterate(relative, absolute, log)
        state = self.state
        for done in range(len(log)):
            square, partial = self._direction(self._wavefront)
            log[done] = state["value"], math.sqrt(square)
            if log[done, 1] <= goal(state, relative, absolute):
                return -(done + 1)
            with np.errstate(all="ignore"):  # `relax` rejects a direction that overflowed
                sums = partial.sum(axis=0)
            if relax(sums, state):
                choose_ritz_step(sums, self._small, state)
                self._team.map(lambda t: take_step(self._work, *self._even[t], state))
        return len(log)
