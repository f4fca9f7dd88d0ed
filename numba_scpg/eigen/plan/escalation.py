"""When a factorisation pays, and at which shift."""

import math
from collections.abc import Iterator

from ...inverse.factor import Factoriser, Unaffordable
from ...kernels._jit import EPS
from ..methods.search import Measurement, Search

# A forecast is trusted only up to a multiple of the work done so far, as conjugate gradients often
# speed up after a plateau. Ill conditioning, where it may take thousands of passes, shows as a
# residual that stays as large as the eigenvalue itself.
_HORIZON = 3.0
_ILL_CONDITIONED_HORIZON = 16.0
_ILL_CONDITIONED = 0.1
_EXPECTED_SOLVES = 12
# Raising the diagonal by a few rounding errors lets a singular matrix pass as semidefinite.
_SLACK = 64 * EPS


class _Trend:
    """Forecasts the passes still needed from the rate over the latter half of those seen."""

    def __init__(self) -> None:
        self._points: list[tuple[int, float]] = []

    def add(self, passes: int, excess: float) -> None:
        self._points.append((passes, math.log(excess)))

    @property
    def spent(self) -> int:
        return self._points[-1][0] - self._points[0][0]

    @property
    def remaining(self) -> float:
        (then, earlier), (now, left) = self._points[(len(self._points) - 1) // 2], self._points[-1]
        return left * (now - then) / (earlier - left) if earlier > left else math.inf


def _is_ill_conditioned(now: Measurement) -> bool:
    return now.residual > _ILL_CONDITIONED * max(abs(now.value), now.spread)


class Escalation:
    """Watches a search, and holds a factorisation for it from the moment one pays."""

    def __init__(self, factoriser: Factoriser, search: Search, shift: float | None = None) -> None:
        self.factoriser, self._search = factoriser, search
        self.shift = shift  # that of the factor in hand
        self._trend = _Trend()
        self._analysed = False
        self._affordable = True
        self._distance = 0.0  # how far under the value a shift last failed
        self._previous: Measurement | None = None
        self._wandering, self._definite = False, True

    @property
    def plain(self) -> bool:
        """Whether to take plain steps of inverse iteration, which need a shift under the spectrum.

        Near a multiple eigenvalue, a solve turns rounding error into more of its eigenvectors.
        A subspace step cannot tell them apart, and wanders among them without settling.
        """
        return self._wandering and self._definite

    def update(self, now: Measurement) -> bool:
        """Take in an unconverged measurement, and say whether there is a factor to use."""
        self._trend.add(self._search.monitor.passes, now.excess)
        previous, self._previous = self._previous or now, now
        fall = previous.value - now.value
        if self.shift is not None and now.below == previous.below:
            self._wandering |= abs(fall) <= 64 * now.floor and now.residual > 4 * previous.residual
        try:
            if self._affordable and self.shift is None and self._first_pays(now):
                self._factorise_below(now)
            elif self._affordable and self.shift is not None and self._another_pays():
                self._move_closer(now, self.shift, fall)
        except Unaffordable:
            self._affordable = False
        return self.shift is not None

    def _first_pays(self, now: Measurement) -> bool:
        search, trend = self._search, self._trend
        ill_conditioned = _is_ill_conditioned(now)
        passes = min(trend.remaining, _HORIZON * trend.spent)
        if ill_conditioned and trend.remaining > trend.spent:
            passes = _ILL_CONDITIONED_HORIZON * trend.spent
        at_stake = passes * search.pass_cost
        solves = _EXPECTED_SOLVES * search.width
        # A typical factor costs twice its analysis, and a solve 16 products.
        guess = 3.0 * self.factoriser.analysis_cost + solves * 16.0 * search.matrix.work
        if not self._analysed and at_stake < (0.5 if ill_conditioned else 1.3) * guess:
            return False
        self._analysed = True
        factorisation, solve = self.factoriser.costs()
        # Zero is usually a good shift at once; elsewhere it takes a few tries to get close.
        tries = 1.2 if ill_conditioned else 2.5
        return at_stake > tries * factorisation + solves * solve

    def _another_pays(self) -> bool:
        if self._trend.spent < 6:
            return False
        factorisation, solve = self.factoriser.costs()
        step = self._search.width * solve + 3 * self._search.pass_cost + 1e5
        return (
            min(self._trend.remaining - 4, _HORIZON * self._trend.spent) * step
            > 1.5 * factorisation
        )

    def _least_distance(self, now: Measurement) -> float:
        # A shift almost on one eigenvalue would drown the other vectors of a block.
        return max(4 * now.target, 1e-3 * now.spread)

    def _candidates(self, now: Measurement) -> Iterator[float]:
        """Falling shifts, from one residual under the value, with a stop just under zero."""
        distance = max(now.residual, self._least_distance(now))
        if _is_ill_conditioned(now):
            distance = max(distance, 2 * abs(now.value))
        zero = -max(4 * now.floor, 1e-6 * now.spread)
        try_zero = now.value > zero and now.below == 0
        bottom = -math.inf
        if self.factoriser.B is None:
            bottom = self.factoriser.A.gershgorin[0] - self._least_distance(now)
        for _ in range(40):
            shift = max(now.value - distance, bottom)
            if try_zero and shift < zero:
                try_zero = False
                yield zero
            yield shift
            distance *= 8.0

    def _factorise_below(self, now: Measurement) -> None:
        """Begin from a shift that positive pivots show to lie under the whole spectrum."""
        for shift in self._candidates(now):
            if self._try(shift, now.below) or (now.below and self._try(shift, 0)):
                return
            if self._search.monitor.stopped:
                break
        self._affordable = False

    def _move_closer(self, now: Measurement, shift: float, fall: float) -> None:
        falling = 16 * max(fall, 0.0)
        distance = max(min(now.residual, falling), self._least_distance(now), 8 * self._distance)
        distance = max(distance, 1e-4 * (now.value - shift))
        if distance > 0.25 * (now.value - shift):
            self._distance /= 2
        else:
            self._distance = 0.0 if self._try(now.value - distance, now.below) else distance
        self._trend = _Trend()

    def _try(self, shift: float, negative: int) -> bool:
        if not self.factoriser.factorise(shift, negative, _SLACK):
            return False
        self.shift, self._trend, self._definite = shift, _Trend(), negative == 0
        return True
