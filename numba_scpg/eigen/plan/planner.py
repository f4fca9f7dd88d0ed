"""The one loop that chooses a method: at the start, at each review, and after a stall."""

import logging
import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from ...inverse.interface import Unaffordable
from ..methods.method import Method
from ..verdict.judge import Verdict
from . import prices
from .candidate import Candidate, Declined
from .evidence import Evidence

_LOG = logging.getLogger("numba_scpg")
_REVIEW = "on review"
_ON_A_PLATEAU = 1e300  # any other way comes first, but going on is better than giving up

Bidder = TypeVar("Bidder", bound=Hashable)


def cheapest(
    bids: Iterable[tuple[Bidder, Iterator[float]]], standing: dict[Bidder, float]
) -> Bidder | None:
    """Refine whichever forecast leads, until the leader's is final. `standing` gets the figures."""
    offers = {}
    for bidder, forecasts in bids:
        offers[bidder], standing[bidder] = forecasts, next(forecasts, math.inf)
        if standing[bidder] == 0.0:
            return bidder  # nothing can cost less, so the others are not even asked
    while standing and standing[leader := min(standing, key=standing.__getitem__)] < math.inf:
        if (better := next(offers[leader], None)) is None:
            return leader
        standing[leader] = better
    return None


class Plan:
    """Decides which method `known.method` is. `refusal` is why the last candidate could not be."""

    def __init__(self, known: Evidence, kinds: Sequence[type[Candidate]]) -> None:
        self._known, self._unasked = known, iter(kinds)
        self._candidates: list[Candidate] = []
        self._running: Candidate | None = None
        self.refusal: Exception | None = None
        self._last_said = 0

    def open(self, cause: str = "at the start") -> bool:
        """Start the cheapest method. False means that no candidate is left."""
        return self._decide(cause, math.inf)

    def review(self, method: Method) -> bool:
        """Look at the running method's progress, and say whether another has taken its place."""
        known, running = self._known, self._running
        assert running is not None
        if math.isnan(method.outlook.value):
            return False
        known.observe(method.outlook)
        known.trend.add(method.spent, method.outlook.excess)
        if not known.trend.spent or method.outlook.excess <= 1.0:
            return False
        if known.trend.is_stuck and not running.patient:
            known.trend.forgive()
            return self._decide(f"{running.name} has made no headway", _ON_A_PLATEAU)
        remaining = running.remaining(method)
        return remaining > prices.LEAST_SWITCH and self._decide(_REVIEW, remaining)

    def replace(self, what_happened: str, verdict: Verdict | None) -> bool:
        """Go on without a method that stalled or broke down, keeping what `verdict` has passed."""
        running = self._running
        assert running is not None
        running.stalls -= 1
        if verdict is None:
            self._known.retire()
        else:
            self._known.note_stall(verdict)
        return self.open(f"{running.name} {what_happened}")

    def _applicable(self) -> Iterator[Candidate]:
        """Each is made when it is first needed: most small problems need only the first."""
        yield from self._candidates
        asked = self._known.task.settings.method
        for kind in self._unasked:
            if kind.serves(asked) and (candidate := kind(self._known)).applies():
                self._candidates.append(candidate)
                yield candidate

    def _bids(
        self, going_on: float, declined: list[Candidate]
    ) -> Iterator[tuple[Candidate | None, Iterator[float]]]:
        yield None, iter([going_on])
        for candidate in self._applicable():
            if candidate.tries and candidate.stalls and candidate not in declined:
                yield candidate, candidate.forecasts()

    def _decide(self, cause: str, going_on: float) -> bool:
        """Whether a candidate has started. None stands for going on."""
        known, declined = self._known, list[Candidate]()
        while True:
            standing: dict[Candidate | None, float] = {}
            was_blind = not known.has_estimate
            chosen = cheapest(self._bids(going_on, declined), standing)
            if was_blind and known.has_estimate:
                continue  # one forecast has surveyed the spectrum, which the others did not know
            if _LOG.isEnabledFor(logging.INFO) and self._is_news(cause, chosen):
                _LOG.info(self._explanation(cause, chosen, standing))
            if chosen is None:
                return False
            chosen.tries -= 1
            try:
                known.begin(chosen.start())
            except (Declined, Unaffordable, np.linalg.LinAlgError) as reason:
                self.refusal, cause = reason, f"{chosen.name} could not start, as {reason}"
                going_on = going_on if known.method else math.inf
                declined.append(chosen)
            else:
                self._running = chosen
                return True

    def _is_news(self, cause: str, chosen: Candidate | None) -> bool:
        """That a review changed nothing is said only each time the passes have doubled."""
        passes = self._known.task.monitor.passes
        if chosen is None and cause == _REVIEW and passes < 2 * self._last_said:
            return False
        self._last_said = passes
        return True

    def _explanation(
        self, cause: str, chosen: Candidate | None, standing: dict[Candidate | None, float]
    ) -> str:
        task, running = self._known.task, self._known.method and self._running
        action = f"start {chosen.name}" if chosen else "stop, as no way is left"
        if running:
            action = f"switch to {chosen.name}" if chosen else f"go on with {running.name}"
        figures = ", ".join(
            f"{candidate.name if candidate else 'going on'} {work / task.pencil.work:,.0f}"
            for candidate, work in sorted(standing.items(), key=lambda item: item[1])
            if work < _ON_A_PLATEAU
        )
        line = f"pass {task.monitor.passes}, {cause}: {action}"
        if chosen and not standing[chosen]:
            return f"{line}, the first choice for such a request"
        return f"{line} (work left in products, at least: {figures})" if figures else line
