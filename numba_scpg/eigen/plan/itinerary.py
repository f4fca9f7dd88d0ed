"""Requests that are best met by way of the ends of the spectrum, one or both."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...inverse.interface import Unaffordable
from ..methods.ritz import refined
from ..problem import Proposal, Task, Wanted
from ..products import times
from ..reduce import negated
from ..verdict.certificate import gershgorin_bound
from ..verdict.judge import MOST_OVERLAP, Judge, Verdict
from . import costs, shifts

Solver = Callable[..., Verdict]


def by_itinerary(task: Task, solve: Solver) -> Verdict:
    """`solve` takes a task for the lowest, nearest, next above or largest in magnitude."""
    kind = task.wanted.kind
    if kind == "lowest":
        return solve(task)
    if kind in ("nearest", "above"):
        return _around_sigma(task, solve)
    verdict = None
    if costs.suits_lapack(task) and task.pencil.mass == "definite":
        verdict = solve(task)
    elif kind == "magnitude":
        if (side := _only_end(task)) is not None:
            return _end(task, side, task.wanted.k, solve)
        verdict = _try_directly(task, solve)
    if verdict is not None and (verdict.converged.all() or task.monitor.stopped):
        return verdict
    return _both_ends(task, solve)


def _end(task: Task, top: bool, k: int, solve: Solver) -> Verdict:
    if not top:
        return solve(task.wanting(Wanted("lowest", k)))
    return negated(replace(task, wanted=Wanted("highest", k)), solve)


def _only_end(task: Task) -> bool | None:
    """Whether Gershgorin's discs put the largest magnitudes at the top; None if they cannot say."""
    low, high = task.pencil.A.gershgorin
    return True if low >= -1e-13 * high else False if high <= -1e-13 * low else None


def _try_directly(task: Task, solve: Solver) -> Verdict | None:
    with suppress(Unaffordable):  # the mass matrix's factorisation
        return solve(task)
    return None


def _both_ends(task: Task, solve: Solver) -> Verdict:
    wanted, k = task.wanted, task.wanted.k
    below = k // 2 if wanted.kind == "both" else k
    top = _end(task, True, k - below if wanted.kind == "both" else k, solve)
    if below == 0:
        return top
    bottom = _end(replace(task, guess=None), False, below, solve)
    # Ends that meet have eigenvalues in common, which must not count twice.
    shared = max(below + len(top.values) - task.pencil.n, 0)
    both = bottom.take(slice(below - shared)).joined(top)
    both = both.take(wanted.choose(both.values))
    if not both.converged.all() or bottom.values[-1] < top.values[-1] - 1e6 * both.targets.max():
        return both
    overlaps = both.vectors.conj().T @ times(task.pencil.B, both.vectors)
    if abs(np.triu(overlaps, 1)).max() <= MOST_OVERLAP:
        return both
    with suppress(np.linalg.LinAlgError):
        values, vectors = refined(task.pencil, both.vectors)
        order = wanted.choose(values)
        return Judge(task)(Proposal(values[order], vectors[:, order]), both.method)
    return both.withheld()


def _around_sigma(task: Task, solve: Solver) -> Verdict:
    """A sigma beyond the spectrum asks for an end, where any method may serve."""
    pencil, sigma = task.pencil, task.wanted.sigma
    assert sigma is not None
    if pencil.mass == "semidefinite" or task.settings.method == "factorised":
        return _by_factorising(task, solve)
    if costs.suits_lapack(task):
        return solve(task)
    if task.wanted.kind == "nearest" and sigma > pencil.ratios.max():
        return negated(task, lambda mirror: _around_sigma(mirror, solve))
    if sigma > pencil.ceiling + 1e-6 * pencil.typical:
        return solve(task)
    bottom = 0.0 if costs.may_be_semidefinite(pencil) else gershgorin_bound(task)
    poor_hint = sigma < bottom - 1e-4 * (pencil.typical + abs(bottom))
    iterating = min(costs.multilevel_solve(task), 600.0 * task.wanted.k * pencil.work + 1e7)
    rival = math.inf if costs.is_dense(task) else iterating
    if not poor_hint and costs.factorising_pays(task, rival, True):
        return _by_factorising(task, solve)
    verdict = _end(task, False, task.wanted.k, solve)
    if task.monitor.stopped or (verdict.converged.all() and _are_wanted(verdict, task)):
        return verdict.take(task.wanted.choose(verdict.values))
    return solve(task)


def _by_factorising(task: Task, solve: Solver) -> Verdict:
    """Cholesky's is cheaper, and lets the shift move, so it is tried where it is likely to work."""
    pencil, sigma = task.pencil, task.wanted.sigma
    assert sigma is not None
    likely = sigma <= 0.0 and costs.may_be_semidefinite(pencil)
    if likely or sigma <= gershgorin_bound(task):
        # In a list, so that this frame does not keep a factor that the plan has dropped.
        factors = [None]
        with suppress(Unaffordable):
            factors = [shifts.first_definite(task, iter([sigma]))]
        if factors[0] is not None:
            return solve(task.wanting(Wanted("lowest", task.wanted.k)), factors.pop())
    return solve(task)


def _are_wanted(lowest: Verdict, task: Task) -> bool:
    """Some of the lowest may lie under sigma, so long as none left out could be nearer."""
    inward = lowest.values - task.wanted.sigma
    allowed = max(inward[-1], 0.0) if task.wanted.kind == "nearest" else 0.0
    return bool(-inward[0] <= allowed + lowest.residuals[0] + 8 * lowest.floors[0])
