import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from sklearn.datasets import load_svmlight_file
from sklearn.linear_model import LogisticRegression
from support import DATA, needs_data

from numba_scpg import logistic_regression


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
    assert logistic_regression([[1.0, 1.0], [-1.0, -1.0]], [1, 0]).fun < 1e-7  # separable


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
        {"block_size": 2},
    ],
    ids=str,
)
def test_bad_input_is_named(change):
    with pytest.raises(ValueError, match=f"^{next(iter(change))} "):
        logistic_regression(**{"X": np.eye(3), "y": [0, 1, 1]} | change)
