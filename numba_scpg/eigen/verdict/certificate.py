"""Show that nothing lies below an eigenvalue, or find what does."""

from typing import NamedTuple

from ...inverse.factor import Factoriser, Unaffordable
from ...kernels._jit import EPS
from ...results import Array
from ..iteration import converge_to_least
from ..methods.passes import AcceleratedSearch
from ..methods.search import Measurement, Search
from ..plan.escalation import Escalation

_WIDENING = 30.0


class Certificate(NamedTuple):
    """A pair, a bound under the whole spectrum, and why that bound is not tight, if it is not."""

    pair: tuple[Measurement, Array]
    lower_bound: float
    failure: str | None = None
    refined: bool = False


def certify_pair(
    pair: tuple[Measurement, Array], search: Search, factoriser: Factoriser
) -> Certificate:
    """Factorise just under the value; if a pivot is not positive, search again lower down."""
    matrix, monitor = search.matrix, search.monitor
    gershgorin, refined = matrix.gershgorin[0], False
    try:
        while True:
            now = pair[0]
            margin = max(2 * now.target, 8 * now.floor)
            shift, widened = _definite_shift(now.value, margin, factoriser)
            if not widened:
                return Certificate(pair, shift, None, refined)
            again = AcceleratedSearch(matrix, search.tol, search.random, monitor)
            lower = converge_to_least(again, None, Escalation(factoriser, again, shift))
            if lower[0].value < now.value - now.target:
                pair, refined = lower, True
            if not lower[0].converged:
                # Something may lie lower, so the pair in hand no longer counts as the answer.
                pair = pair[0]._replace(target=-1.0), pair[1]
                return Certificate(pair, shift, "a limit ended the search lower down", refined)
            if pair is not lower:  # nothing is lower, so rounding in the pivots was to blame
                rounding = max(_WIDENING**2 * margin, matrix.n * EPS * matrix.largest)
                failure = None if now.value - shift <= rounding else "the pivots are unreliable"
                return Certificate(pair, shift, failure, refined)
    except Unaffordable as reason:
        return Certificate(pair, gershgorin, str(reason), refined)


def _definite_shift(value: float, margin: float, factoriser: Factoriser) -> tuple[float, bool]:
    """The first shift ``value - margin 30^j`` under the spectrum, and whether j > 0."""
    gershgorin = factoriser.A.gershgorin[0]
    if gershgorin >= value - margin:
        return gershgorin, False
    widened = False
    while not factoriser.factorise(value - margin):
        if value - margin < gershgorin - factoriser.A.largest:
            raise Unaffordable("the factorisation failed under Gershgorin's bound")
        margin, widened = _WIDENING * margin, True
    return value - margin, widened
