"""The cubic Newton method of Nesterov and Polyak, with an adaptive M."""

import inspect
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..gate import arguments
from ..kernels._jit import EPS
from ..results import Array
from ..runtime.monitor import Monitor
from .cubic import Options, checked_options, solve_checked
from .hessians import as_hessian

# solve(M, warm start) gives a step, and the change in the cubic model that it predicts.
Subproblem = Callable[[float, Array | None], tuple[Array, float]]

_INNER_PASSES = 10_000


class NewtonIterate:
    """The point, and the trial-and-adapt step that moves it."""

    def __init__(
        self, fun: Callable[[Array], float], jac: Callable[[Array], Array], x: Array, M: float
    ) -> None:
        self._fun, self._jac, self.M = fun, jac, M
        self.x, self.value, self.gradient = x, fun(x), jac(x)

    @property
    def grad_norm(self) -> float:
        return float(np.linalg.norm(self.gradient))

    def step(self, solve: Subproblem, gtol: float) -> bool:
        """Raise M until a step is accepted. False means that none is needed or possible."""
        step = None
        for _ in range(100):
            step, predicted = solve(self.M, step)
            # M |step| / 2 is at least minus the Hessian's least eigenvalue.
            if self.grad_norm <= gtol and self.M * (step @ step) <= 4.0 * gtol:
                return False
            x = self.x + step
            if np.array_equal(x, self.x):
                return False
            value = self._fun(x)
            rounding = 16 * EPS * abs(self.value)
            if -predicted <= rounding and value <= self.value + rounding:
                gradient = self._jac(x)  # the objective can no longer tell
                if np.linalg.norm(gradient) < self.grad_norm:
                    self.x, self.value, self.gradient = x, value, gradient
                    return True
            elif predicted < 0.0 and value - self.value <= 0.1 * predicted:
                if value - self.value <= 0.9 * predicted:
                    self.M = max(self.M / 8.0, 1e-100)
                self.x, self.value, self.gradient = x, value, self._jac(x)
                return True
            self.M *= 4.0
        return False


def subproblem(
    hessian: Any,
    gradient: Array,
    first_norm: float,
    gtol: float,
    options: Options,
    monitor: Monitor,
) -> Subproblem:
    """The cubic model at a point, solved the more exactly the further the gradient has fallen."""
    A, norm = as_hessian(hessian, "hess(x)"), float(np.linalg.norm(gradient))
    if A._n != len(gradient):
        raise ValueError(f"hess(x) must be {len(gradient)} x {len(gradient)}, not {A._n} x {A._n}")
    target = 0.1 * min(1.0, math.sqrt(norm / (first_norm or 1.0))) * norm
    if norm <= gtol:  # only a global solver tells a minimum from a saddle
        options = options._replace(method="auto")

    def solve(M: float, warm: Array | None) -> tuple[Array, float]:
        inner = monitor.inner(_INNER_PASSES)
        x, point, _ = solve_checked(A, gradient, M, target, warm, options, inner)
        monitor.passes += inner.passes
        return x, point.fun

    return solve


def cubic_newton(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    jac: Callable[..., Any] | None = None,
    hess: Callable[..., Any] | None = None,
    *,
    callback: Callable[..., Any] | None = None,
    gtol: float | None = None,
    tol: float | None = None,
    maxiter: int = 1000,
    M0: float = 1.0,
    inner: str = "auto",
    block_size: int | None = None,
    seed: arguments.Seed = 0,
    max_time: float | None = None,
    disp: bool = False,
    **unused: Any,
) -> Any:
    """Minimise by the cubic Newton method; pass it as ``method=`` to `scipy.optimize.minimize`.

    It stops where the gradient is small and no direction has marked negative curvature, so it
    leaves saddle points. Give the keyword arguments in SciPy's ``options``.

    Parameters
    ----------
    fun, x0, args, jac, callback
        As in SciPy. Bounds and constraints are refused.
    hess : callable
        Returns a sparse matrix, an array or a `GramHessian`.
    gtol, tol : float, optional
        The gradient norm to reach: `gtol` if given, else `tol`, else 1e-8.
    maxiter : int
    M0 : float
        The first M. It falls after a good step, and rises until a step is accepted.
    inner, block_size, seed
        The ``method`` and options of `solve_cubic` for the subproblems.
    max_time : float, optional
        In seconds.
    disp : bool
        Print the final message.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With the usual fields, the last ``M``, and the subproblems' ``passes``.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen, rosen_der, rosen_hess
    >>> minimize(rosen, [-1.2, 1], jac=rosen_der, hess=rosen_hess, method=cubic_newton).x.round(6)
    array([1., 1.])
    """
    from scipy.optimize import OptimizeResult

    _check_scipy_arguments(jac, hess, unused)
    x = arguments.vector("x0", np.atleast_1d(x0))
    gtol = arguments.number("gtol", next(t for t in (gtol, tol, 1e-8) if t is not None))
    maxiter = arguments.integer("maxiter", maxiter, 0)
    options = checked_options("inner", inner, block_size, seed, len(x))
    monitor = Monitor(2**62, max_time)
    value, gradient, hessian = (_Counted(function, args) for function in (fun, jac, hess))
    now = NewtonIterate(
        lambda x: float(np.asarray(value(x)).item()),
        lambda x: arguments.vector("jac(x)", np.atleast_1d(gradient(x)), len(x)),
        x,
        arguments.number("M0", M0, strict=True),
    )
    if not math.isfinite(now.value):
        raise ValueError("fun(x0) is not finite: start inside its domain")
    first_norm, iterations, status = now.grad_norm, 0, 1
    while iterations < maxiter and not monitor.stopped:
        solve = subproblem(hessian(now.x), now.gradient, first_norm, gtol, options, monitor)
        if not now.step(solve, gtol):
            status = 0 if now.grad_norm <= gtol else 1 if monitor.stopped else 2
            break
        iterations += 1
        if callback is not None and _asks_to_stop(callback, OptimizeResult(x=now.x, fun=now.value)):
            status = 99
            break
    if disp:
        print(_MESSAGES[status])
    return OptimizeResult(
        x=now.x,
        fun=now.value,
        jac=now.gradient,
        success=status == 0,
        status=status,
        message=_MESSAGES[status],
        nit=iterations,
        nfev=value.calls,
        njev=gradient.calls,
        nhev=hessian.calls,
        M=now.M,
        passes=monitor.passes,
    )


_MESSAGES = {
    0: "The gradient is small, and no direction has marked negative curvature.",
    1: "It reached maxiter or max_time.",
    2: "No step lowers the objective: gtol is below rounding, or jac or hess is wrong.",
    99: "The callback raised StopIteration.",
}


class _Counted:
    def __init__(self, function: Any, args: tuple[Any, ...]) -> None:
        self._function, self._args, self.calls = function, args, 0

    def __call__(self, x: Array) -> Any:
        self.calls += 1
        return self._function(x.copy(), *self._args)


def _check_scipy_arguments(jac: Any, hess: Any, unused: dict[str, Any]) -> None:
    if not callable(jac) or not callable(hess):
        raise ValueError("cubic_newton needs jac and hess as functions; hessp is not enough")
    if unused.get("bounds") is not None or unused.get("constraints"):
        raise ValueError("cubic_newton takes no bounds or constraints: use method='trust-constr'")
    if unknown := sorted(set(unused) - {"bounds", "constraints", "hessp"}):
        from scipy.optimize import OptimizeWarning

        warnings.warn(
            f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, stacklevel=4
        )


def _asks_to_stop(callback: Callable[..., Any], state: Any) -> bool:
    try:
        by_name = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # a built-in without a signature
        by_name = False
    try:
        callback(intermediate_result=state) if by_name else callback(state.x.copy())
    except StopIteration:
        return True
    return False
