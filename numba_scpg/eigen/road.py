"""The one road that every checked eigenproblem takes: reduce, plan, method, verdict."""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

from ..gate.matrix import Symmetric
from ..results import Array
from ..runtime.monitor import Monitor
from ..runtime.threads import Team
from .plan.itinerary import by_itinerary
from .plan.planner import Planner
from .problem import Pencil, Settings, Task, Wanted
from .reduce import Solver, beside_isolated_rows, from_below, in_cache_order, in_own_units
from .verdict.certificate import certified
from .verdict.judge import Judge, Verdict


def solve(
    pencil: Pencil, wanted: Wanted, guess: Array | None, settings: Settings, monitor: Monitor
) -> Verdict:
    """The wanted pairs in the caller's units, the most wanted first."""
    with closing(Team(settings.threads)) as team:
        verdict = _ROAD(Task(pencil, wanted, guess, settings, monitor, team))
    if len(verdict.values) < wanted.k:
        raise ValueError(
            f"k={wanted.k} is more than the {len(verdict.values)} finite eigenvalues that the "
            "singular mass matrix leaves: ask for fewer"
        )
    if not verdict.converged.all() and not monitor.stopped:
        monitor.stop("rounding ended all progress short of the tolerance, so raise tol")
    return verdict


def _with_certificate(task: Task, solve: Solver) -> Verdict:
    verdict = solve(task)
    if not task.settings.certify:
        return verdict
    return certified(verdict, task, lambda found: _converge(task, found=found))


def _converge(task: Task, factor: Any = None, found: Verdict | None = None) -> Verdict:
    """Advance whichever method the plan names, until the verdict on its proposal is good.

    A method may ask to go on from a good verdict, as a precaution, but it can never overrule a
    bad one. A `factor` at a shift under the spectrum is used from the start. With `found`, the
    search is for what those pairs have skipped.
    """
    plan, judge, monitor = Planner(task, factor, found), Judge(task), task.monitor
    del factor  # the plan may drop it for a better one
    best: Verdict | None = None
    while True:
        verdict, stalled = None, plan.stalled
        if plan.method.ready or stalled or monitor.stopped:
            verdict = judge(plan.method.proposal(), plan.method.name, stalled)
            plan.method.review(verdict)
            if verdict.converged.all() and (plan.method.satisfied or stalled or monitor.stopped):
                return verdict
            # The published methods' Rayleigh quotients can rise.
            if best is None or not plan.method.unsteady or verdict.values[0] < best.values[0]:
                best = verdict
            if monitor.stopped or (stalled and not plan.recover(verdict)):
                return best
            if stalled:
                continue
        if not plan.revise(verdict):
            plan.method.advance()


def _chained(*stages: Callable[..., Verdict]) -> Solver:
    """Each stage is given the rest of the road, as `solve`."""
    return partial(stages[0], solve=_chained(*stages[1:])) if stages else _converge


_ROAD = _chained(
    in_own_units, from_below, beside_isolated_rows, in_cache_order, _with_certificate, by_itinerary
)


class Pair(NamedTuple):
    value: float
    vector: Array
    residual: float
    converged: bool


def least_pair(
    matrix: Symmetric, guess: Array | None, settings: Settings, monitor: Monitor
) -> Pair:
    """The lowest pair of a checked matrix, in its own unit, for other solvers."""
    columns = None if guess is None else guess[:, None]
    found = solve(Pencil(matrix), Wanted(), columns, settings, monitor)
    value, residual = found.values[0] / matrix.unit, found.residuals[0] / abs(matrix.unit)
    return Pair(float(value), found.vectors[:, 0], float(residual), bool(found.converged[0]))
