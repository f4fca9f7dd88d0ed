"""The accelerated method for a block of real vectors, with or without a mass matrix."""

import math

import numpy as np

from ...gate.matrix import Symmetric
from ...kernels._csr.products import add_product
from ...kernels._jit import EPS
from ...kernels._panels.lanes import LANES
from ...kernels._panels.sweeps import StepRule, add_panel_product, panel_passes
from ...kernels._passes.state import EIGEN_STATE, initial_state
from ...kernels._passes.subspace import (
    SIZE_P,
    SIZE_W,
    SIZE_X,
    SKEW_P,
    SUMS,
    frozen_shift,
    relax,
    restart_due,
)
from ...results import Array
from ...runtime.monitor import Monitor
from ...runtime.rounding import RoundingFloor
from ...runtime.threads import Team
from .basis import Basis
from .search import Measurement, Search, Solve, draw_start

# The last pair wanted has the widest gap to any that were missed, so it is the one in whose
# residual they show. It is converged this much further.
_LAST_PAIR_TIGHTENING = 0.1
# A vector this far inside its target adds no direction, which would be mostly rounding error.
_RESTING = 1e-4


def block_width(k: int) -> int:
    """k and some guard vectors, which keep a cluster at the k-th eigenvalue from slowing it."""
    return -(-(k + max(2, k // 8)) // LANES) * LANES


class BlockSearch(Search):
    """Each vector gets the two coordinate passes; one Rayleigh-Ritz step serves them all.

    Pairs that are clearly above `cutoff` are of no use to the caller, and converge only roughly.
    """

    name = "accelerated"

    def __init__(
        self,
        matrix: Symmetric,
        mass: Symmetric | None,
        k: int,
        cutoff: float,
        tol: float,
        random: Array,
        monitor: Monitor,
        team: Team,
    ) -> None:
        super().__init__(matrix, tol, random, monitor)
        self.mass, self.k, self.width, self._cutoff = mass, k, block_width(k), cutoff
        self._team, n = team, matrix.n
        self.basis = Basis(matrix, mass, self.width, team)
        self.pass_cost = (
            self.basis.panels * (4.0 * matrix.work + 50.0 * n * self.basis.panels) + 2e5
        )
        self._masses = np.ones(n) if mass is None else mass.split.diagonal
        self._ratios = matrix.split.diagonal / self._masses
        self._relaxed = matrix  # the matrix whose entries off the diagonal the passes read
        self._floor_rules = [RoundingFloor() for _ in range(self.width)]
        self._floors = np.zeros(self.width)
        self._patience = math.inf

    def start(self, guess: Array | None) -> None:
        width, n = self.width, self.matrix.n
        ceiling = self.matrix.ceiling if self.mass is None else self._ratios.min()
        self._state = initial_state(EIGEN_STATE, self._ratios, ceiling, self.matrix.largest)
        # Enough coordinates have to get the full share for the vectors to be independent.
        ratios = np.maximum(self._ratios, np.partition(self._ratios, 2 * width)[2 * width])
        root, rows = np.sqrt(self._masses), np.empty((width, n))
        for j, row in enumerate(rows):
            warm = None if guess is None or j >= len(guess) else guess[j] * root
            draw_start(ratios, self._state, self.random, warm, row)
        self.basis.start_from((rows / root).T)

    def measure(self) -> Measurement:
        basis, k = self.basis, self.k
        floors = basis.refresh()
        lengths, values = self._find_residuals(), basis.values
        floors = (floors[0] + abs(values) * floors[1]) / lengths + 4 * EPS * abs(values).max()
        for j, rule in enumerate(self._floor_rules):
            self._floors[j] = rule.allowing(self.residuals[j], floors[j], abs(values[j]))
        targets = self._wanted = self._targets()
        self.pair_converged = self.residuals[:k] <= targets[:k]
        if self.pair_converged.all():
            self._patience = min(self._patience, 2 * self.monitor.passes + 16)
        self.monitor.note(values[0], self.residuals[:k].max())
        j = int(self.pair_converged.argmin())
        below = int(np.count_nonzero(values[:j] < values[j] - self.residuals[j]))
        pair = values[j], self.residuals[j], self._floors[j], targets[j]
        return Measurement(*pair, self._excess(), below, values[-1] - values[j])

    def advance(self, last: Measurement) -> None:
        if self.mass is not None and self.mass.coupled_rows().any():
            shift = min(last.value, self._ratios.min())
            self._relaxed = self.matrix.derived(self.matrix.csr - shift * self.mass.csr)
        self.monitor.run(self._iterate, 24 + min(self.monitor.passes // 8, 40), int(self.pass_cost))

    def advance_by(self, solve: Solve, plain: bool) -> None:
        basis = self.basis
        directions = basis.columns(basis.W)
        moving = self.residuals > 0.1 * self._wanted
        # Solves are too dear to spend on every guard. Within a cluster, though, rounding mixes the
        # guards into the pairs wanted, and their residuals with them.
        if not plain:
            moving[self.k + max(2, self.k // 4) :] = False
        directions[:, ~moving] = 0.0
        directions[:, moving] = solve(directions[:, moving].T).T
        if plain:
            basis.start_from(basis.columns(basis.X) - directions)
        else:
            basis.step_along(directions)
        self.monitor.passes += 1

    def _targets(self) -> Array:
        values = self.basis.values
        relative = np.maximum(self.tol * abs(values), 1e-6 * (values - self._cutoff))
        return np.maximum(relative, self._floors + 1e-150 * self.matrix.largest)

    def _excess(self) -> float:
        goals = self._wanted[: self.k].copy()
        if self.monitor.passes < self._patience:
            tighter = max(_LAST_PAIR_TIGHTENING * goals[-1], 4 * self._floors[self.k - 1])
            goals[-1] = min(goals[-1], tighter)
        return float((self.residuals[: self.k] / goals).max())

    def _find_residuals(self) -> Array:
        """Put the residuals in W, and return the lengths of B x that they are relative to."""
        norms, lengths = self.basis.find_residuals()
        self.residuals, self._wanted = norms / lengths, self._targets()
        return lengths

    def _iterate(self, log: Array) -> int:
        basis = self.basis
        for done in range(len(log)):
            if self._find_directions():
                if restart_due(self._state) and self._state["iteration"] >= 16:
                    basis.kept = self.width
                useful = self.residuals > np.maximum(_RESTING * self._wanted, self._floors)
                if not basis.step(useful):
                    basis.step_along(basis.columns(basis.W) * useful)
            self._find_residuals()
            log[done] = basis.values[0], self.residuals[: self.k].max()
            if self._excess() <= 1.0:
                return -(done + 1)
        return len(log)

    def _find_directions(self) -> bool:
        """Turn the residuals in W into directions with products; False if they ran away."""
        basis, state, relaxed = self.basis, self._state, self._relaxed
        state["value"] = basis.values[0]
        bottom, floor = frozen_shift(state)
        shifts = basis.values - (basis.values[0] - bottom)
        lowest = (self.residuals > self._wanted).argmax()
        rule = StepRule(self._ratios, self._masses, shifts[lowest], floor, state["relaxation"])
        sizes, shifts = np.empty((basis.panels, 2, LANES)), shifts.reshape(-1, LANES)

        def passes(t: int) -> None:
            for q in range(t, basis.panels, self._team.size):
                panels = basis.X[q], basis.W[q], basis.AW[q]
                panel_passes(relaxed.lower, relaxed.upper, rule, shifts[q], *panels, sizes[q])

        self._team.map(passes)
        sums = np.zeros(SUMS)
        sums[SIZE_X], sums[SIZE_W] = 1.0, (sizes[:, 1] / sizes[:, 0]).max()
        if state["iteration"] % 4 == 3 and basis.kept > self.width:
            self._observe_step(rule, sums)
        if not relax(sums, state):
            return False
        if self.mass is not None:
            basis.multiply(basis.W)
        else:
            self._team.map(self._complete_products)
        return True

    def _complete_products(self, t: int) -> None:
        basis, matrix, (lo, hi) = self.basis, self.matrix, self.basis.cuts[t : t + 2]
        for w, aw in zip(basis.W, basis.AW, strict=True):
            add_panel_product(matrix.lower, matrix.split.diagonal, lo, hi, w, aw)

    def _observe_step(self, rule: StepRule, sums: Array) -> None:
        """Measure one vector's last step, as `relax` needs."""
        n = self.matrix.n
        step = self.basis.P[0, :n, 0].copy()
        curvature = rule.masses * np.maximum(abs(rule.ratios - rule.lowest), rule.floor)
        half = 0.5 * curvature * step
        sums[SIZE_P] = 2.0 * (half @ step)
        add_product(self._relaxed.upper, 0, n, step, half)
        sums[SKEW_P] = rule.relaxation * (half @ (half / curvature))
