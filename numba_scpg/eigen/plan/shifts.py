"""At which shift to factorise."""

import math
from collections.abc import Iterator
from typing import Any

from ...inverse.interface import Unaffordable
from ...kernels._jit import EPS
from ..methods.method import Outlook
from ..problem import Task
from ..verdict.certificate import gershgorin_bound

# Raising the diagonal by this share lets a singular matrix pass as definite. It changes a residual
# by less than its rounding floor.
SLACK = 8 * EPS
NUDGES = 0.0, 1e-11, 1e-9
_SINGLE_PRECISION = 1e-6  # how far under zero it can leave a null vector


def near_zero(task: Task) -> Iterator[float]:
    """Shifts for a matrix that may be semidefinite."""
    yield max(gershgorin_bound(task), 0.0)
    yield -_SINGLE_PRECISION * task.pencil.typical


def under_the_spectrum(task: Task, now: Outlook, try_zero: bool) -> Iterator[float]:
    """Falling candidates, from as much as is known of the least eigenvalue."""
    if math.isnan(now.value):
        return near_zero(task)
    if now.settled:
        now = Outlook(now.first, 0.0, spread=now.value + now.spread - now.first)
    return falling(task, now, try_zero)


def falling(task: Task, now: Outlook, try_zero: bool) -> Iterator[float]:
    """Shifts from one residual under the value down to Gershgorin's bound, and by way of zero."""
    distance = max(now.residual, least_distance(task, now))
    if now.residual > 0.1 * max(abs(now.value), now.spread):
        distance = max(distance, 2 * abs(now.value))
    bottom = gershgorin_bound(task) - least_distance(task, now)
    for _ in range(60):
        shift = max(now.value - distance, bottom)
        if try_zero and now.value - distance < 0.0:
            try_zero = False
            yield from near_zero(task)
        yield shift
        if shift == bottom or task.monitor.stopped:
            return
        distance *= 8.0


def least_distance(task: Task, now: Outlook) -> float:
    """A shift almost on one eigenvalue would drown the others."""
    spread = now.spread if math.isfinite(now.spread) and task.wanted.k > 1 else 0.0
    return max(1e-9 * abs(now.value), 1e-2 * spread, 64 * EPS * task.pencil.typical)


def first_definite(task: Task, shifts: Iterator[float]) -> Any:
    """The factor at the first shift that positive pivots show to lie under the spectrum, if any."""
    for shift in shifts:
        if (factor := task.factoriser.factorise(shift, slack=SLACK)) is not None:
            return factor
    return None


def at_sigma(task: Task, failures: int = 0) -> Any:
    """The factor at the centre of an interior request, or beside it if that is an eigenvalue."""
    sigma, scale = task.wanted.sigma, task.pencil.typical
    assert sigma is not None
    for nudge in NUDGES[failures:]:
        shift = sigma - nudge * (abs(sigma) + scale)
        if (factor := task.factoriser.factorise(shift, slack=SLACK, definite=False)) is not None:
            return factor
    raise Unaffordable("the shifted matrix is singular at every shift: A and B share a null vector")
