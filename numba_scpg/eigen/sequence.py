"""What is carried from one matrix of a sequence to the next, and when it is still to be believed.

It sits on the road after the reductions, and assumes nothing about the next task: the vectors
and the inverse only speed a search, and every claim that they led to the lowest pairs is checked
against the new entries.
"""

import logging
import math
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np

from ..gate.matrix import Symmetric
from ..inverse.factorisation import Factor, Factoriser, Ordering
from ..inverse.interface import Forecast
from ..inverse.multilevel import Multilevel
from ..results import Array
from ..runtime.threads import Team
from .converge import converge
from .methods.dense import is_small
from .plan.candidates.carried import Carried, Kept
from .plan.evidence import Evidence
from .problem import Pencil, Task
from .ritz import refined
from .road import by_plan
from .verdict.anchor import Anchor
from .verdict.judge import Verdict
from .verdict.probe import Finding, Probe

_LOG = logging.getLogger("numba_scpg")

_SOLUTIONS = 3  # their span follows a smooth path to second order
_RETREAT = 3.0  # the factor on a level's height over the pairs, once another proves to lie under it
_LEAST_GAP = 1000.0  # in residuals. Under this, the last pair is taken to be one of a cluster
_PROBING = (
    3,
    60,
)  # a probe's steps, at most: so many for each pass of a fresh solve, and so many more
# The solves that an anchor must serve to repay its probe: with an inverse, and with only passes.
_REPAID = 1, 3
# After one that did not, the solves before the next is tried, and the factor for each further time.
_PAUSE, _LONGER, _LONGEST_PAUSE = 8, 4, 128
_CYCLES_TO_BUILD = 20.0  # what a hierarchy costs


def _margin(verdict: Verdict) -> float:
    """How far the values may be from eigenvalues."""
    return float(np.maximum(2 * verdict.targets, 8 * verdict.floors).max())


class _Span:
    """The span of the last few solutions, in which the next one nearly lies."""

    def __init__(self) -> None:
        self._basis: Array = np.empty((0, 0))

    def fits(self, task: Task) -> bool:
        return (len(self._basis), self._basis.dtype) == (task.pencil.n, task.pencil.dtype)

    def add(self, vectors: Array) -> None:
        from scipy.linalg import qr

        n, k = vectors.shape
        older = self._basis[:, : (_SOLUTIONS - 1) * k]
        basis = np.empty((n, k + older.shape[1]), vectors.dtype, order="F")
        basis[:, :k] = vectors
        if older.size:
            basis[:, k:] = older
            basis = qr(basis, overwrite_a=True, mode="economic", check_finite=False)[0]
            basis[:, :k] = vectors  # whose tiny entries matter on huge rows
        self._basis = basis

    def lowest(self, pencil: Pencil, k: int) -> tuple[float, Array]:
        """An upper bound on eigenvalue k, and the first k Ritz vectors."""
        try:
            values, vectors = refined(pencil, self._basis)
        except np.linalg.LinAlgError:
            return math.inf, self._basis[:, :k]
        return float(values[k - 1]), vectors[:, :k]


class Sequence:
    """Solves each reduced task with what the earlier ones have left."""

    def __init__(self) -> None:
        self._ordering: Ordering | None = None
        self._forget()

    def _forget(self) -> None:
        self._span, self._k, self._fresh_passes = _Span(), 0, 0
        self._kept: Kept | None = None
        self._team = Team(1)  # the one that the inverse was built with
        self._fewest_passes, self._wasted_passes = math.inf, 0.0
        self._anchor: Anchor | None = None
        self._served, self._height = 0, math.inf
        self._pause, self._next_pause = 0, _PAUSE

    def __call__(self, task: Task) -> Verdict:
        factoriser, pencil = task.factoriser, task.pencil
        if not isinstance(factoriser, Factoriser):
            self._forget()
            return by_plan(task)
        if self._ordering is not None:
            factoriser.adopt(self._ordering)
        follows = task.wanted.kind == "lowest" and pencil.mass == "definite"
        follows = follows and pencil.n > _SOLUTIONS * task.wanted.k and not is_small(task)

        def search(part: Task, known: Evidence | None = None) -> Verdict:
            """The itinerary may ask for other parts of the spectrum on its way."""
            return self._follow(task) if follows and part is task else converge(part, known)

        with ExitStack() as stack:
            if self._team.size > 1:
                stack.enter_context(closing(self._team.reopened()))
            verdict = by_plan(task, search)
        self._ordering = factoriser.ordering()
        return verdict

    def _follow(self, task: Task) -> Verdict:
        if self._span.fits(task) and self._k == task.wanted.k:
            self._pause = max(self._pause - 1, 0)
            verdict = self._from_the_last(task)
        else:
            self._forget()
            verdict = self._afresh(task, task.guess, "nothing is carried over")
        if np.isfinite(verdict.residuals).all():
            self._span.add(verdict.vectors)
            self._k = task.wanted.k
        return verdict

    def _from_the_last(self, task: Task) -> Verdict:
        ceiling, vectors = self._span.lowest(task.pencil, task.wanted.k)
        bound = self._anchor.bound(task.pencil, ceiling) if self._anchor else -math.inf
        if bound <= ceiling:
            self._weigh_anchor()
        if self._kept is not None and self._is_worn(self._kept):
            return self._afresh(
                task, self._safe(task, vectors), "a new inverse will repay its cost"
            )
        if self._kept is None and self._pause:
            return self._afresh(task, self._safe(task, vectors), "the changes exceed the gap")
        known = Evidence(replace(task, guess=vectors))
        known.carried = Carried(vectors, self._kept)
        verdict = self._search(task.sharing(known.task), known)
        if task.monitor.stopped and not verdict.converged.all():
            return verdict
        if not verdict.converged.all():
            return self._afresh(task, None, "the old vectors did not converge")
        if verdict.values[-1] + _margin(verdict) < bound:
            self._served += 1
            _LOG.info("the change is too small for another eigenvalue to have crossed")
            return verdict
        probe = self._probe(task, verdict)
        finding = Finding(True) if self._drop_anchor(task, verdict, probe) else None
        finding = finding or probe(verdict.values[-1] - _margin(verdict))
        if finding.clear:
            _LOG.info("a probe from noise shows that no eigenvalue has crossed")
            return verdict
        if task.monitor.stopped:
            return verdict.withheld()
        lower = None if finding.vector is None else self._safe(task, finding.vector[:, None])
        return self._afresh(task, lower, "another eigenvalue may have crossed")

    @staticmethod
    def _safe(task: Task, vectors: Array) -> Array | None:
        """Only the passes for one pair make up for a warm start's small share of noise."""
        return vectors if task.is_single else None

    def _afresh(self, task: Task, guess: Array | None, cause: str) -> Verdict:
        _LOG.info("solving afresh, as %s", cause)
        self._kept, before = None, task.monitor.passes
        task = task.sharing(replace(task, guess=guess))
        verdict = self._search(task, Evidence(task))
        self._fresh_passes = max(self._fresh_passes, task.monitor.passes - before)
        if verdict.converged.all() and self._anchor is None and not self._pause:
            self._drop_anchor(task, verdict, self._probe(task, verdict))
        return verdict

    def _search(self, task: Task, known: Evidence) -> Verdict:
        """Converge, and keep the inverse that the last method leant on."""
        verdict = converge(task, known)
        inverse = known.method.inverse if known.method else None
        if inverse is not None and inverse is self._kept:
            self._fewest_passes = min(self._fewest_passes, task.monitor.passes or math.inf)
            self._wasted_passes += max(task.monitor.passes - self._fewest_passes - 1, 0)
            return verdict
        self._kept, self._fewest_passes, self._wasted_passes = None, math.inf, 0.0
        if isinstance(inverse, Factor):
            costs, is_complex = task.factoriser.estimate(), task.pencil.dtype is complex
            self._kept = Kept("factorised", inverse, costs, is_complex)
        elif isinstance(inverse, Multilevel):
            costs = Forecast(
                0.0, _CYCLES_TO_BUILD * inverse.cost, inverse.cost, inverse.panel_cost, 0.0
            )
            self._kept, self._team = Kept("multilevel", inverse, costs, False), task.team
        return verdict

    def _is_worn(self, kept: Kept) -> bool:
        """Whether its ageing has already cost as much as solving afresh would."""
        fresh = kept.costs.build + self._fresh_passes * kept.costs.solve
        return self._wasted_passes * kept.costs.solve > fresh

    def _probe(self, task: Task, verdict: Verdict) -> Probe:
        assert isinstance(task.pencil.A, Symmetric)
        steps = _PROBING[0] * self._fresh_passes + _PROBING[1]
        return Probe(task, verdict, self._kept and self._kept.inverse, steps)

    def _drop_anchor(self, task: Task, verdict: Verdict, probe: Probe) -> bool:
        """Find a level in the gap over the pairs, if one is due. True shows them the lowest."""
        self._anchor = None
        if self._pause:
            return False
        last, least = float(verdict.values[-1]), _LEAST_GAP * _margin(verdict)
        height, growth = min(self._height, max(task.pencil.typical, 2 * least)), 2.0
        while height > least:
            if (finding := probe(last + height)).clear:
                self._anchor = Anchor(task.pencil, last + height)
                self._served, self._height = 0, growth * height
                return True
            if finding.vector is None:
                break
            height, growth = (finding.value - last) / _RETREAT, 1.0
        self._rest()
        return False

    def _weigh_anchor(self) -> None:
        """The matrices have moved beyond its reach."""
        if self._anchor is None:
            return
        self._anchor = None
        if self._served >= _REPAID[self._kept is None]:
            self._next_pause = _PAUSE
        else:
            self._rest()

    def _rest(self) -> None:
        self._pause, self._height = self._next_pause, math.inf
        self._next_pause = min(_LONGER * self._next_pause, _LONGEST_PAUSE)
