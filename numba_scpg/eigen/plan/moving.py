"""The part of the plan that runs shift-invert Lanczos, and moves its shift closer when it lags."""

from typing import Any

import numpy as np

from ...inverse.interface import Unaffordable
from ...results import Array
from ..methods.lanczos import Lanczos
from ..methods.method import Method, Outlook
from ..methods.transforms import ShiftInverted
from ..problem import Proposal, Task
from ..verdict.judge import Judge, Verdict
from . import costs, shifts
from .trend import HORIZON, Trend

_ON_EIGENVALUE, _STEP_OFF = 1e-12, 1e-6  # of a typical row


class ShiftPlanner:
    """Each of its decisions returns whether a new method has taken over."""

    method: Method
    _may_factorise: bool

    def __init__(self, task: Task) -> None:
        self._task, self._trend = task, Trend()
        self._failed_distance = 0.0  # the next shift keeps this far off, as a closer one failed
        self._stepped_off = False

    def _run(self, method: Method) -> bool:
        self.method, self._trend = method, Trend()
        return True

    def _invert(self, factor: Any, guess: Array | None, locked: Proposal | None = None) -> bool:
        task = self._task
        forecast = task.factoriser.estimate()
        if hasattr(self, "method"):
            self.method.retire()
        wide = costs.shift_inverted(task, forecast)[1]
        return self._run(Lanczos(task, ShiftInverted(task, factor, forecast), wide, guess, locked))

    def _move_closer_if_slow(self) -> bool:
        task, method, forecast = self._task, self.method, self._task.factoriser.estimate()
        now, run = method.outlook, costs.shift_inverted(task, forecast)[0]
        at_stake = min(self._trend.remaining, HORIZON * method.spent)
        # To pass settled pairs takes a verdict on them, and pivoting.
        price = (forecast.build + run) * (2.0 if now.settled else 1.0)
        if method.spent < run or at_stake < price or now.excess <= 1.0:
            return False
        distance = max(2 * now.residual, shifts.least_distance(task, now), self._failed_distance)
        self._failed_distance *= 0.9
        if not self._is_closer(now.value, distance):
            return False
        if now.settled:
            return self._pass_settled(now)
        return self._move(method.proposal(), 0, now.value - distance, distance)

    def _pass_settled(self, now: Outlook) -> bool:
        """A pair cannot be improved once the shift has passed it, so it needs a verdict first."""
        task, method = self._task, self.method
        pairs = method.proposal()._replace(complete=True)
        if isinstance(method, Lanczos):
            pairs = method.corrected(pairs) or pairs
        verdict = Judge(task)(pairs, method.name)
        if not verdict.converged[: now.settled].all():
            return method.name == "factorised" and self._move_closer_to(verdict)
        distance = max(2 * now.residual, shifts.least_distance(task, now), self._failed_distance)
        pairs = Proposal(verdict.values, verdict.vectors)
        return self._move(pairs, now.settled, now.value - distance, distance)

    def _move_closer_to(self, verdict: Verdict) -> bool:
        good = int(verdict.converged.argmin())
        value, pairs = verdict.values[good], Proposal(verdict.values, verdict.vectors)
        distance = max(2 * verdict.residuals[good], 1e-3 * abs(value), verdict.targets[good])
        while self._may_factorise and self._is_closer(value, distance):
            if self._move(pairs, good, value - distance, distance):
                return True
            distance *= 8.0
        return False

    def _step_off(self, verdict: Verdict) -> bool:
        """On an eigenvalue, as zero is of a singular matrix, rounding can drown all the others."""
        shift, typical = self._shift, self._task.pencil.typical
        if self._stepped_off or abs(verdict.values[0] - shift) > _ON_EIGENVALUE * typical:
            return False
        self._stepped_off = True
        pairs = Proposal(verdict.values, verdict.vectors)
        return self._move(pairs, 0, shift - _STEP_OFF * typical, 0.0)

    @property
    def _shift(self) -> float:
        assert isinstance(self.method, Lanczos) and isinstance(self.method.transform, ShiftInverted)
        return self.method.transform.shift

    def _is_closer(self, value: float, distance: float) -> bool:
        return distance < 0.2 * (value - self._shift)

    def _move(self, pairs: Proposal, settled: int, shift: float, distance: float) -> bool:
        """Factorise just under the first pair that lags. It may pass those that have settled."""
        passed = int(np.count_nonzero(pairs.values[:settled] < shift))
        try:
            factor = self._task.factoriser.factorise(shift, slack=shifts.SLACK, definite=not passed)
        except Unaffordable:
            self._may_factorise = False
            return False
        if factor is None or factor.negative != passed:
            self._failed_distance = 8 * distance
            return False
        self._failed_distance = 0.0
        locked = Proposal(pairs.values[:passed], pairs.vectors[:, :passed])
        return self._invert(factor, pairs.vectors[:, passed:], locked)
