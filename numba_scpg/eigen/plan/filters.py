"""How to run Lanczos on A itself: with which polynomial, how wide, and at what cost."""

import math
from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..methods.transforms import Direct, Filtered
from ..problem import Task
from ..products import times
from ..recurrence import Survey, coefficients, noise
from . import costs

_SURVEY_STEPS = (12, 24, 48)
# The polynomial reaches cosh of this at the last wanted eigenvalue. A higher degree would only
# amplify what is already wanted, and the second figure keeps the first pair from drowning the last.
_REACH, _MOST_RANGE = 4.2, 9.0
_PRODUCTS_PER_STEP = 20  # that a solve needs at least, where so many steps of a survey were too few
_MOST_DEGREE = 41
_FAR_APART, _FEW_STEPS = 5.0, 50.0


class Choice(NamedTuple):
    """`value` is an upper bound on the least eigenvalue, and `residual` its error."""

    transform: Direct
    wide: bool
    cost: float
    value: float
    residual: float


def choose(task: Task, has_better: Callable[[float, float, float], bool]) -> Choice | None:
    """Survey the spectrum in a few steps, more if they cannot yet tell the wanted end apart.

    Before it takes more, `has_better` is told the least cost, the value and its residual so far.
    If that returns True, the survey ends with no choice.
    """
    direct, pencil, needed = Direct(task), task.pencil, 2 * task.wanted.k + 14
    start = noise(task.settings.random, pencil.n, pencil.dtype)
    if pencil.B is not None:
        start /= np.sqrt(pencil.B.diagonal)
    run = coefficients(
        lambda v, bv: direct.apply(v, bv, np.empty_like(v)), lambda v: times(pencil.B, v), start
    )
    steps: list[tuple[float, float]] = []
    for length in _SURVEY_STEPS:
        for step in islice(run, length - len(steps)):
            steps.append(step)
            task.monitor.passes += 1
            if task.monitor.stopped:
                return Choice(direct, False, 0.0, math.nan, math.inf)
        survey = Survey.of(steps, pencil.n)
        order = np.argsort(-direct.merit(survey.nodes))
        # At least these many eigenvalues lie beyond the next node.
        beyond = np.cumsum(survey.counts[order])
        last = min(int(np.searchsorted(beyond, needed)), len(order) - 1)
        estimate = -float(survey.nodes[-1]), float(survey.residuals[-1])
        if beyond[last] <= 8 * needed or last >= 4 or len(steps) < length:
            break
        if has_better(_PRODUCTS_PER_STEP * length * direct.costs[1], *estimate):
            return None
    if last >= len(order) - 2:
        return Choice(direct, *costs.lanczos(task, direct.costs, len(order))[::-1], *estimate)
    crowding = (beyond[last] / task.wanted.k) ** 0.4
    # A node stands for the eigenvalues up to about halfway to its neighbours. On a two-sided
    # request the next one may be its mirror image, which would leave no gap.
    near, following, far = direct.merit(survey.nodes[order[last : last + 3]])
    gap = max(0.5 * (near - following), direct.two_sided * 0.2 * (near - far))
    marks = np.append(survey.nodes[order[[0, last]]], near - gap)
    return Choice(*_best(task, direct, survey, marks, crowding), *estimate)


def _best(
    task: Task, direct: Direct, survey: Survey, marks: np.ndarray, crowding: float
) -> tuple[Direct, bool, float]:
    """`marks` are the nodes that stand for the first pair and the last, and where to cut."""
    (first, last, cut), nodes = marks, survey.nodes
    margins = survey.residuals[[0, -1]] + 0.01 * (nodes[-1] - nodes[0])
    low, high = nodes[0] - margins[0], cut
    if direct.two_sided:
        low, high = max(low, -abs(cut)), min(nodes[-1] + margins[1], abs(cut))

    def growth(node: float) -> float:
        return math.acosh(max(abs(2 * node - low - high) / (high - low), 1.0 + 1e-9))

    # Lanczos soon removes eigenvalues that lie far apart, where a polynomial would be held back.
    if growth(first) > _FAR_APART * growth(last):
        return direct, False, costs.narrow_lanczos(task, direct.costs[0], _FEW_STEPS)
    steps = min(10.0 * crowding / growth(last), 1e7)  # for one pair, in a block without a filter
    degree = min(_REACH / growth(last), _MOST_RANGE / max(growth(first) - growth(last), 1e-9))
    degree = max(min(int(degree), _MOST_DEGREE), 3) | 1
    filtered, fewer = Filtered(task, -high, -low, degree), 1.3 * steps / degree + 2.0
    # One vector has to tell each eigenvalue from its very next neighbour.
    options = [
        (direct, False, costs.narrow_lanczos(task, direct.costs[0], 1.3 * steps)),
        (filtered, False, costs.narrow_lanczos(task, filtered.costs[0], 1.4 * fewer)),
        (filtered, True, costs.wide_lanczos(task, filtered.costs[1], fewer)),
    ]
    return min(options, key=lambda option: option[2])
