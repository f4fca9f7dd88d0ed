"""On every path and every hard family: the answer is right, or the call says that it is not."""

import os
import warnings
from collections import Counter

import numpy as np
import pytest
from hard_problems import FAMILIES, disguised, heavy_edges, repeated
from scipy.sparse.linalg import ArpackNoConvergence

from numba_scpg import eigenpairs, eigsh, smallest_eigenvalue

DRAWS = max(int(os.environ.get("NUMBA_SCPG_EXAMPLES", 100)) // 20, 1)
LIMIT = 3000


def by_eigenpairs(A, B, k, rng, **options):
    which = rng.choice(["smallest", "smallest", "largest"])
    result = eigenpairs(A, k, which, B, seed=rng, max_passes=LIMIT, **options)
    return result.converged, result.values, np.arange(k) if which == "smallest" else ~np.arange(k)


def one_pair(A, B, values, rng):
    if B is not None:
        return by_eigenpairs(A, B, 1, rng)
    result = smallest_eigenvalue(A, seed=rng, tol=rng.choice([1e-8, 0]), max_passes=LIMIT)
    return result.converged, [result.value], [0]


def few_pairs(A, B, values, rng):
    return by_eigenpairs(A, B, rng.integers(2, 13), rng, tol=rng.choice([1e-8, 1e-12, 0]))


def passes_alone(A, B, values, rng):
    return by_eigenpairs(A, B, rng.integers(1, 8), rng, method="accelerated")


def lapack(A, B, values, rng):
    return by_eigenpairs(A, B, rng.integers(1, len(values) + 1), rng)


def full_array(A, B, values, rng):
    # A tiny entry everywhere keeps it an array, and moves no eigenvalue.
    full = A.toarray() + 1e-100 * (A.toarray() == 0)
    return by_eigenpairs(full, B, rng.integers(1, 9), rng)


def _by_eigsh(A, B, wanted, rng, **options):
    try:
        found = eigsh(A, len(wanted), B, rng=rng, maxiter=LIMIT // 40, **options)[0]
    except ArpackNoConvergence:
        return False, None, None
    return True, found, np.sort(wanted)


def each_which(A, B, values, rng):
    which, k, n = rng.choice(["LM", "SM", "LA", "SA", "BE"]), rng.integers(1, 9), len(values)
    ranks = {"LM": -abs(values), "SM": abs(values), "LA": -values, "SA": values}
    wanted = np.r_[: k // 2, n - k + k // 2 : n] if which == "BE" else np.argsort(ranks[which])[:k]
    return _by_eigsh(A, B, wanted, rng, which=which)


def near_a_shift(A, B, values, rng):
    i, k = rng.integers(len(values) // 2), rng.integers(1, 9)
    sigma = values[i] + rng.choice([0.3, 0.003]) * (values[i + 1] - values[i])
    distances = abs(values - sigma)
    order = np.argsort(distances)
    tied = np.isclose(distances, distances[order[k - 1]], rtol=1e-9, atol=0)
    if np.ptp(values[tied]) > distances[order[k - 1]]:  # on both sides, so either would be right
        k = np.flatnonzero(tied[order])[-1] + 1
    return _by_eigsh(A, B, order[:k], rng, sigma=sigma)


PATHS = [one_pair, few_pairs, passes_alone, lapack, full_array, each_which, near_a_shift]


def outcome(family, path, seed):
    rng = np.random.default_rng([seed, FAMILIES.index(family), PATHS.index(path)])
    n = int(
        rng.integers(16, 90) if path is lapack or rng.random() < 0.1 else rng.integers(110, 330)
    )
    A, B, values, errors = disguised(family(n, rng), rng, make_complex=rng.random() < 0.25)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        converged, found, wanted = path(A, B, values, rng)
    assert all("did not converge" in str(each.message) for each in caught), caught[0]
    if not converged:
        assert caught or found is None
        return "declined"
    expected = values[wanted]
    allowed = 1e-7 * abs(expected) + errors[wanted]
    assert (abs(found - expected) <= allowed).all(), (seed, found, expected)
    return "right"


@pytest.mark.parametrize(
    ("family", "path", "seed"),
    [(repeated, few_pairs, 119), (repeated, each_which, 132), (heavy_edges, each_which, 66)],
    ids=["a null space of eight", "two ends alike", "ends of very different sizes"],
)
def test_draws_that_need_the_plan_to_recover(family, path, seed):
    assert outcome(family, path, seed) == "right"


@pytest.mark.parametrize("path", PATHS, ids=lambda path: path.__name__)
def test_right_or_declined(path):
    counts = Counter(outcome(family, path, seed) for family in FAMILIES for seed in range(DRAWS))
    print(path.__name__, dict(counts))
    # Declining everything would be honest, and useless.
    assert counts["right"] >= (0.7 if path is passes_alone else 0.95) * counts.total()
