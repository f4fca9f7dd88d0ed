import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import OptimizeResult, OptimizeWarning, minimize, rosen, rosen_der, rosen_hess

from numba_scpg import cubic_newton
from numba_scpg.optimize import GramHessian


def rosenbrock(x0=(-1.2, 1.0), hess=rosen_hess, **more):
    return minimize(rosen, x0, jac=rosen_der, hess=hess, method=cubic_newton, **more)


@pytest.mark.parametrize(
    "inner", ["auto", "accelerated", "scpg", "nesterov", "rcgd", "carmon-duchi"]
)
def test_rosenbrock(inner):
    result = rosenbrock(options={"inner": inner})
    assert isinstance(result, OptimizeResult)
    assert result.success
    np.testing.assert_allclose(result.x, 1.0, atol=1e-6)


def test_sparse_hessians():
    result = rosenbrock(np.full(100, 0.5), lambda x: sp.csr_array(rosen_hess(x)))
    assert result.success
    np.testing.assert_allclose(result.x, 1.0, atol=1e-6)


@pytest.mark.parametrize("n", [1, 2, 90])
@pytest.mark.parametrize("inner", ["auto", "scpg"])
def test_it_leaves_a_saddle_point(n, inner):
    signs = np.r_[np.ones(n - 1), -1]
    result = minimize(
        lambda x, c: (signs @ x**2 / 2 + c * x[-1] ** 4 / 4, signs * x + c * (signs < 0) * x**3),
        np.zeros(n),
        args=(4.0,),
        jac=True,
        hess=lambda x, c: sp.diags_array(signs + 3 * c * (signs < 0) * x**2),
        method=cubic_newton,
        options={"inner": inner},
    )
    assert result.success
    assert (result.fun, abs(result.x[-1])) == pytest.approx((-1 / 16, 0.5))


def test_gram_hessian_solves_wide_ridge_regression():
    rng = np.random.default_rng(0)
    Z, y = rng.standard_normal((10, 3000)), rng.standard_normal(10)
    result = minimize(
        lambda x: np.sum((Z @ x - y) ** 2) / 2 + 0.1 * x @ x / 2,
        np.ones(3000),
        jac=lambda x: (Z @ x - y) @ Z + 0.1 * x,
        hess=lambda x: GramHessian(Z, np.ones(10), 0.1),
        method=cubic_newton,
    )
    np.testing.assert_allclose(
        result.x, np.linalg.solve(Z @ Z.T + 0.1 * np.eye(10), y) @ Z, atol=1e-7
    )


def test_a_step_out_of_the_domain_is_retried():
    result = minimize(
        lambda x: x[0] - np.log(x[0]) if x[0] > 0 else np.nan,
        [30.0],
        jac=lambda x: 1 - 1 / x,
        hess=lambda x: np.diag(x**-2),
        method=cubic_newton,
        options={"M0": 1e-9},
    )
    assert result.x == pytest.approx([1.0])


def test_scipys_conventions():
    seen = []

    def stop(intermediate_result):
        seen.append(intermediate_result.fun)
        raise StopIteration

    stopped = rosenbrock(callback=stop)
    assert (stopped.status, stopped.nit, seen) == (99, 1, [stopped.fun])
    limited = rosenbrock(callback=seen.append, options={"maxiter": 3})
    assert (limited.success, limited.nit, len(seen)) == (False, 3, 4)
    assert rosenbrock(tol=1e-1).nit < rosenbrock().nit
    with pytest.warns(OptimizeWarning, match="xtol"):
        rosenbrock(options={"xtol": 1})


def test_a_wrong_gradient_is_not_success():
    result = minimize(
        rosen, [0.0, 0.0], jac=lambda x: -rosen_der(x), hess=rosen_hess, method=cubic_newton
    )
    assert (result.success, result.status) == (False, 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hess": None}, "hess"),
        ({"bounds": [(0, 1)] * 2}, "bounds"),
        ({"hess": lambda x: np.eye(3)}, "2 x 2"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        rosenbrock(**options)
