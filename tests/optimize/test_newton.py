import math

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import (
    BFGS,
    SR1,
    OptimizeResult,
    OptimizeWarning,
    approx_fprime,
    minimize,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
)
from scipy.sparse.linalg import LinearOperator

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
    assert "jac or hess is wrong" in result.message


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hess": None}, "hess"),
        ({"hess": "4-point"}, "'2-point'"),
        ({"hess": None, "hessp": lambda x, p: p[:1]}, "length 2"),
        ({"bounds": [(0, 1)] * 2}, "bounds"),
        ({"hess": lambda x: np.eye(3)}, "2 x 2"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        rosenbrock(**options)


def as_operator(x):
    return LinearOperator((len(x), len(x)), lambda p: rosen_hess_prod(x, p), dtype=float)


CURVATURES = {
    "hessp": lambda: {"hess": None, "hessp": rosen_hess_prod},
    "operator": lambda: {"hess": as_operator},
    "2-point": lambda: {"hess": "2-point"},
    "3-point": lambda: {"hess": "3-point"},
    "cs": lambda: {"hess": "cs"},
    "BFGS": lambda: {"hess": BFGS()},
    "SR1": lambda: {"hess": SR1()},
    "differenced": lambda: {"hess": lambda x: approx_fprime(x, rosen_der)},
    "differenced, sparse": lambda: {"hess": lambda x: sp.coo_array(approx_fprime(x, rosen_der))},
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("x0", [[-1.2, 1.0], 1 + 0.2 * np.cos(np.arange(120))], ids=len)
@pytest.mark.parametrize("kind", CURVATURES)
def test_every_way_to_give_the_curvature(kind, x0):
    result = rosenbrock(x0, **CURVATURES[kind](), options={"maxiter": None})
    assert result.success
    np.testing.assert_allclose(result.x, 1.0, atol=1e-6)


@pytest.mark.parametrize("start", [0.0, 1.0])
@pytest.mark.parametrize("hess", [None, "2-point"])
def test_products_alone_leave_a_saddle_of_a_large_problem(hess, start):
    n = 5000
    curvatures = np.r_[np.linspace(0.5, 3, n - 1), -1]
    quartic = 4.0 * (curvatures < 0)
    result = minimize(
        lambda x, c: curvatures @ x**2 / 2 + c @ x**4 / 4,
        start * (curvatures > 0),
        args=(quartic,),
        jac=lambda x, c: curvatures * x + c * x**3,
        hess=hess,
        hessp=lambda x, p, c: (curvatures + 3 * c * x**2) * p,
        method=cubic_newton,
    )
    assert result.success
    assert result.fun == pytest.approx(-1 / 16)
    assert result.nhev + result.njev < 500


@pytest.mark.parametrize("hess", [np.cosh, lambda x: math.cosh(x[0])])
def test_one_unknown_with_a_scalar_hessian(hess):
    result = minimize(lambda x: np.cosh(x[0]), 3.0, jac=np.sinh, hess=hess, method=cubic_newton)
    assert result.success
    assert result.x == pytest.approx([0.0], abs=1e-8)


def test_one_triangle_is_not_taken_silently():
    with pytest.warns(OptimizeWarning, match="both triangles"):
        rosenbrock(hess=lambda x: np.tril(rosen_hess(x)), options={"maxiter": 2})


@pytest.mark.parametrize(
    ("x0", "curvature"),
    [
        ([700.0, 1.0], {"hess": lambda x: np.diag(np.exp(x))}),
        ([100.0, 1.0], {"hess": lambda x: GramHessian(np.eye(2), np.exp(x))}),
        (np.linspace(95, 100, 70), {"hess": lambda x: sp.diags_array(np.exp(x))}),
        (np.linspace(95, 100, 70), {"hessp": lambda x, p: np.exp(x) * p}),
    ],
)
def test_huge_derivatives_are_rescaled(x0, curvature):
    result = minimize(
        lambda x: (np.exp(x) - x).sum(), x0, jac=np.expm1, method=cubic_newton, **curvature
    )
    assert result.success
    np.testing.assert_allclose(result.x, 0.0, atol=1e-7)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("name", ["jac", "hess", "hessp"])
def test_a_derivative_that_is_not_finite_returns_the_best_point(name, bad):
    given = {"jac": rosen_der} | (
        {"hessp": rosen_hess_prod} if name == "hessp" else {"hess": rosen_hess}
    )
    sound, values = given[name], []
    given[name] = lambda x, *p: sound(x, *p) + (bad if x[0] > 0 else 0.0)
    result = minimize(
        rosen, [-1.2, 1], method=cubic_newton, callback=lambda x: values.append(rosen(x)), **given
    )
    assert (result.success, result.status) == (False, 3)
    assert result.message.startswith(f"{name}(x")
    assert result.fun == rosen(result.x) == min(values) < 1.5


@pytest.mark.parametrize("origin", [1.7e9, 1.7e12])
def test_it_says_when_rounding_is_what_stops_it(origin):
    weights, centre = np.array([1e3, 1, 300]), np.array([origin + 1 / 3, 0.02, -1])
    between = np.array([0.4 * np.spacing(origin), 0, 0])
    result = minimize(
        lambda x: weights @ np.cosh(x - centre - between),
        [origin, 0, 0],
        jac=lambda x: weights * np.sinh(x - centre - between),
        hess=lambda x: np.diag(weights * np.cosh(x - centre - between)),
        method=cubic_newton,
    )
    assert (result.status, result.message[:8]) == (2, "Rounding")
    assert result.nit < 30
    np.testing.assert_allclose(result.x - centre, 0.0, atol=1e-7)
