"""What each way of solving would cost, in matrix entries read: a seed fixes every decision."""

import math

import numpy as np

from ...gate.dense import Dense
from ...gate.matrix import Symmetric
from ...gate.sample import sampled_rows
from ...inverse import multilevel
from ...inverse.factorisation import memory_budget
from ...inverse.interface import Forecast, Unaffordable
from ...runtime.machine import physical_memory
from ..methods import block
from ..methods.lanczos import capacity, fits_panels
from ..problem import Pencil, Task
from ..products import panel_width

_DENSE_ORDER = 100
# Past this spread of the diagonal, the passes' own scaling gains more than Lanczos's cheap steps.
_BADLY_SCALED = 30.0
_CYCLES = 18, 28  # that one vector and a block usually need
_DOUBT, _SPECULATION = 5.0, 0.1
_FACTORISED_OVERHEAD, _MULTILEVEL_OVERHEAD = 1.5e6, 1e7  # the interpreter's share


def suits_lapack(task: Task) -> bool:
    """Whether to find the whole spectrum. Raises if neither that nor a basis would fit."""
    pencil, k = task.pencil, task.wanted.k
    if k == 1 and pencil.B is None and task.wanted.kind == "lowest":
        return False
    dense = pencil.n <= max(_DENSE_ORDER, 6 * block.block_width(k))
    needed = (
        (8 if pencil.dtype is float else 16) * pencil.n * (6 * pencil.n if dense else 4 * k + 40)
    )
    if needed > physical_memory():
        raise ValueError(
            f"k={k} would need {needed / 2**30:.0f} GiB of memory: ask for fewer pairs"
        )
    return dense and pencil.mass != "semidefinite"


def may_be_semidefinite(pencil: Pencil) -> bool:
    """Whether no 2 x 2 minor of A says otherwise."""
    return pencil.A.ceiling >= -1e-7 * pencil.A.largest and pencil.A.diagonal.min() > 0.0


def has_negative_row_sums(A: Symmetric) -> bool:
    """Whether most rows sum to less than zero, as where a potential makes a Laplacian negative.

    Normalising a semidefinite Laplacian does that to at most about half of them.
    """
    rows, owner, entries = sampled_rows(A)
    sums = np.bincount(owner, A.split.data[entries].real, len(rows))
    return bool(np.mean(sums < -1e-6 * A.diagonal[rows]) > 0.56)


def is_well_scaled(pencil: Pencil) -> bool:
    if pencil.B is not None and not pencil.B.is_diagonal:
        return False
    ratios = pencil.ratios
    low = 0.0 if may_be_semidefinite(pencil) else pencil.ceiling
    soft = np.sort(ratios[:: 1 + len(ratios) // 500])
    return bool(ratios.max() - low <= _BADLY_SCALED * (soft[len(soft) // 5] - low))


def narrow_lanczos(task: Task, application: float, steps: float) -> float:
    """A run with one vector a block, where a single pair would take so many `steps`."""
    pencil, k = task.pencil, task.wanted.k
    mass, row = pencil.work - pencil.A.work, pencil.n * (1 + (pencil.dtype is complex))
    count = steps * (1 + 0.4 * math.log(k)) + 2.0 * (k - 1)
    held = min(0.5 * count, 0.75 * capacity(task, False)) + 4
    copies = 0.0 if k == 1 else 0.8 * steps * (application + mass + 0.5 * row * k + 2e4)
    return count * (application + 4 * mass + 0.5 * row * held + 6e4) + copies


def wide_lanczos(task: Task, application: float, steps: float) -> float:
    """The same with a panel a block."""
    pencil, k, width = task.pencil, task.wanted.k, panel_width(task.pencil.dtype)
    if k == 1 or not fits_panels(task):
        return math.inf
    count = 0.9 * steps + 2.6 * k / width
    held = min(0.5 * count, 0.75 * capacity(task, True) / width) + 4
    return count * (application + 7 * (pencil.work - pencil.A.work) + 8 * pencil.n * held + 4e5)


def lanczos(task: Task, applications: tuple[float, float], steps: float) -> tuple[float, bool]:
    """The cost of the better of the two, and whether that is the wide one."""
    narrow = narrow_lanczos(task, applications[0], steps)
    wide = wide_lanczos(task, applications[1], steps)
    return min(narrow, wide), wide < narrow


def shift_inverted(task: Task, forecast: Forecast, close: bool = True) -> tuple[float, bool]:
    """`close` says whether the shift is about as near to the eigenvalues as they are apart."""
    return lanczos(task, (forecast.solve, forecast.panel_solve), 10.0 if close else 20.0)


def least_factorised(task: Task) -> float:
    """No factorised solve costs less, so it need not even be estimated."""
    return (70.0 + 10.0 * task.wanted.k) * task.pencil.A.work + _FACTORISED_OVERHEAD


def factorised(task: Task, close: bool = True, *, exact: bool = False) -> float:
    """A whole factorised solve: from the cheap estimate, or after paying for the analysis."""
    try:
        forecast = task.factoriser.analyse() if exact else task.factoriser.estimate()
    except Unaffordable:
        return math.inf
    if forecast.memory > 3 * memory_budget(task.settings.factor_memory):
        return math.inf
    return (
        _FACTORISED_OVERHEAD
        + forecast.analysis
        + (1 if close else 2) * forecast.build
        + shift_inverted(task, forecast, close)[0]
    )


def factorising_pays(task: Task, rival: float, close: bool) -> bool:
    """The estimate can be several times too high, so a cheap analysis gets the benefit of doubt."""
    estimate = factorised(task, close)
    if estimate >= _DOUBT * rival:
        return False
    if estimate >= rival and task.factoriser.estimate().analysis > _SPECULATION * rival:
        return False
    return factorised(task, close, exact=True) < rival


def _matrix_for_cycles(pencil: Pencil) -> Symmetric | None:
    suits = pencil.dtype is float and pencil.mass == "definite"
    return pencil.A if suits and isinstance(pencil.A, Symmetric) else None


def _cycles(task: Task, forecast: Forecast) -> float:
    pencil, k = task.pencil, task.wanted.k
    if k == 1:
        return forecast.build + _CYCLES[0] * (forecast.solve + pencil.work + 14.0 * pencil.n)
    return forecast.build + _CYCLES[1] * block.step_cost(pencil, k, forecast.panel_solve)


def multilevel_solve(task: Task) -> float:
    if (A := _matrix_for_cycles(task.pencil)) is None or A.work < 1e5:
        return math.inf
    if has_negative_row_sums(A) or (forecast := multilevel.forecast(A)) is None:
        return math.inf
    return _cycles(task, forecast) + _MULTILEVEL_OVERHEAD


def tied_solve(task: Task) -> float:
    """With a cycle that groups only the rows which huge entries tie together."""
    if (A := _matrix_for_cycles(task.pencil)) is None:
        return math.inf
    if (forecast := multilevel.forecast_of_ties(A)) is None:
        return math.inf
    cost = _cycles(task, forecast) + _MULTILEVEL_OVERHEAD
    # It does nothing for a matrix that is stiff for other reasons too, as a factorisation would.
    return cost if factorised(task) > _DOUBT * cost else math.inf


def least_block_solve(task: Task) -> float:
    """A block of passes on a matrix that may be stiff."""
    return 80 * block.step_cost(task.pencil, task.wanted.k)


def is_dense(task: Task) -> bool:
    return isinstance(task.pencil.A, Dense)
