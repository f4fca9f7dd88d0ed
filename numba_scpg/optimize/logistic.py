"""`logistic_regression`, by cubic Newton or by the paper's first-order methods."""

import copy
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..gate import arguments
from ..results import Array, MinimizeResult
from ..runtime.monitor import Callback, Monitor
from .cubic import Options
from .descent import Point, descend, full_gradient
from .hessians import GramHessian, dense_spectrum, row_space
from .linear import SMALL_ORDER, dense, scaled_rows, squared_norm
from .losses import Logistic
from .newton import NewtonIterate, Subproblem, subproblem
from .penalties import NormPower
from .scpg import compiled_passes, default_eta, evaluate


def logistic_regression(
    X: Any,
    y: Any,
    *,
    l2: float = 0.0,
    cubic: float = 0.0,
    method: str = "auto",
    tol: float = 1e-8,
    atol: float = 0.0,
    x0: Any = None,
    seed: arguments.Seed = 0,
    block_size: int | None = None,
    max_passes: int | None = None,
    max_time: float | None = None,
    callback: Callback | None = None,
) -> MinimizeResult:
    """Minimise ``mean(log(1 + exp(-y_t X_t x))) + (l2/2)|x|^2 + (cubic/6)|x|^3``: no intercept.

    Parameters
    ----------
    X : sparse matrix or array of shape (T, n)
    y : array of length T
        Labels -1 and 1, or 0 and 1.
    l2, cubic : float
        With both zero and separable classes there is no minimiser, and x grows as `tol` falls.
    method : {"auto", "scpg", "nesterov"}
        ``"auto"`` is cubic Newton, in the span of the rows when those are few. ``"scpg"`` is
        Algorithm 1 as published, and ``"nesterov"`` its full-gradient baseline.
    tol, atol : float
        Stop when the gradient norm is at most `atol`, or `tol` times that at x = 0.
    x0 : array, optional
        By default zero.
    block_size : int, optional
        For ``"scpg"``: the coordinates drawn for a step. By default 1.
    seed, max_passes, max_time, callback
        As in `smallest_eigenvalue`. A Newton step counts as one pass more than its subproblem.

    Returns
    -------
    MinimizeResult

    Examples
    --------
    >>> logistic_regression([[1.0], [1.0], [1.0], [1.0]], [1, 1, 1, 0]).x.round(6)  # log 3
    array([1.098612])
    """
    monitor = Monitor(max_passes, max_time, callback)
    arguments.choice("method", method, ("auto", "scpg", "nesterov"))
    if block_size is not None and method != "scpg":
        raise ValueError("block_size applies to method='scpg' alone")
    loss, cubic = Logistic(X, y, l2=l2), arguments.number("cubic", cubic)
    penalty, n = NormPower(3.0, cubic / 6.0), loss._n
    x = np.zeros(n) if x0 is None else arguments.vector("x0", x0, n)
    scale = float(np.linalg.norm(loss.gradient(np.zeros(n))))
    # Balanced classes can cancel the gradient at zero down to its rounding error.
    rounding = 2.0**-50 * float(np.linalg.norm(loss._Z.data if sp.issparse(loss._Z) else loss._Z))
    rounding /= np.sqrt(loss._count)
    target = max(arguments.tolerance(tol) * scale, arguments.number("atol", atol), rounding)
    random = arguments.random_state(seed)
    if method == "auto":
        point = _by_newton(loss, penalty, x, target, random, monitor)
    else:
        if method == "scpg":
            p = 1 if block_size is None else arguments.integer("block_size", block_size, 1, n)
            advance = compiled_passes(
                loss, penalty, x, p, (1.0, default_eta(scale, x)), random, monitor
            )
        else:
            lipschitz = squared_norm(loss._Z) / (4 * loss._count) + loss._l2
            advance = full_gradient(loss._model(n), cubic, lipschitz or 1.0, True, x, monitor)
        point = descend(lambda: evaluate(loss, penalty, x, target), advance, monitor)
    report = monitor.report(
        "logistic_regression", point.converged, "newton" if method == "auto" else method
    )
    return MinimizeResult(x=x, fun=point.fun, grad_norm=point.grad_norm, **report)


def _by_newton(
    loss: Logistic, penalty: NormPower, x: Array, target: float, random: Array, monitor: Monitor
) -> Point:
    if loss._count < loss._n and loss._count <= SMALL_ORDER:
        # The minimiser lies in the span of the rows, where norms and margins are unchanged.
        sizes, combinations = row_space(loss._Z)
        if len(sizes):
            reduced = copy.copy(loss)
            reduced._Z, reduced._n = combinations * sizes, len(sizes)
            y = (loss._Z @ x) @ combinations
            _newton(reduced, penalty, y, 0.5 * target, random, monitor)
            x[:] = (combinations @ y) @ loss._Z
    return _newton(loss, penalty, x, target, random, monitor)


def _newton(
    loss: Logistic, penalty: NormPower, x: Array, target: float, random: Array, monitor: Monitor
) -> Point:
    now = NewtonIterate(
        lambda x: loss.value(x) + penalty.value(x),
        lambda x: loss.gradient(x) + penalty.gradient(x),
        x.copy(),
        1.0,
    )
    first_norm = now.grad_norm
    now.M = 1e-3 * first_norm**3 + 6.0 * penalty._weight + 1e-100  # M scales as the data cubed

    def model() -> Subproblem:
        Z, weights, ridge = _hessian(loss, 6.0 * penalty._weight, now.x)
        if loss._n > SMALL_ORDER:
            hessian, options = GramHessian(Z, weights, ridge), Options("auto", 1, random)
            return subproblem(hessian, now.gradient, first_norm, 0.0, options, monitor)
        return _dense_subproblem(
            dense(Z.T @ scaled_rows(weights, Z)) + ridge * np.eye(loss._n), now.gradient
        )

    def step(last: Point) -> None:
        monitor.passes += 1
        if not now.step(model(), 0.0):
            monitor.stop("rounding stops all progress, so raise tol")
        x[:] = now.x

    return descend(lambda: Point(now.value, now.grad_norm, target), step, monitor)


def _hessian(loss: Logistic, cubic: float, x: Array) -> tuple[Any, Array, float]:
    """Z, D and the ridge. The cubic term adds ``(cubic/2)(|x| I + x x' / |x|)``: one more row."""
    Z, weights, norm = loss._Z, loss._curvatures(x), float(np.linalg.norm(x))
    if cubic and norm:
        Z = sp.vstack([Z, x[None, :]], format="csr") if sp.issparse(Z) else np.vstack([Z, x])
        weights = np.append(weights, 0.5 * cubic / norm)
    return Z, weights, loss._l2 + 0.5 * cubic * norm


def _dense_subproblem(hessian: Array, gradient: Array) -> Subproblem:
    """One eigendecomposition serves every M that is tried."""
    spectrum = dense_spectrum(hessian, gradient)
    spectrum = spectrum._replace(values=np.maximum(spectrum.values, 1e-14 * spectrum.values[-1]))

    def solve(M: float, warm: Array | None) -> tuple[Array, float]:
        s = spectrum.minimiser(M)
        return s, float(s @ (0.5 * hessian @ s + gradient) + M / 6.0 * (s @ s) ** 1.5)

    return solve
