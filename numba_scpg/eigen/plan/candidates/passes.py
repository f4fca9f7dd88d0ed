"""The accelerated passes for one pair. They need no set-up, so they also scout for the others."""

from collections.abc import Iterator

import numpy as np

from ....gate.matrix import Symmetric
from ...methods.method import Method
from ...methods.passes import AcceleratedSearch, ComplexSearch
from ...methods.threaded import ThreadedSearch
from .. import prices
from ..candidate import Candidate

_USUAL_PASSES = 20.0
# A matrix that may be stiff reports back after so many passes: as few as are worth this much work,
# since each look costs the interpreter as much as several passes on a small matrix.
_SCOUTING_PASSES, _SCOUTING_WORK = (4, 16), 400_000
# A matrix looks stiff while the residual is over this share of the Rayleigh quotient, and that is
# under this share of the diagonal.
_STIFF = 0.1
# Progress then slows for a long time yet. So the trend is too hopeful by the first factor, and the
# second takes the place of the usual horizon.
_STIFF_SLOWING, _STIFF_HORIZON = 4.0, 32.0


def stiff_remaining(candidate: Candidate, method: Method) -> float | None:
    """The work that coordinate passes still need, if the matrix looks stiff."""
    known, now = candidate.known, method.outlook
    if not known.semidefinite or known.trend.remaining <= known.trend.spent:
        return None
    if now.residual < _STIFF * max(now.value, now.spread):
        return None
    x, (A, B, _) = method.proposal().vectors[:, 0], known.task.pencil
    mass = np.vdot(x, B.diagonal * x if B else x).real
    if now.value * mass >= _STIFF * np.vdot(x, A.diagonal * x).real:
        return None
    return min(_STIFF_SLOWING * known.trend.remaining, _STIFF_HORIZON * method.spent)


class Passes(Candidate):
    name = method = "accelerated"
    tries, patient = 4, True

    def applies(self) -> bool:
        return self.task.is_single and isinstance(self.task.pencil.A, Symmetric)

    def forecasts(self) -> Iterator[float]:
        yield self.known.at_least_proven(_USUAL_PASSES * prices.PASS * self.task.pencil.work)

    def remaining(self, method: Method) -> float:
        return stiff_remaining(self, method) or super().remaining(method)

    def start(self) -> Method:
        task, known, A = self.task, self.known, self.task.pencil.A
        assert isinstance(A, Symmetric)
        common = A, task.settings.tol, task.settings.random, task.monitor
        scouting = task.settings.method == "auto" and known.semidefinite and not known.has_estimate
        search: AcceleratedSearch
        if A.is_complex:
            search = ComplexSearch(*common)
        elif task.team.size > 1:
            search = ThreadedSearch(*common, task.team)
            search.serial_passes = 2 * _SCOUTING_PASSES[0] * scouting
        else:
            search = AcceleratedSearch(*common)
        if scouting:
            fewest, most = _SCOUTING_PASSES
            search.batch = min(max(_SCOUTING_WORK // A.work, fewest), most)
        search.start(known.vectors())
        return search
