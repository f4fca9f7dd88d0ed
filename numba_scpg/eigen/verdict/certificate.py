"""Show by counting eigenvalues that none was skipped, or go on to those that were."""

from collections.abc import Callable

import numpy as np

from ...inverse.interface import Unaffordable
from ...kernels._jit import EPS
from ...results import Array
from ..problem import Task
from .judge import Verdict

_WIDENING, _MOST_WIDENINGS = 30.0, 2


def certified(verdict: Verdict, task: Task, search_again: Callable[[Verdict], Verdict]) -> Verdict:
    """The verdict with its `bound` and `failure`. The task wants the lowest, or the nearest.

    The bound lies a margin short of the last value, and of any that it cannot be told from. So
    the count also works when k divides a cluster: every copy left out lies past the bound.
    """
    widenings = 0
    try:
        while verdict.converged.all():
            distances = _distances(verdict, task)
            margins = np.maximum(2 * verdict.targets, 8 * verdict.floors) * _WIDENING**widenings
            bound = _clear_of(distances, margins)
            found = int(np.count_nonzero(distances < bound))
            bound, count = _count(task, bound, found)
            if count == found:
                return verdict._replace(bound=bound)
            if count is not None and count > found:
                again = search_again(verdict)
                if not again.converged.all():
                    return _loose(verdict.withheld(), task, "a limit ended the search further in")
                if (_distances(again, task) < distances - verdict.targets).any():
                    verdict = again
                    continue
            widenings += 1  # nothing was found, so rounding in the pivots may be to blame
            if widenings > _MOST_WIDENINGS and margins[-1] > _coarsest_rounding(task):
                return _loose(verdict, task, "the pivots are unreliable")
    except Unaffordable as reason:
        return _loose(verdict, task, str(reason))
    return _loose(verdict, task, "it did not converge")


def _coarsest_rounding(task: Task) -> float:
    A, B, _ = task.pencil
    return A.n * EPS * A.largest / (B.largest if B else 1.0)


def _distances(verdict: Verdict, task: Task) -> Array:
    wanted = task.wanted
    return verdict.values if wanted.kind == "lowest" else abs(verdict.values - wanted.sigma)


def _clear_of(distances: Array, margins: Array) -> float:
    """The highest level under the last distance that keeps its margin from every one."""
    bound = float(distances[-1] - margins[-1])
    while (close := abs(distances - bound) < 0.5 * margins).any():
        bound = float((distances - margins)[close].min())
    return bound


def _count(task: Task, bound: float, expected: int) -> tuple[float, int | None]:
    """The bound, raised if that comes free, and the number of eigenvalues short of it."""
    sigma = task.wanted.sigma
    if task.wanted.kind == "lowest":
        if not expected and (discs := task.pencil.gershgorin_bound) >= bound:
            return discs, 0
        if not expected:
            return bound, int(task.factoriser.factorise(bound) is None)
        return bound, task.factoriser.count_below(bound)
    if bound <= 0.0:
        return 0.0, 0
    assert sigma is not None
    low, high = (task.factoriser.count_below(sigma + side * bound) for side in (-1, 1))
    return bound, None if low is None or high is None else high - low


def _loose(verdict: Verdict, task: Task, failure: str) -> Verdict:
    bound = task.pencil.gershgorin_bound if task.wanted.kind == "lowest" else 0.0
    return verdict._replace(bound=bound, failure=failure)
