"""The k lowest pairs of a pencil: read off, by dense LAPACK, or by the block iteration."""

import math
from contextlib import closing

import numpy as np
import scipy.linalg

from ..inverse.factor import Factoriser
from ..results import Array
from ..runtime.machine import physical_memory
from ..runtime.monitor import Monitor
from ..runtime.threads import Team
from .front.smallest import Settings, least_pair
from .iteration import converge
from .methods.block import BlockSearch, block_width
from .pencil import Pairs, Pencil
from .plan.escalation import Escalation

_DENSE_ORDER = 100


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
        pairs = Pairs._make([*(np.array([part]) for part in one[:4]), one.method])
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
