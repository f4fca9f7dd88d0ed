"""What the candidates that solve with a factorisation share: its price, and how they start."""

import math
from collections.abc import Iterator
from typing import Any

from ...inverse.factorisation import memory_budget
from ...inverse.interface import Forecast, Unaffordable
from ...kernels._jit import EPS
from ..methods.lanczos import Lanczos
from ..methods.method import Method
from ..methods.transforms import ShiftInverted
from ..problem import Task
from . import krylov, prices
from .evidence import Evidence

# Raising the diagonal by this share lets a singular matrix pass as definite. It changes a residual
# by less than its rounding floor.
SLACK = 8 * EPS
# Lanczos steps for one pair: at a shift about as near to the eigenvalues as they are apart, and
# at one that is not.
_STEPS_IF_CLOSE, _STEPS_IF_FAR = 10.0, 20.0
# No sparse factorised solve saves enough to repay its estimate unless the rival needs so many
# products, and so many more for each pair.
_LEAST_PRODUCTS, _LEAST_PER_PAIR = 70.0, 10.0
# The estimate can be this many times too high, for the work and for the memory.
_DOUBT, _MEMORY_DOUBT = 5.0, 3.0
# The share of a rival's work that may be spent on an analysis which will probably be in vain.
_SPECULATION = 0.1
# In units of the problem's size, how far off sigma to factorise if the matrix is singular there.
_NUDGES = 0.0, 1e-11, 1e-9


def lanczos_run(task: Task, forecast: Forecast, close: bool = True) -> krylov.Run:
    steps = _STEPS_IF_CLOSE if close else _STEPS_IF_FAR
    return krylov.cheaper(task, (forecast.solve, forecast.panel_solve), steps)


def forecasts(task: Task, close: bool = True) -> Iterator[float]:
    """A whole solve: from the matrix's size, from the cheap estimate, and from the analysis."""

    def whole(forecast: Forecast) -> float:
        builds = 1 if close else 2  # a far shift has to move
        work = forecast.analysis + builds * forecast.build + lanczos_run(task, forecast, close).work
        return prices.FACTORISED_SETUP + work

    products = _LEAST_PRODUCTS + _LEAST_PER_PAIR * task.wanted.k
    yield prices.FACTORISED_SETUP + products * task.pencil.A.work
    estimate = task.factoriser.estimate()
    if estimate.memory > _MEMORY_DOUBT * memory_budget(task.settings.factor_memory):
        yield math.inf
    if estimate.analysis:
        yield min(whole(estimate), max(whole(estimate) / _DOUBT, estimate.analysis / _SPECULATION))
    try:
        yield task.factoriser.least_build()
        yield whole(task.factoriser.analyse())
    except Unaffordable:
        yield math.inf


def at_sigma(task: Task) -> Any:
    """The factor at the centre of an interior request, or beside it if that is an eigenvalue."""
    sigma, pencil = task.wanted.sigma, task.pencil
    assert sigma is not None
    for nudge in _NUDGES:
        shift = sigma - nudge * (abs(sigma) + pencil.typical)
        if (factor := task.factoriser.factorise(shift, slack=SLACK, definite=False)) is not None:
            return factor
    raise Unaffordable("the shifted matrix is singular at every shift: A and B share a null vector")


def shift_inverted(known: Evidence, factor: Any, task: Task, passed: int = 0) -> Method:
    """Lanczos on the factor's inverse. So many of the locked pairs lie under its shift."""
    forecast, guess = task.factoriser.estimate(), known.unlocked_vectors()
    known.retire()
    transform = ShiftInverted(task, factor, forecast, passed)
    search = Lanczos(task, transform, lanczos_run(task, forecast).wide, guess, known.locked)
    if task.wanted.kind == "lowest" and not factor.negative:  # asking may cost a factorisation
        search.inverse = factor
    return search
