"""`eigenpairs`: several eigenpairs from either end of the spectrum."""

import math
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from .. import arguments
from ..machine import physical_memory
from ..matrix import Symmetric, as_symmetric
from ..monitor import Callback, Monitor
from ..results import Array, EigenpairsResult
from ..threads import Team, thread_count
from .block import BlockSearch, block_width
from .escalation import Escalation
from .factor import Factoriser, memory_budget
from .iteration import converge
from .smallest import Settings, least_pair

_DENSE_ORDER = 100
_SINGULAR = 1e-13  # for B scaled to a unit diagonal


class Pairs(NamedTuple):
    """Ascending eigenpairs in the checked matrices' units, with the vectors as rows."""

    values: Array
    vectors: Array
    residuals: Array
    converged: Array
    method: str

    def take(self, which: Any) -> "Pairs":
        return Pairs(*(part[which] for part in self[:4]), self.method)  # type: ignore

    def joined(self, other: "Pairs") -> "Pairs":
        parts = (np.concatenate(both) for both in zip(self[:4], other[:4], strict=True))
        return Pairs(*parts, self.method)  # type: ignore


class Pencil(NamedTuple):
    """Checked matrices A and B, the second positive definite or None for the identity."""

    A: Symmetric
    B: Symmetric | None

    @property
    def unit(self) -> float:
        return self.A.unit / (self.B.unit if self.B else 1.0)

    @property
    def is_complex(self) -> bool:
        return self.A.is_complex or bool(self.B and self.B.is_complex)

    def weighted(self, columns: Array) -> Array:
        return self.B.csr @ columns if self.B else columns

    def negated(self) -> "Pencil":
        return Pencil(self.A.negated(), self.B)


def eigenpairs(
    A: Any,
    k: int = 6,
    which: str = "smallest",
    B: Any = None,
    *,
    method: str = "auto",
    tol: float = 1e-8,
    x0: Any = None,
    seed: arguments.Seed = 0,
    max_passes: int | None = None,
    max_time: float | None = None,
    threads: int | None = None,
    callback: Callback | None = None,
    factor_memory: float | None = None,
    symmetrize: str | None = None,
) -> EigenpairsResult:
    """The k smallest or largest eigenpairs of ``A x = lambda B x``, with their multiplicities.

    Parameters
    ----------
    A : sparse matrix or array
        Real symmetric or complex Hermitian.
    k : int
        From 1 to n. Small problems, and k near n, go to dense LAPACK.
    which : {"smallest", "largest"}
        Algebraically.
    B : sparse matrix or array, optional
        Positive definite; by default the identity.
    method : {"auto", "accelerated"}
        ``"accelerated"`` never uses a sparse factorisation.
    x0 : array of shape (n,) or (n, j), optional
        A warm start, such as an earlier result's ``vectors``.
    tol, seed, max_passes, max_time, threads, callback, factor_memory, symmetrize
        As in `smallest_eigenvalue`. A pass here serves the whole block.

    Returns
    -------
    EigenpairsResult

    Examples
    --------
    >>> from numba_scpg import gallery
    >>> eigenpairs(gallery.laplacian((30, 30)), k=3).values.round(6)
    array([0.020523, 0.051201, 0.051201])
    """
    monitor = Monitor(max_passes, max_time, callback)
    arguments.choice("which", which, ("smallest", "largest"))
    pencil = checked_pencil(A, B, "B", symmetrize)
    k = arguments.integer("k", k, 1, pencil.A.n)
    settings = Settings(
        arguments.random_state(seed),
        arguments.choice("method", method, ("auto", "accelerated")),
        arguments.tolerance(tol),
        thread_count(threads, len(pencil.A.split.data)),
        memory_budget(factor_memory),
    )
    guess = starting_rows("x0", x0, pencil)
    pairs = lowest_pairs(
        pencil.negated() if which == "largest" else pencil, k, guess, settings, monitor
    )
    return EigenpairsResult(
        values=pairs.values,
        vectors=pairs.vectors.T,
        residuals=pairs.residuals,
        pair_converged=pairs.converged,
        **monitor.report("eigenpairs", bool(pairs.converged.all()), pairs.method),
    )


def checked_pencil(A: Any, B: Any, name: str, symmetrize: str | None = None) -> Pencil:
    matrix = as_symmetric(A, "A", symmetrize)
    if B is None:
        return Pencil(matrix, None)
    mass = as_symmetric(B, name, symmetrize)
    if mass.n != matrix.n:
        raise ValueError(f"{name} must be {matrix.n} x {matrix.n} like A, not {mass.n} x {mass.n}")
    least = _least_scaled_eigenvalue(mass)
    if least <= _SINGULAR:
        raise ValueError(
            f"{name} must be positive definite, but it is "
            f"{'indefinite' if least < -_SINGULAR else 'singular'}. Remove its massless "
            "coordinates, or use scipy.sparse.linalg.eigsh with a shift sigma"
        )
    return Pencil(matrix, mass)


def _least_scaled_eigenvalue(mass: Symmetric) -> float:
    """The least eigenvalue of B scaled to a unit diagonal, or a bound that settles its sign."""
    diagonal = mass.split.diagonal
    if diagonal.min() <= 0.0:
        return -1.0 if mass.ceiling < 0.0 else 0.0
    scaled = sp.coo_array(mass.csr)
    root = np.sqrt(diagonal)
    scaled.data = scaled.data * (1.0 / (root[scaled.row] * root[scaled.col]))
    matrix = mass.derived(scaled)
    if matrix.gershgorin[0] > _SINGULAR:
        return matrix.gershgorin[0]
    return least_pair(matrix, None, Settings(arguments.random_state(0), tol=1e-4), Monitor()).value


def starting_rows(name: str, x0: Any, pencil: Pencil) -> Array | None:
    if x0 is None:
        return None
    guess, n = arguments.finite_array(name, x0, allow_complex=pencil.is_complex), pencil.A.n
    if guess.ndim not in (1, 2) or len(guess) != n or guess.size == 0:
        raise ValueError(f"{name} must have shape ({n},) or ({n}, j), but has shape {guess.shape}")
    return np.ascontiguousarray(guess.reshape(n, -1).T)


def lowest_pairs(
    pencil: Pencil,
    k: int,
    guess: Array | None,
    settings: Settings,
    monitor: Monitor,
    cutoff: float = math.inf,
) -> Pairs:
    """The k lowest pairs of a checked pencil, scaled back to the caller's units.

    Those above `cutoff`, which is in the pencil's own unit, may be left rough.
    """
    monitor.unit = unit = pencil.unit
    if k == 1 and pencil.B is None and cutoff == math.inf:
        one = least_pair(pencil.A, None if guess is None else guess[0], settings, monitor)
        pairs = Pairs(*(np.array([part]) for part in one[:4]), one.method)  # type: ignore
    else:
        pairs = _beside_isolated_rows(pencil, k, guess, settings, monitor, cutoff)
    return pairs._replace(
        values=pairs.values * unit,
        vectors=pairs.vectors / math.sqrt(pencil.B.unit if pencil.B else 1.0),
        residuals=pairs.residuals * abs(unit),
    )


def _beside_isolated_rows(
    pencil: Pencil, k: int, guess: Array | None, settings: Settings, monitor: Monitor, cutoff: float
) -> Pairs:
    A, B = pencil
    coupled = A.coupled_rows() | (B.coupled_rows() if B else False)
    if coupled.all():
        return _solve(pencil, k, guess, settings, monitor, cutoff)
    pairs = _isolated_pairs(pencil, np.flatnonzero(~coupled), k)
    if coupled.any():
        rest = Pencil(A.principal(coupled), B.principal(coupled) if B else None)
        cutoff = min(cutoff, pairs.values[-1]) if len(pairs.values) == k else cutoff
        guess = None if guess is None else guess[:, coupled]
        found = _solve(rest, min(k, rest.A.n), guess, settings, monitor, cutoff)
        vectors = np.zeros((len(found.values), A.n), found.vectors.dtype)
        vectors[:, coupled] = found.vectors
        # An isolated row has its rank only if the pairs that might pass it have converged.
        settled = pairs.values <= found.values[found.converged.cumprod() == 1].max(initial=-np.inf)
        pairs = pairs._replace(converged=settled | found.converged.all())
        pairs = found._replace(vectors=vectors).joined(pairs)
    pairs = pairs.take(np.argsort(pairs.values, kind="stable")[:k])
    monitor.note(pairs.values[0], pairs.residuals.max())
    return pairs


def _isolated_pairs(pencil: Pencil, rows: Array, k: int) -> Pairs:
    A, B = pencil
    masses = B.split.diagonal[rows] if B else np.ones(len(rows))
    values = A.split.diagonal[rows] / masses
    lowest = np.argsort(values, kind="stable")[:k]
    vectors = np.zeros((len(lowest), A.n), complex if pencil.is_complex else float)
    vectors[np.arange(len(lowest)), rows[lowest]] = 1.0 / np.sqrt(masses[lowest])
    return Pairs(
        values[lowest], vectors, np.zeros(len(lowest)), np.ones(len(lowest), bool), "diagonal"
    )


def _solve(
    pencil: Pencil, k: int, guess: Array | None, settings: Settings, monitor: Monitor, cutoff: float
) -> Pairs:
    copies = 2 if pencil.is_complex else 1
    n, width = pencil.A.n, block_width(copies * k)
    dense = n <= max(_DENSE_ORDER, 6 * width // copies)
    needed = 8 * copies * n * (4 * n if dense else (13 if pencil.B else 10) * width)
    if needed > physical_memory():
        raise ValueError(
            f"k={k} would need {needed / 2**30:.0f} GiB of memory: ask for fewer pairs"
        )
    if dense:
        return _dense_pairs(pencil, k, monitor)
    if not pencil.is_complex:
        return _iterate(pencil, k, guess, settings, monitor, cutoff)
    embedded = Pencil(pencil.A.embedded(), pencil.B.embedded() if pencil.B else None)
    if guess is not None:
        guess = np.stack([guess, 1j * guess], axis=1).reshape(-1, n).view(float)
    return _complex_pairs(pencil, _iterate(embedded, 2 * k, guess, settings, monitor, cutoff))


def _iterate(
    pencil: Pencil, k: int, guess: Array | None, settings: Settings, monitor: Monitor, cutoff: float
) -> Pairs:
    factoriser = Factoriser(*pencil, settings.factor_memory, monitor)
    with closing(Team(settings.threads)) as team, closing(factoriser):
        search = BlockSearch(*pencil, k, cutoff, settings.tol, settings.random, monitor, team)
        escalation = Escalation(factoriser, search) if settings.method == "auto" else None
        search.start(guess)
        converge(search, escalation)
    method = "factorised" if escalation and escalation.shift is not None else search.name
    basis = search.basis
    values, vectors = basis.values[:k], basis.columns(basis.X).T[:k]
    pairs = Pairs(values, vectors, search.residuals[:k], search.pair_converged, method)
    return pairs.take(np.argsort(values, kind="stable"))


def _complex_pairs(pencil: Pencil, real: Pairs) -> Pairs:
    """The k pairs in the complex span of the embedded problem's 2k, which hold both x and ix."""
    k, span = len(real.values) // 2, np.ascontiguousarray(real.vectors).view(complex).T
    sizes, directions = np.linalg.eigh(span.conj().T @ pencil.weighted(span))
    useful = sizes >= min(0.5, sizes[-k])  # each is near 2 or 0, unless k divides a cluster
    span = span @ (directions[:, useful] / np.sqrt(sizes[useful]))
    values, ritz = np.linalg.eigh(span.conj().T @ (pencil.A.csr @ span))
    converged = real.converged[::2] & real.converged[1::2]
    return _measured(pencil, values[:k], span @ ritz[:, :k], converged, real.method)


def _dense_pairs(pencil: Pencil, k: int, monitor: Monitor) -> Pairs:
    # The whole spectrum, as LAPACK's drivers for a subset can fail on tight clusters.
    options = {"b": pencil.B.csr.toarray(), "driver": "gvd"} if pencil.B else {"driver": "evd"}
    values, vectors = scipy.linalg.eigh(pencil.A.csr.toarray(), **options)
    pairs = _measured(pencil, values[:k], vectors[:, :k], np.ones(k, bool), "dense")
    monitor.note(values[0], pairs.residuals.max())
    return pairs


def _measured(
    pencil: Pencil, values: Array, columns: Array, converged: Array, method: str
) -> Pairs:
    weighted = pencil.weighted(columns)
    residuals = np.linalg.norm(pencil.A.csr @ columns - values * weighted, axis=0)
    return Pairs(values, columns.T, residuals / np.linalg.norm(weighted, axis=0), converged, method)
