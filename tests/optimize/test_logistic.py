import warnings

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from scipy.special import expit
from sklearn.datasets import load_svmlight_file
from sklearn.linear_model import LogisticRegression
from support import DATA, needs_data

from numba_scpg import ConvergenceWarning, SeparationWarning, logistic_regression


def objective(x, X, y, l2, cubic=0.0):
    return np.logaddexp(0, -y * (X @ x)).mean() + l2 / 2 * x @ x + cubic / 6 * (x @ x) ** 1.5


def scikit_learn_optimum(X, y, l2):
    model = LogisticRegression(
        C=1 / (l2 * len(y)), fit_intercept=False, solver="newton-cg", tol=1e-10
    )
    return objective(model.fit(X, y).coef_[0], X, y, l2)


def problem(shape, density=0.3):
    rng = np.random.default_rng(0)
    X = rng.standard_normal(shape) * (rng.random(shape) < density)
    return X, rng.choice([-1.0, 1.0], shape[0])


@needs_data
@pytest.mark.parametrize("l2", [1e-2, 1e-4])
@pytest.mark.parametrize("name", ["duke.bz2", "a1a", "heart_scale"])
def test_libsvm_sets_match_scikit_learn(name, l2):
    X, y = load_svmlight_file(str(DATA / "libsvm" / name))
    result = logistic_regression(X, y, l2=l2)
    assert result.fun == pytest.approx(objective(result.x, X, y, l2), abs=1e-14)
    assert result.fun == pytest.approx(scikit_learn_optimum(X, y, l2), abs=1e-8)


@pytest.mark.parametrize("method", ["auto", "scpg", "nesterov"])
@pytest.mark.parametrize("shape", [(60, 8), (8, 25)])
@pytest.mark.parametrize(("l2", "cubic"), [(0.01, 0.0), (0.0, 0.1), (0.01, 1.0)])
def test_every_method_against_bfgs(method, shape, l2, cubic):
    X, y = problem(shape)
    optimum = scipy.optimize.minimize(
        objective, np.zeros(shape[1]), (X, y, l2, cubic), tol=1e-9
    ).fun
    for data, labels in ((X, y), (sp.csc_matrix(X), y > 0)):
        result = logistic_regression(data, labels, l2=l2, cubic=cubic, method=method)
        assert result.fun == pytest.approx(optimum, abs=1e-10)


def test_many_rows_and_many_columns():
    X, y = problem((700, 900), 0.02)
    result = logistic_regression(sp.csr_array(X), y, l2=1e-4)
    assert result.fun == pytest.approx(scikit_learn_optimum(X, y, 1e-4), abs=1e-10)
    by_newton, by_scpg = (
        logistic_regression(sp.csr_array(X), y, cubic=1e-3, method=m) for m in ("auto", "scpg")
    )
    assert by_newton.fun == pytest.approx(by_scpg.fun, abs=1e-12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["auto", "scpg", "nesterov"])
def test_large_margins_do_not_overflow(method):
    result = logistic_regression([[1e3], [1e3], [1e3]], [1, 1, 0], x0=[-5.0], method=method)
    assert result.x == pytest.approx([np.log(2) / 1e3])


def test_degenerate_data():
    assert logistic_regression(np.zeros((3, 5)), [0, 1, 1]).fun == pytest.approx(np.log(2))
    with pytest.warns(SeparationWarning, match="2 of the 2 rows"):
        assert logistic_regression([[1.0, 1.0], [-1.0, -1.0]], [1, 0]).fun < 1e-7
    with pytest.warns(SeparationWarning):
        assert logistic_regression([[1.0, 1.0], [-1.0, -1.0]], [1, 0], tol=0).fun < 1e-15


@pytest.mark.parametrize(
    "change",
    [
        {"y": [0, 1, 2]},
        {"y": [-1, 0, 1]},
        {"y": [0, 1]},
        {"y": ["a", "b", "a"]},
        {"l2": -1},
        {"cubic": np.nan},
        {"X": np.full((3, 2), np.nan)},
        {"X": [1, 2, 3]},
        {"X": np.full((3, 2), 1e200)},
        {"X": sp.csr_array(np.diag([1, np.inf, 1]))},
        {"block_size": 2},
    ],
    ids=str,
)
def test_bad_input_is_named(change):
    with pytest.raises(ValueError, match=f"^{next(iter(change))} "):
        logistic_regression(**{"X": np.eye(3), "y": [0, 1, 1]} | change)


def noisy(shape, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal(shape)
    return X, np.where(X[:, :4] @ [2, -1, 1, 0.5] > rng.logistic(size=shape[0]), 1.0, -1.0)


def optimum_in_units(Z, y, ridges):
    """Damped Newton on well-scaled columns Z, each with its own ridge."""

    def value(u):
        return np.logaddexp(0, -y * (Z @ u)).mean() + ridges @ u**2 / 2

    u = np.zeros(Z.shape[1])
    for _ in range(60):
        misfit = expit(-y * (Z @ u))
        hessian = (Z.T * misfit * (1 - misfit)) @ Z / len(y) + np.diag(ridges)
        step = np.linalg.solve(hessian, (y * misfit) @ Z / len(y) - ridges * u)
        u = min((u + step / 2**k for k in range(8)), key=value)
    return u, value(u)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("layout", [np.array, sp.csr_array])
@pytest.mark.parametrize(
    ("shape", "l2"), [((500, 6), 0.0), ((500, 6), 1e-3), ((1500, 120), 0.0), ((40, 150), 1e-2)]
)
def test_the_answer_does_not_depend_on_the_columns_units(shape, l2, layout, seed):
    (Z, y), rng = noisy(shape, seed), np.random.default_rng(seed)
    Z[:, 4:] *= rng.random((shape[0], shape[1] - 4)) < 0.3
    units = np.ones(shape[1])
    units[:6] = rng.permutation([1e-9, 1e13, *10 ** rng.uniform(-9, 13, 4)])
    u, least = optimum_in_units(Z, y, l2 / units**2)
    result = logistic_regression(layout(Z * units), y, l2=l2)
    assert result.fun == pytest.approx(least, abs=1e-11)
    np.testing.assert_allclose(result.x * units, u, atol=1e-4)


@pytest.mark.parametrize("l2", [0.0, 1e-3])
@pytest.mark.parametrize("spread", [2e-2, 1e-5])
@pytest.mark.parametrize("size", [1.7e9, 1.7e12])
def test_a_column_of_times_beside_an_intercept(size, spread, l2):
    Z, y = noisy((800, 5))
    Z = np.c_[1 + spread * Z[:, 0], Z[:, 1:], np.ones(800)]
    units = np.r_[size, np.ones(5)]
    least = optimum_in_units(Z, y, l2 / units**2)[1]
    assert logistic_regression(Z * units, y, l2=l2).fun == pytest.approx(least, abs=1e-8)


def test_one_huge_entry_does_not_hide_its_column():
    X, y = noisy((500, 4))
    rest = logistic_regression(X[1:], y[1:]).x
    X[0, 0] = 1e13 * y[0]
    np.testing.assert_allclose(logistic_regression(X, y).x, rest, atol=1e-5)


def test_first_order_methods_are_right_or_warn_whatever_the_units():
    (Z, y), units = noisy((200, 4)), np.array([1e-9, 1.0, 1e13, 1e4])
    u = optimum_in_units(Z, y, np.zeros(4))[0]
    np.testing.assert_allclose(logistic_regression(Z * units, y, method="scpg").x * units, u, 1e-5)
    with pytest.warns(ConvergenceWarning):
        assert not logistic_regression(Z * units, y, method="nesterov", max_passes=2000).converged


@pytest.mark.parametrize("shape", [(3000, 30), (30, 300)])
def test_full_precision_is_reached(shape):
    X, y = noisy(shape)
    x = logistic_regression(X, y, l2=1e-3, tol=0).x
    assert np.linalg.norm(1e-3 * x - (y * expit(-y * (X @ x))) @ X / len(y)) < 1e-13


def test_correlated_and_repeated_columns_take_few_passes():
    Z, y = noisy((2000, 310))
    mixing = np.linalg.qr(Z[:310])[0] * np.logspace(0, -3, 310)
    X = Z @ mixing.T
    result = logistic_regression(np.c_[X, X[:, :3], np.zeros(2000)], y)
    assert result.fun == pytest.approx(optimum_in_units(Z, y, np.zeros(310))[1], abs=1e-9)
    assert result.passes < 150


def test_the_data_are_not_changed_and_may_be_unsorted():
    X, y = problem((60, 8))
    shuffled = sp.csr_array(X[:, ::-1])
    shuffled = sp.csr_array((shuffled.data, 7 - shuffled.indices, shuffled.indptr), X.shape)
    before = shuffled.indices.copy()
    expected = logistic_regression(np.asfortranarray(X), y).x
    np.testing.assert_allclose(logistic_regression(shuffled, y).x, expected, atol=1e-6)
    assert np.array_equal(shuffled.indices, before)


def is_separated(X, y):
    """By linear programming: can a direction raise the margins, and lower none?"""
    Z = np.where(y, 1.0, -1.0)[:, None] * X
    bounds = scipy.optimize.LinearConstraint(Z, 0.0, 1.0)
    return (
        scipy.optimize.milp(-Z.sum(axis=0), constraints=bounds, bounds=(-np.inf, np.inf)).fun < -0.5
    )


def test_separation_is_reported_exactly_when_a_linear_programme_finds_it():
    outcomes = []
    for seed in range(120):
        rng = np.random.default_rng(seed)
        count, n = rng.choice([30, 100, 400]), rng.integers(1, 8)
        z = rng.standard_normal((count, n))
        y = rng.random(count) < expit(z @ rng.standard_normal(n) * rng.choice([0.5, 2, 8]))
        group = rng.integers(rng.choice([1, 3, 12]), size=count)
        X = np.c_[z, np.ones(count), group[:, None] == np.unique(group)[rng.integers(2) :]]
        expected = is_separated(X, y)
        if seed % 3 == 0:  # so that no single column shows it
            X = X @ np.linalg.qr(rng.standard_normal((X.shape[1],) * 2))[0]
        X = X * 10.0 ** rng.uniform(-6, 6, X.shape[1])
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SeparationWarning)
            warnings.simplefilter("ignore", ConvergenceWarning)
            tol = rng.choice([1e-2, 1e-5, 1e-8, 1e-11])
            fit = logistic_regression(sp.csr_array(X) if seed % 2 else X, y, tol=tol)
            logistic_regression(X, y, l2=1e-3)
        assert len(caught) == (expected and fit.converged), seed
        outcomes.append(len(caught))
    assert 30 < sum(outcomes) < 90
