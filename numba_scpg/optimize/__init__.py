"""Algorithm 1 with its losses, penalties and sketches, and the solvers built on it."""

from .cubic import solve_cubic
from .hessians import GramHessian
from .losses import Logistic, Loss, Quadratic, Zero
from .newton.method import cubic_newton
from .penalties import LinearPower, NormPower, OperatorPower, Penalty
from .regression.logistic import logistic_regression
from .scpg import minimize

__all__ = [
    "GramHessian",
    "LinearPower",
    "Logistic",
    "Loss",
    "NormPower",
    "OperatorPower",
    "Penalty",
    "Quadratic",
    "Zero",
    "cubic_newton",
    "logistic_regression",
    "minimize",
    "solve_cubic",
]
