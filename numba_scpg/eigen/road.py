"""The one road that every checked eigenproblem takes: reduce, plan, method, verdict."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..gate.matrix import Symmetric
from ..inverse.multilevel import NO_HINTS, Hints
from ..results import Array
from ..runtime.monitor import Monitor
from ..runtime.threads import Team
from .converge import converge
from .plan.evidence import Evidence
from .plan.itinerary import by_itinerary
from .problem import Pencil, Settings, Task, Wanted
from .reduce import Solver, beside_isolated_rows, from_below, in_cache_order, in_own_units
from .verdict.certificate import certified
from .verdict.judge import Verdict


def solve(
    pencil: Pencil,
    wanted: Wanted,
    guess: Array | None,
    settings: Settings,
    monitor: Monitor,
    rest: Solver | None = None,
    hints: Hints = NO_HINTS,
) -> Verdict:
    """The wanted pairs in the caller's units, the most wanted first.

    `rest` is given the reduced task, in place of `by_plan`.
    """
    # An overflow is a breakdown, which the plan recovers from and no verdict passes.
    with closing(Team(settings.threads)) as team, np.errstate(all="ignore"):
        road = _chained(*_REDUCTIONS, last=rest or by_plan)
        verdict = road(Task(pencil, wanted, guess, settings, monitor, team, hints))
    if len(verdict.values) < wanted.k and wanted.kind != "between":
        raise ValueError(
            f"k={wanted.k} is more than the {len(verdict.values)} finite eigenvalues that the "
            "singular mass matrix leaves: ask for fewer"
        )
    if not verdict.converged.all() and not monitor.stopped:
        remedy = "tol" if settings.method == "auto" else "tol, or leave the method to the solver"
        monitor.stop(f"no method is left that has not stalled, so raise {remedy}")
    return verdict


def _with_certificate(task: Task, solve: Solver) -> Verdict:
    verdict = solve(task)
    if not task.settings.certify:
        return verdict

    def look_beside(found: Verdict) -> Verdict:
        forced = task.sharing(replace(task, settings=task.settings._replace(method="factorised")))
        return converge(forced, Evidence(forced, found))

    return certified(verdict, task, look_beside)


def by_plan(task: Task, search: Solver = converge) -> Verdict:
    """The road from the reductions on."""
    return _with_certificate(task, partial(by_itinerary, solve=search))


def _chained(*stages: Callable[..., Verdict], last: Solver) -> Solver:
    """Each stage is given the rest of the road, as `solve`."""
    return partial(stages[0], solve=_chained(*stages[1:], last=last)) if stages else last


_REDUCTIONS = in_own_units, from_below, beside_isolated_rows, in_cache_order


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
