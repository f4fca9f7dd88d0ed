"""Setting up each method for a task."""

import numpy as np

from ...gate.matrix import Symmetric
from ...inverse import multilevel as hierarchy
from ...inverse.interface import Unaffordable
from ...results import Array
from ..methods import method
from ..methods.block import BlockSearch, block_width
from ..methods.dense import DenseSearch
from ..methods.lanczos import Lanczos
from ..methods.method import Method
from ..methods.passes import AcceleratedSearch, ComplexSearch
from ..methods.preconditioned import PreconditionedSearch
from ..methods.published import PowerSearch, ScpgSearch
from ..methods.threaded import ThreadedSearch
from ..methods.transforms import Direct
from ..methods.vector import VectorSearch
from ..problem import Pencil, Task, factoriser_of
from ..recurrence import noise
from ..verdict.certificate import gershgorin_bound
from . import costs

# Each look costs the interpreter as much as several passes on a small matrix.
_SCOUTING_PASSES, _SCOUTING_WORK = (4, 16), 400_000

dense = DenseSearch


def passes(task: Task, guess: Array | None, scouting: bool) -> Method:
    """The coordinate method that the settings name. A `scouting` one reports back early."""
    A, settings = task.pencil.A, task.settings
    if task.wanted.k > 1 or task.pencil.B is not None:
        return BlockSearch(task, guess)
    assert isinstance(A, Symmetric)
    common = A, settings.tol, settings.random, task.monitor
    search: VectorSearch
    if settings.method == "scpg":
        search = ScpgSearch(*common, settings.block_size)
    elif settings.method == "power":
        search = PowerSearch(*common)
    elif A.is_complex:
        search = ComplexSearch(*common)
    elif task.team.size > 1:
        search = ThreadedSearch(*common, task.team)
        search.serial_passes = 2 * _SCOUTING_PASSES[0] * scouting
    else:
        search = AcceleratedSearch(*common)
    if scouting and isinstance(search, AcceleratedSearch):
        search.batch = min(max(_SCOUTING_WORK // A.work, _SCOUTING_PASSES[0]), _SCOUTING_PASSES[1])
    search.start(guess)
    return search


def unfiltered_lanczos(task: Task, guess: Array | None) -> Method | None:
    """Lanczos on ``B^-1 A``, or None if B would have to be factorised and cannot be."""
    B, transform = task.pencil.B, Direct(task)
    if B is not None and not B.is_diagonal:
        factoriser = factoriser_of(Pencil(B), task.settings, task.monitor)
        try:
            factor = factoriser.factorise(0.0)
        except Unaffordable:
            if costs.is_dense(task) or task.wanted.kind == "magnitude":
                raise
            return None
        if factor is None:
            raise Unaffordable("the mass matrix is too nearly singular to factorise")
        transform = Direct(task, factor, factoriser.estimate())
    return Lanczos(task, transform, costs.lanczos(task, transform.costs, 30.0)[1], guess)


def multilevel(task: Task, guess: Array | None, only_ties: bool) -> Method | None:
    """An iteration preconditioned by a cycle, or None if no hierarchy can be built."""
    (A, B, _), k = task.pencil, task.wanted.k
    assert isinstance(A, Symmetric) and (B is None or isinstance(B, Symmetric))
    shift = max(gershgorin_bound(task), 0.0)
    cycle = hierarchy.build(A, B, shift, task.monitor, task.team, only_ties)
    if cycle is None:
        return None
    if k > 1:
        return BlockSearch(task, guess if only_ties else cycle.start(block_width(k)), cycle)
    # Passes or noise have given every eigenvector a share, which the coarse start may lack.
    start = noise(task.settings.random, A.n, float) if guess is None else guess[:, 0]
    # A cycle raises the lowest ones' shares, and removes the roughness that would hide progress.
    start = cycle.solve(start if B is None else B.diagonal * start)
    if not only_ties and (length := np.linalg.norm(coarse := cycle.start(1)[:, 0])):
        start = start * (method.WARM_NOISE * length / np.linalg.norm(start)) + coarse
    return PreconditionedSearch(task, cycle, cycle.cost, start)


def witness(task: Task) -> Array:
    """A vector whose Rayleigh quotient is the pencil's ceiling."""
    A, B, _ = task.pencil
    vector: Array = np.zeros((A.n, 1), task.pencil.dtype)
    if B is None and isinstance(A, Symmetric):
        rows = np.unique(A.witness)
        vector[rows, 0] = np.linalg.eigh(A.csr[rows][:, rows].toarray())[1][:, 0]
    else:
        rows = np.flatnonzero(B.diagonal > 0.0) if B else np.arange(A.n)
        vector[rows[task.pencil.ratios.argmin()]] = 1.0
    return vector
