"""Which method runs first on a task, and when it gives way to another."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from ...inverse.interface import Unaffordable
from ...results import Array
from ..methods.lanczos import Lanczos
from ..methods.method import Outlook
from ..methods.transforms import Direct
from ..problem import Proposal, Task
from ..verdict.judge import Verdict
from . import costs, filters, shifts, starters
from .moving import ShiftPlanner
from .trend import HORIZON

# In place of `HORIZON` on a stiff matrix, which may take thousands of passes.
_STIFF_HORIZON = 32.0
_STIFF = 0.1  # the Rayleigh quotient's share of the diagonal, under which a matrix looks stiff
# A cycle is judged from this look on. It has failed if the value still falls by a factor in this
# range: a steeper fall is that toward a null vector.
_LOOKS_AT_A_CYCLE, _SLIDING = 3, (0.02, 0.95)


class Planner(ShiftPlanner):
    """Holds the method that is running. See `_converge` for `factor` and `found`."""

    def __init__(self, task: Task, factor: Any, found: Verdict | None) -> None:
        super().__init__(task)
        self._is_free = task.settings.method in ("auto", "factorised")
        self._semidefinite = task.wanted.kind == "lowest" and costs.may_be_semidefinite(task.pencil)
        self._may_factorise = self._is_free and task.wanted.kind == "lowest"
        self._cycle: tuple[float, bool] | None = None
        self._cycle_values: list[float] = []
        self._has_ties = False  # which passes cannot move, however poor the cycle is
        self._recoveries = 0
        self._trusted = 0.0  # the work for which the survey's forecast stands, whatever the trend
        if found is not None:
            self._look_beside(found)
        elif factor is not None:
            self._invert(factor, task.guess)
        else:
            try:
                self._open(task.guess)
            except Unaffordable:
                if not task.monitor.stopped:
                    raise
                self._run(Lanczos(task, Direct(task), False, task.guess))  # it takes no step

    def _open(self, guess: Array | None) -> bool:
        task = self._task
        kind, k, forced = task.wanted.kind, task.wanted.k, task.settings.method == "factorised"
        if task.settings.method not in ("scpg", "power") and costs.suits_lapack(task):
            with suppress(np.linalg.LinAlgError):  # B is too nearly singular for LAPACK
                return self._run(starters.dense(task))
        if kind in ("nearest", "above"):
            return self._invert(shifts.at_sigma(task), guess)
        if forced and self._semidefinite and self._factorise(shifts.near_zero(task), guess):
            return True
        single = k == 1 and task.pencil.B is None and kind == "lowest"
        if not self._is_free or (single and not costs.is_dense(task)):
            return self._run(starters.passes(task, guess, self._is_free and self._semidefinite))
        return self._open_by_cost(guess)

    def _open_by_cost(self, guess: Array | None) -> bool:
        """A block's iterations are dear, so the choice is made before any are spent."""
        task, pencil = self._task, self._task.pencil
        plain_mass = pencil.B is None or pencil.B.is_diagonal
        if plain_mass and not costs.is_dense(task):
            if task.wanted.kind == "magnitude" or costs.is_well_scaled(pencil):
                return self._open_by_survey(guess)
        elif task.wanted.kind == "magnitude" or costs.is_dense(task) or pencil.mass != "definite":
            at_stake = math.inf if pencil.mass != "definite" else 150.0 * pencil.work
            if self._semidefinite and self._lean_on_inverse(at_stake, Outlook(), guess):
                return True
            if (method := starters.unfiltered_lanczos(task, guess)) is not None:
                return self._run(method)
        at_stake = costs.least_block_solve(task) if self._semidefinite else 0.0
        if self._lean_on_inverse(at_stake, Outlook(), guess):
            return True
        return self._run(starters.passes(task, guess, False))

    def _open_by_survey(self, guess: Array | None) -> bool:
        def has_better(cost: float, value: float, residual: float) -> bool:
            # Zero needs no survey to be a good shift.
            hopeful = self._semidefinite and value > 0.0
            return hopeful and self._lean_on_inverse(cost, Outlook(value, residual), guess)

        if (choice := filters.choose(self._task, has_better)) is None:
            return True
        now, self._trusted = Outlook(choice.value, choice.residual), 0.8 * choice.cost
        return self._lean_on_inverse(0.75 * choice.cost, now, guess) or self._run(
            Lanczos(self._task, choice.transform, choice.wide, guess)
        )

    @property
    def stalled(self) -> bool:
        return self.method.exhausted or (self.method.may_stall and self._trend.is_flat)

    def revise(self, verdict: Verdict | None) -> bool:
        """Look at the method's progress, and say whether another has taken its place."""
        task, method = self._task, self.method
        if verdict is not None and verdict.undercut:
            task.monitor.passes += 1
            return self._open(starters.witness(task))
        if math.isnan(method.outlook.value):
            return False
        self._trend.add(method.spent, method.outlook.excess)
        if not (self._is_free and self._trend.spent) or task.wanted.kind != "lowest":
            return False
        if method.name == "factorised":
            return self._may_factorise and self._move_closer_if_slow()
        if method.name == "lanczos" and method.spent < self._trusted:
            return False
        trend, now = self._trend, method.outlook
        self._semidefinite &= (
            now.value > -1e-5 * task.pencil.typical if self._semidefinite else False
        )
        at_stake = min(trend.remaining, HORIZON * method.spent)
        if (
            method.name == "accelerated"
            and self._looks_stiff(now)
            and trend.remaining > trend.spent
        ):
            at_stake = min(4 * trend.remaining, _STIFF_HORIZON * method.spent)
        elif method.name == "multilevel":
            return self._review_cycle(at_stake, now)
        return self._lean_on_inverse(at_stake, now)

    def _looks_stiff(self, now: Outlook) -> bool:
        if not self._semidefinite or now.residual < 0.1 * max(now.value, now.spread):
            return False
        x = self.method.proposal().vectors[:, 0]
        A, B, _ = self._task.pencil
        mass = np.vdot(x, B.diagonal * x if B else x).real
        return bool(now.value * mass < _STIFF * np.vdot(x, A.diagonal * x).real)

    def _review_cycle(self, at_stake: float, now: Outlook) -> bool:
        """A good cycle soon settles the value, but a close neighbour may hold up the residual."""
        values, method = self._cycle_values, self.method
        values.append(now.value)
        if len(values) < _LOOKS_AT_A_CYCLE:
            return False
        sliding = _SLIDING[0] * values[-2] < now.value < _SLIDING[1] * values[-2]
        if not sliding or self._has_ties or self._trend.remaining < HORIZON * method.spent:
            return self._lean_on_inverse(at_stake, now)
        return self._lean_on_inverse(10 * at_stake, now) or self._run(
            starters.passes(self._task, method.proposal().vectors, False)
        )

    def _lean_on_inverse(self, at_stake: float, now: Outlook, guess: Array | None = None) -> bool:
        """Go over to a factorisation or a multilevel cycle, if one costs less than `at_stake`."""
        task = self._task
        if not self._may_factorise and not self._semidefinite:
            return False
        if at_stake < (least := costs.least_factorised(task)):
            return False
        zero_is_close = self._semidefinite and not now.value > 20 * now.residual
        cycle, only_ties = self._next_cycle() if zero_is_close else (math.inf, False)
        # Zero is usually a good shift at once; elsewhere it takes a few tries to get close.
        close = zero_is_close or (task.wanted.k == 1 and now.residual < 1e-3 * abs(now.value))
        rival = min(at_stake, cycle)
        if self._may_factorise and cycle > 4 * least and costs.factorising_pays(task, rival, close):
            if now.settled and not zero_is_close and self._pass_settled(now):
                return True
            if self._factorise(
                shifts.under_the_spectrum(task, now, self._semidefinite), self._progress(guess)
            ):
                return True
        if cycle < at_stake and self._semidefinite:
            method = starters.multilevel(task, self._progress(guess), only_ties)
            self._cycle = math.inf if method or only_ties else costs.tied_solve(task), True
            self._has_ties = only_ties
            return self._run(method) if method else self._lean_on_inverse(at_stake, now, guess)
        return False

    def _next_cycle(self) -> tuple[float, bool]:
        """The cost of solving with a cycle that is yet to be tried; whether it groups only ties."""
        if self._cycle is None:
            whole = costs.multilevel_solve(self._task)
            self._cycle = (
                (whole, False) if whole < math.inf else (costs.tied_solve(self._task), True)
            )
        return self._cycle

    def _progress(self, guess: Array | None) -> Array | None:
        return self.method.proposal().vectors if hasattr(self, "method") else guess

    def _factorise(self, candidates: Iterator[float], guess: Array | None) -> bool:
        try:
            factor = shifts.first_definite(self._task, candidates)
        except Unaffordable:
            self._may_factorise = False
            return False
        self._semidefinite &= factor is not None
        return factor is not None and self._invert(factor, guess)

    def recover(self, verdict: Verdict) -> bool:
        """Find a way on for a method that has stalled. False means that there is none."""
        task, method = self._task, self.method
        bad = verdict.take(~verdict.converged)
        rounding = np.maximum(1e-8 * abs(bad.values), 1e4 * bad.floors)
        if not method.exhausted and (bad.residuals > rounding).any():  # a plateau, and not the end
            return self._run(method)
        self._recoveries += 1
        if not self._is_free or self._recoveries > 8 or task.wanted.kind in ("both", "magnitude"):
            return False
        if task.wanted.kind != "lowest":
            on_eigenvalue = bool(
                (abs(verdict.values - task.wanted.sigma) < 1e6 * verdict.floors).any()
            )
            if self._recoveries >= len(shifts.NUDGES) or not (
                on_eigenvalue or method.name == "dense"
            ):
                return False
            return self._invert(shifts.at_sigma(task, on_eigenvalue * self._recoveries), None)
        if method.name == "factorised":
            return self._may_factorise and (
                self._step_off(verdict) or self._move_closer_to(verdict)
            )
        now = Outlook(verdict.values[0], verdict.residuals[0], spread=np.ptp(verdict.values))
        candidates = shifts.falling(task, now, self._semidefinite)
        dear = task.settings.tol == 0.0 and costs.factorised(task) > 30 * method.spent + 1e9
        if self._may_factorise and not dear and self._factorise(candidates, verdict.vectors):
            return True
        if method.name in ("accelerated", "dense") or costs.is_dense(task):
            return False
        return self._run(starters.passes(task, verdict.vectors, False))

    def _look_beside(self, found: Verdict) -> None:
        """Search for what a count has shown to be missing, with `found` locked."""
        task = self._task
        if task.wanted.kind == "lowest":
            spread = max(np.ptp(found.values), 1e-4 * abs(found.values[0]))
            now = Outlook(found.values[0], max(found.targets[0], spread))
            factor = shifts.first_definite(task, shifts.falling(task, now, False))
        else:
            factor = shifts.at_sigma(task)
        if factor is None:
            raise Unaffordable("no shift under the spectrum was found")
        self._invert(factor, None, Proposal(found.values, found.vectors))
