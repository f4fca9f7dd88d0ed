import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare
from support import random_symmetric, seeds

from numba_scpg import kernels
from numba_scpg.kernels._published.prox import prox_radius


def arrays(A):
    return A.indptr, A.indices, A.data


def draw(n, p, seed):
    """The sample, its explicit U, and the kernels' form of it."""
    block, weights = np.empty(p, np.int64), np.zeros(n)
    kernels.sample_coordinates(np.array([seed], np.uint64), n, block)
    U = np.sqrt(n / p) * np.eye(n)[:, block]
    return U, block, kernels.merge_repeats(block, weights), weights


def objective(A, b, M, x):
    return x @ (A @ x) / 2 + b @ x + M / 6 * np.linalg.norm(x) ** 3


def test_sampling_is_uniform_independent_and_repeatable():
    first, second = np.empty((2, 70_000), np.int64)
    kernels.sample_coordinates(np.zeros(1, np.uint64), 7, first)
    kernels.sample_coordinates(np.zeros(1, np.uint64), 7, second)
    assert np.array_equal(first, second)
    pairs = np.bincount(7 * first[::2] + first[1::2])
    assert len(pairs) == 49
    assert chisquare(pairs).pvalue > 1e-3


@given(st.integers(1, 12), st.integers(1, 20), seeds)
def test_block_kernels_match_their_formulas(n, p, seed):
    A, (b, x) = random_symmetric(n, seed), np.random.default_rng(seed).standard_normal((2, n))
    U, block, count, weights = draw(n, p, seed)
    np.testing.assert_allclose(np.diag(weights), U @ U.T)
    assert sorted(block[:count]) == list(np.flatnonzero(weights))
    gradient, product = np.empty(count), np.empty(n)
    kernels.coordinate_gradient(*arrays(A), b, x, block, count, gradient)
    np.testing.assert_allclose(gradient, (A @ x + b)[block[:count]], atol=1e-13)
    kernels.matvec(*arrays(A), x, product)
    np.testing.assert_allclose(product, A.toarray() @ x, atol=1e-13)
    bound, sketched = kernels.block_lipschitz(*arrays(A), block, count, weights), U.T @ A @ U
    assert bound == pytest.approx(abs(sketched).sum(axis=1).max())
    assert bound >= np.linalg.norm(sketched, 2) * (1 - 1e-12)


@given(
    st.integers(1, 9), st.integers(1, 15), seeds, st.floats(-5, 5), st.floats(-5, 5), st.booleans()
)
def test_prox_meets_its_optimality_condition(n, p, seed, log_H, log_M, from_zero):
    H, M = 10.0**log_H, 10.0**log_M
    g, x = np.random.default_rng(seed).standard_normal((2, n))
    x *= not from_zero
    U, block, count, weights = draw(n, p, seed)
    new, step = x.copy(), g[block]
    square = kernels.cubic_prox(new, block, count, weights, step, H, M, x @ x, np.empty(p))
    d = np.linalg.lstsq(U, new - x, rcond=None)[0]
    terms = [U.T @ g, H * d, M / 2 * np.linalg.norm(new) * U.T @ new]
    scale = sum(map(np.linalg.norm, terms)) + H * np.linalg.norm(x)
    assert np.linalg.norm(sum(terms)) <= 1e-9 * scale
    assert square == pytest.approx(new @ new, rel=1e-14, abs=1e-14 * (x @ x))
    np.testing.assert_array_equal(step[:count], (new - x)[block[:count]])
    assert np.array_equal(new[weights == 0], x[weights == 0])


@given(seeds, st.sampled_from([2.0, 2.5, 3.0, 8.0]), st.floats(-12, 12), st.floats(-12, 12))
def test_radius_is_found_from_any_guess(seed, power, log_weight, log_guess):
    centre, stretch = np.random.default_rng(seed).lognormal(sigma=3, size=(2, 4))
    weight = 10.0**log_weight
    mu = prox_radius(centre, stretch, 4, 0.0, weight, power, 10.0**log_guess)
    assert mu == pytest.approx(
        np.linalg.norm(centre / (1 + weight * mu ** (power - 2) * stretch)), 1e-10, 0
    )


@given(st.integers(2, 30), st.integers(1, 30), seeds)
def test_pass_obeys_the_descent_lemma(n, p, seed):
    A, (b, x) = random_symmetric(n, seed), np.random.default_rng(seed).standard_normal((2, n))
    state = np.array([seed], np.uint64)
    for _ in range(3):
        before = objective(A, b, 0.7, x)
        promised = kernels.scpg_pass(*arrays(A), b, 0.7, x, min(p, n), 1e-3, state)
        assert promised >= 0
        assert objective(A, b, 0.7, x) <= before - promised + 1e-12 * (1 + abs(before))


def test_pass_is_algorithm_one_step_for_step():
    from scipy.optimize import fsolve

    n, p, M, eta = 8, 3, 0.5, 0.2
    A, (b, x) = random_symmetric(n), np.random.default_rng(0).standard_normal((2, n))
    expected, decrease, state, block = x.copy(), 0.0, np.ones(1, np.uint64), np.empty(p, np.int64)
    for _ in range(3):
        kernels.sample_coordinates(state, n, block)
        U = np.sqrt(n / p) * np.eye(n)[:, block]
        L, g = abs(U.T @ A @ U).sum(axis=1).max(), U.T @ (A @ expected + b)
        H = (L + max(L, eta)) / 2

        def slope(d, U=U, g=g, H=H, x=expected):
            return g + H * d + M / 2 * np.linalg.norm(x + U @ d) * U.T @ (x + U @ d)

        d = fsolve(slope, np.zeros(p), xtol=1e-12)
        expected, decrease = expected + U @ d, decrease + max(L, eta) / 2 * (d @ d)
    promised = kernels.scpg_pass(*arrays(A), b, M, x, p, eta, np.ones(1, np.uint64))
    np.testing.assert_allclose(x, expected, atol=1e-10)
    assert promised == pytest.approx(decrease)


def test_kernels_are_callable_from_a_users_own_njit_function():
    @numba.njit
    def solve(indptr, indices, data, b, x):
        state, n = np.zeros(1, np.uint64), len(x)
        kernels.scpg_pass(indptr, indices, data, b, 1.0, x, 2, 1e-6, state)
        block, weights, g, scratch = np.empty(2, np.int32), np.zeros(n), np.empty(2), np.empty(2)
        for _ in range(20_000):
            kernels.sample_coordinates(state, n, block)
            count = kernels.merge_repeats(block, weights)
            kernels.coordinate_gradient(indptr, indices, data, b, x, block, count, g)
            H = kernels.block_lipschitz(indptr, indices, data, block, count, weights) + 1e-6
            kernels.cubic_prox(x, block, count, weights, g, H, 1.0, (x * x).sum(), scratch)
            weights[block[:count]] = 0.0
        kernels.matvec(indptr, indices, data, x, weights)
        return weights

    A, b, x = random_symmetric(10), np.ones(10), np.zeros(10)
    product = solve(*arrays(A), b, x)
    assert np.linalg.norm(product + b + np.linalg.norm(x) / 2 * x) < 1e-9
