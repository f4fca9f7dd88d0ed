"""Factorisations agree with dense LAPACK: their solves, their inertia and their refusals."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from numba_scpg.gate.matrix import as_symmetric
from numba_scpg.inverse.factorisation import Factoriser
from numba_scpg.runtime.monitor import Monitor

SEEDS = st.integers(0, 2**32 - 1)


def factoriser(A, B=None, memory=None, threads=1):
    B = None if B is None else as_symmetric(sp.csr_array(B))
    return Factoriser(as_symmetric(sp.csr_array(A)), B, memory, Monitor(), threads)


def grid(*shape):
    A = sp.csr_array((1, 1))
    for m in shape:
        A = sp.kronsum(A, sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(m, m)))
    return sp.csr_array(A)


def random_hermitian(rng, n, is_complex=False):
    """Dense storage of a sparse matrix, at times with full rows or without a diagonal."""
    M = rng.standard_normal((n, n)) + (1j * rng.standard_normal((n, n)) if is_complex else 0)
    keep = rng.random((n, n)) < rng.choice([0.5, 1.5, 4, 30]) / n
    keep[: rng.choice([0, 0, 2])] = True
    np.fill_diagonal(keep, rng.random(n) < rng.choice([0, 0.5, 1]))
    return M * keep + (M * keep).conj().T


def backward_error(M, x, b):
    return abs(M @ x - b).max() / (abs(M) @ abs(x) + abs(b)).max()


@given(SEEDS, st.booleans(), st.sampled_from([None, False, True]))
def test_a_pencil_is_solved_and_counted_at_any_shift(seed, complex_a, complex_b):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 180)
    A, B = random_hermitian(rng, n, complex_a), None
    if complex_b is not None:
        B = random_hermitian(rng, n, complex_b)
        B += np.diag(abs(B).sum(axis=1))
    shift = rng.standard_normal() * rng.choice([1e-4, 1])
    M = A - shift * (np.eye(n) if B is None else B)
    values, f = np.linalg.eigvalsh(M), factoriser(A, B)
    if abs(values).min() > 1e-9:
        factor, b = f.factorise(shift, definite=False), rng.standard_normal(n)
        assert factor.negative == f.count_below(shift) == np.count_nonzero(values < 0)
        assert backward_error(M, factor.solve(b), b) < 1e-13


@given(SEEDS, st.booleans())
def test_cholesky_succeeds_just_below_the_spectrum_only(seed, is_complex):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 180)
    A = random_hermitian(rng, n, is_complex)
    least, f, b = np.linalg.eigvalsh(A)[0], factoriser(A), rng.standard_normal(n)
    assert f.factorise(least + 1e-9) is None
    factor = f.factorise(least - 1e-9)
    assert (factor.shift, factor.negative) == (least - 1e-9, 0)
    assert backward_error(A - factor.shift * np.eye(n), factor.solve(b), b) < 1e-14


@pytest.mark.parametrize("definite", [True, False])
@pytest.mark.parametrize(("twist", "kind"), [(1, float), (1, complex), (1j, complex)])
@pytest.mark.parametrize("m", [0, 1, 2, 4, 5, 8, 19])
def test_any_number_of_right_sides(m, twist, kind, definite):
    phases = sp.diags_array(twist ** np.arange(210.0))
    A, shift = phases @ grid(5, 6, 7) @ phases.conj(), -0.1 if definite else 3.3
    b = np.random.default_rng(m).standard_normal((210, 2 * m)).view(complex)
    b = b if kind is complex else b.real.copy()
    expected = np.linalg.solve(A.toarray() - shift * np.eye(210), b)
    factor = factoriser(A).factorise(shift, definite=definite)
    np.testing.assert_allclose(factor.solve(np.asfortranarray(b)), expected, atol=1e-10)
    assert factor.solve(b, out=b) is b
    np.testing.assert_allclose(b, expected, atol=1e-10)


def test_a_front_of_one_pivot_and_one_other_row():
    """The leaf hangs from a clique too large for it to be merged into."""
    A = np.pad(np.ones((40, 40)), (0, 1)) + np.eye(41)
    A[0, 40] = A[40, 0] = 1.0
    assert backward_error(A, factoriser(A).factorise(0.0).solve(A[3]), A[3]) < 1e-15
