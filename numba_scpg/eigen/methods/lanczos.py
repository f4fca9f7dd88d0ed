"""Thick-restart Lanczos on a transform of the pencil, with one vector or a panel to a block."""

import math

import numpy as np

from ...kernels._jit import EPS
from ...results import Array
from ..problem import Proposal, Task
from ..products import panel_width
from ..recurrence import noise
from ..verdict.judge import Verdict
from . import method
from .copies import may_lack_copies
from .krylov import KrylovBasis, PanelBasis, VectorBasis
from .method import Method, Outlook
from .ritz import refined
from .transforms import Transform

_MOST_SETBACKS = 6
_SMALL_BASIS = 16e6  # bytes, under which a roomier basis costs nothing that matters


def capacity(task: Task, wide: bool) -> int:
    """The vectors that a basis holds before it is restarted."""
    k, n, width = task.wanted.k, task.pencil.n, panel_width(task.pencil.dtype)
    if not wide:
        return 2 * k + (40 if task.pencil.work > 100 * n else 20)
    return width * (-(-2 * k // width) + (8 if 64 * 12 * n < _SMALL_BASIS else 4))


def fits_panels(task: Task) -> bool:
    roomy = task.pencil.n >= 2 * capacity(task, True) + task.wanted.k
    return roomy and len(task.pencil.ratios) == task.pencil.n and task.pencil.mass == "definite"


class Lanczos(Method):
    """Pairs may be *locked*: set aside as found, so that a new run is kept orthogonal to them.

    That removes eigenvalues so dominant that their rounding error would drown the others, and it
    lets a run from fresh noise find further copies of a repeated one.
    """

    may_stall = False

    def __init__(
        self,
        task: Task,
        transform: Transform,
        wide: bool,
        guess: Array | None,
        locked: Proposal | None = None,
    ) -> None:
        self._task, self.transform, self.name = task, transform, transform.name
        self._floor, self._caution = 32 * EPS * task.pencil.typical, 0.5
        self._setbacks, self._rejected = 0, np.full(1, math.inf)
        self._verdict: Verdict | None = None
        nothing = Proposal(np.empty(0), np.empty((task.pencil.n, 0), task.pencil.dtype))
        self._begin(locked or nothing, guess, wide)

    def _begin(self, locked: Proposal, guess: Array | None, wide: bool) -> None:
        task, self._locked, self.wide = self._task, locked, wide and fits_panels(self._task)
        self.__dict__.pop("_basis", None)  # before its successor is allocated
        width = panel_width(task.pencil.dtype) if self.wide else 1
        size = min(capacity(task, self.wide), task.pencil.n)
        kind = PanelBasis if self.wide else VectorBasis
        self._basis: KrylovBasis = kind(task, locked.vectors, size // width)
        self._projected: Array = np.zeros((size + width, size), task.pencil.dtype)
        self._blocks = self._coupled = self._restarts = 0
        self._pairs: Proposal | None = None
        self._ritz, self._need = (np.empty(0), np.empty((0, 0))), 0
        self._complete = self._at_limit = self.ready = False
        self._last_excess = math.inf
        # An inverse gets an early look, for dominant pairs. Otherwise there is nothing to see yet.
        lacking = task.wanted.k - len(locked.values)
        self._due = -(-lacking // width) + (2 if self.wide else 5)
        if self.transform.purifies_start and lacking > 1:
            self._due = 1 if self.wide else 3
        self._start(guess)

    def _start(self, guess: Array | None) -> None:
        basis, start = self._basis, self._basis.block(0)
        start[...] = basis.noise()
        if guess is not None:
            guess = guess / np.maximum(abs(guess).max(axis=0), 1e-300)
            mixing = noise(self._task.settings.random, (guess.shape[1], *start.shape[1:]), float)
            if (length := np.linalg.norm(warm := guess @ mixing)) > 0.0:
                start += warm * (np.linalg.norm(start) / method.WARM_NOISE / length)
        basis.orthonormalise(0, 0)
        # Noise on penalised or massless rows would stay in every Ritz vector, to within rounding.
        if self.transform.purifies_start and not basis.used_up:
            self._apply(start, start)
            basis.orthonormalise(0, 0)

    def _apply(self, block: Array, out: Array) -> None:
        self.transform.apply(block, self._basis.weigh(block), out)

    def _step_cost(self) -> float:
        task, basis = self._task, self._basis
        held = task.pencil.n * (self._blocks + 4) * (1 + (task.pencil.dtype is complex))
        mass = task.pencil.work - task.pencil.A.work
        if basis.width == 1:
            return self.transform.costs[0] + 4 * mass + 0.5 * held + 3e4
        return self.transform.costs[1] + 7 * mass + 10 * held + 1.5e5

    def advance(self) -> None:
        if self._verdict is not None:
            verdict, self._verdict = self._verdict, None
            if self._repair(verdict):
                return
        basis, monitor, width = self._basis, self._task.monitor, self._basis.width
        if self._blocks == basis.blocks:
            self._restart()
        before = self._blocks
        for _ in range(self._due):
            if basis.used_up or self._blocks == basis.blocks or monitor.stopped:
                break
            j = self._blocks
            self._apply(basis.block(j), basis.block(j + 1))
            column = basis.orthonormalise(j + 1, self._coupled)
            self._projected[: len(column), j * width : (j + 1) * width] = column
            self._blocks, self._coupled = j + 1, j
            monitor.passes += self.transform.passes
        self.spent += (self._blocks - before) * self._step_cost()
        self._check()

    def _restart(self) -> None:
        """Keep the best Ritz vectors and the last block, which still satisfy the recurrence."""
        basis, width, H = self._basis, self._basis.width, self._projected
        (theta, Y), size = self._ritz, H.shape[1]
        blocks = min(-(-(2 * self._need + size) // (3 * width)), basis.blocks - 1)
        kept = blocks * width
        coupling = H[size:] @ Y[:, :kept]
        basis.compress(Y[:, :kept])
        basis.block(blocks)[...] = basis.block(basis.blocks)
        H[:], self._restarts = 0.0, self._restarts + 1
        H[:kept, :kept], H[kept : kept + width, :kept] = np.diag(theta[:kept]), coupling
        self._blocks, self._coupled, self._ritz = blocks, 0, (theta[:kept], np.eye(kept))

    def _aims(self, values: Array) -> Array:
        sizes = np.where(np.isfinite(values), abs(values), 0.0)
        return self._caution * np.maximum(
            max(self._task.settings.tol, 24 * EPS) * sizes, self._floor
        )

    def _check(self) -> None:
        """Solve the small problem, and see how far the wanted pairs have come."""
        transform, wanted, width = self.transform, self._task.wanted, self._basis.width
        size, locked, H = self._blocks * width, self._locked.values, self._projected
        if size == 0:
            self.ready = self._complete = self._basis.used_up
            return
        theta, Y = np.linalg.eigh(H[:size, :size])
        order = np.argsort(-transform.merit(theta), kind="stable")
        self._ritz, self._pairs = (theta := theta[order], Y := Y[:, order]), None
        values = transform.values(theta[: wanted.k + width])
        chosen = wanted.choose(np.concatenate([locked, values[: wanted.k]]))
        self._need = need = max(int(np.count_nonzero(chosen >= len(locked))), 1)
        beta = np.linalg.norm(H[size : size + width, :size] @ Y[:, :need], axis=0)
        residuals, aims = transform.residuals(theta[:need], beta), self._aims(values[:need])
        resolved = beta <= EPS * (abs(theta[:need]) if transform.damps else abs(theta).max())
        self._at_limit = bool(resolved.all())
        excess = np.where(resolved, 0.0, np.minimum(residuals, 1e30 * aims) / aims)
        j = int((excess > 1.0).argmax()) if excess.max() > 1.0 else need - 1
        enough = len(chosen) == wanted.k or self._basis.used_up
        worst = float(excess.max()) if enough else 1e30
        first = float(locked[0] if len(locked) else values[0])
        spread = float(values[np.isfinite(values)].max(initial=-math.inf)) - float(values[j])
        self.outlook = Outlook(
            float(values[j]), float(residuals[j]), worst, len(locked) + j, spread, first
        )
        self._task.monitor.note(first, residuals.max())
        self._schedule(worst, size)
        if dominant := self._dominant(theta[:need], excess, aims[-1]):
            self._begin(self._found(dominant), self._vectors(dominant, need), self.wide)
        elif worst <= 1.0:
            self._conclude(bool((chosen >= len(locked)).any()))
        else:
            self.ready = False
            self.exhausted |= self._restarts >= 3 and not transform.sees(theta[need - 1])

    def _schedule(self, excess: float, size: int) -> None:
        """Check again when the rate so far predicts convergence, or when that costs little."""
        step = self._step_cost()
        self.spent += (check := 1.5e5 + size * size * (90.0 + 0.4 * size))
        before, self._last_excess = self._last_excess, excess
        steps = 4 * check / step
        if 1.0 < excess < before < 1e30:
            steps = min(3 * steps, 0.6 * self._due * math.log(excess) / math.log(before / excess))
        lacking = (self._task.wanted.k - len(self._locked.values) - size) / self._basis.width
        self._due = max(1, round(max(steps, 0.5 * check / step, min(lacking, 3))))

    def _dominant(self, theta: Array, excess: Array, last_aim: float) -> int:
        """How many converged pairs to lock, as their rounding error would hide the last."""
        sizes = abs(theta)
        if excess[0] > 1.0 or sizes[0] <= 1e3 * sizes[-1]:
            return 0
        if self.transform.residuals(theta[-1:], 30 * EPS * sizes[:1])[0] <= last_aim:
            return 0
        count = int(((excess > 1.0) | (sizes < 1e-3 * sizes[0])).argmax())
        return count if sizes[count] < 1e-2 * sizes[0] else 0

    def _conclude(self, has_news: bool) -> None:
        """Offer the pairs, unless a repeated eigenvalue may have more copies among them."""
        self._pairs = pairs = self._found(self._need)
        if has_news and not self._complete and len(pairs.values) > 1:
            aims = self._aims(pairs.values) / self._caution
            if may_lack_copies(self.transform, pairs, aims, self._basis.width):
                if not self._task.monitor.stopped:
                    self._begin(pairs, None, True)
                return
        self.ready = self._complete = True

    def _vectors(self, first: int, end: int) -> Array:
        theta, Y = self._ritz
        coefficients = Y[:, :end]
        if (
            self.transform.damps
            and len(Y) == self._blocks * self._basis.width
            and theta[:end].all()
        ):
            # The recurrence gives one more application for nothing.
            H = self._projected[: len(Y) + self._basis.width, : len(Y)]
            square = np.tril(H[: len(Y)], -1)
            square = square + square.conj().T + np.diag(H.diagonal().real)
            coefficients = np.linalg.qr(np.vstack([square, H[len(Y) :]]) @ coefficients)[0]
        return self._basis.combined(coefficients[:, first:])

    def _found(self, count: int) -> Proposal:
        """The wanted ones among the locked pairs and the first `count` Ritz pairs."""
        if count == 0:
            return self._locked
        values, vectors = self.transform.values(self._ritz[0][:count]), self._vectors(0, count)
        values = np.where(np.isfinite(values), values, self._task.pencil.ratios.max())
        if len(self._locked.values):
            values, vectors = (
                np.r_[self._locked.values, values],
                np.c_[self._locked.vectors, vectors],
            )
        return self._chosen(values, vectors)

    def _chosen(self, values: Array, vectors: Array) -> Proposal:
        order = self._task.wanted.choose(values)
        if np.array_equal(order, np.arange(len(values))):
            return Proposal(values, vectors)
        return Proposal(values[order], vectors[:, order])

    def proposal(self) -> Proposal:
        task, pairs = self._task, self._pairs or self._found(self._need)
        if (lacking := task.wanted.k - len(pairs.values)) and not self._basis.used_up:
            filler = noise(task.settings.random, (task.pencil.n, lacking), task.pencil.dtype)
            pairs = self._chosen(*refined(task.pencil, np.c_[pairs.vectors, filler]))
        return pairs._replace(complete=self.ready and self.transform.covers(pairs.values))

    def review(self, verdict: Verdict) -> None:
        self._verdict = verdict if self.ready else None

    def _repair(self, verdict: Verdict) -> bool:
        """Act on a bad verdict on pairs that seemed converged. False means more steps."""
        excess = np.sort(verdict.residuals / verdict.targets)
        improving = ((excess < 0.3 * self._rejected) & (self._rejected > 1.0))[-1]
        improving |= (excess > 1.0).sum() < (self._rejected > 1.0).sum()
        self._rejected = excess
        if improving and (better := self.corrected(Proposal(verdict.values, verdict.vectors))):
            self._pairs = better
            return True
        self._setbacks += 1
        good = max(int(verdict.converged.argmin()), self.transform.passed)
        self.exhausted = self._setbacks >= _MOST_SETBACKS or self.transform.blurs(verdict)
        if self.exhausted or good == len(excess):
            self.exhausted = True
            return True
        self._rejected, self.ready = np.full(1, math.inf), False
        self._caution *= np.clip(min(self.outlook.excess, 1.0) / (4 * excess[-1] + 1), 1e-3, 0.5)
        if self._setbacks % 2 and not (self._at_limit or self._basis.used_up):
            return False
        kept = Proposal(verdict.values[:good], verdict.vectors[:, :good])
        self._begin(kept, verdict.vectors[:, good:], self.wide)
        return True

    def corrected(self, pairs: Proposal) -> Proposal | None:
        """The pairs with less rounding error, or None if they are dependent."""
        passed, X = self.transform.passed, pairs.vectors
        corrected = self.transform.corrected(pairs.values[passed:], X[:, passed:])
        self._task.monitor.passes += self.transform.passes
        try:
            return self._chosen(*refined(self._task.pencil, np.c_[X[:, :passed], corrected]))
        except np.linalg.LinAlgError:
            return None
