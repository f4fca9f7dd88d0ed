"""Locally optimal conjugate gradients for one real vector, with an approximate inverse."""

import math

import numpy as np

from ...inverse.interface import Inverse
from ...kernels._passes.preconditioned import project_triple, step_triple, triple_residual
from ...kernels._passes.small import ritz_pairs
from ...results import Array
from ..problem import Proposal, Task
from ..products import recur, share
from ..verdict.judge import Verdict
from .method import Method, Outlook

_UPPER = np.triu_indices(3)


class PreconditionedSearch(Method):
    """The rows of each array are x, the new direction w and the last step p, or their products."""

    name = "multilevel"
    ready = True

    def __init__(self, task: Task, inverse: Inverse, cost: float, start: Array) -> None:
        self._task, self._inverse, (A, B, _) = task, inverse, task.pencil
        self._step_cost = cost + task.pencil.work + 14.0 * A.n
        self._stack = np.zeros((3 if B else 2, 3, A.n + (72 - A.n) % 512))
        self._triples = self._stack[0], self._stack[1], self._stack[2 if B else 0]
        self._x, self._w = self._stack[0, :2, : A.n]
        self._x[:] = start
        self._multiply(0)
        curvature, square = (self._triples[m][0] @ self._stack[0, 0] for m in (1, 2))
        self._stack[:, 0] *= 1.0 / math.sqrt(square)
        self._value, self._small = float(curvature / square), np.zeros((4, 3, 3))
        self._floor, self._caution, self._steps = 0.0, 1.0, 0

    def proposal(self) -> Proposal:
        return Proposal(np.array([self._value]), self._x[:, None])

    def review(self, verdict: Verdict) -> None:
        self._value, target = float(verdict.values[0]), float(verdict.targets[0])
        self._floor = min(target, 4 * float(verdict.floors[0]))
        if self._steps and not verdict.converged[0]:
            self._caution = min(
                1.0, target / (self._task.settings.tol * abs(self._value) or target)
            )
            self._multiply(0)  # the carried products have drifted
            self._stack[:, 2] = 0.0
        residual = float(verdict.residuals[0])
        self.outlook = Outlook(self._value, residual, residual / target)

    def advance(self) -> None:
        task = self._task
        early = task.monitor.run(self._iterate, 4, int(self._step_cost))
        self.ready = early is not None or self._steps % 48 == 0

    def _over_rows(self, kernel: object, *args: object) -> list:
        team, n = self._task.team, len(self._x)
        return team.map(lambda t: kernel(*args, *share(team, n, t)))  # type: ignore[operator]

    def _multiply(self, row: int) -> None:
        n, (A, B, _) = len(self._x), self._task.pencil
        x = self._stack[0, row, :n]
        for matrix, products in zip((A, B), self._stack[1:], strict=False):
            assert matrix is not None
            recur(matrix, (1.0, 0.0, 0.0), x, x, products[row, :n], self._task.team)

    def _iterate(self, log: Array) -> int:
        tol = self._caution * self._task.settings.tol
        for done in range(len(log)):
            rr, bb = np.sum(self._over_rows(triple_residual, *self._triples, self._value), axis=0)
            residual, aim = math.sqrt(rr / bb), max(0.9 * tol * abs(self._value), self._floor)
            log[done] = self._value, residual
            self.outlook = Outlook(self._value, residual, residual / (aim or 1e-300))
            if residual <= aim and not self.ready:
                return -(done + 1)
            self.ready = False
            self._inverse.solve(self._w, self._w)
            self._multiply(1)
            self._step()
        return len(log)

    def _step(self) -> None:
        small, team, n = self._small, self._task.team, len(self._x)
        sums = np.empty((team.size, 12))
        team.map(lambda t: project_triple(*self._triples, self._value, *share(team, n, t), sums[t]))
        for matrix, entries in zip(small, sums.sum(axis=0).reshape(2, 6), strict=False):
            matrix[_UPPER] = matrix.T[_UPPER] = entries
        least = small[3].diagonal()[: ritz_pairs(small)].argmin()
        self._value += float(small[3, least, least])
        for triple in self._stack:
            self._over_rows(step_triple, triple, *small[2, least].tolist())
        self._steps += 1
        self.spent += self._step_cost
