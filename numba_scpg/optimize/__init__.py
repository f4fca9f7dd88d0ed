"""Algorithm 1 with its losses, penalties and sketches, and the solvers built on it."""

import sys

from .composite import losses, penalties, scpg
from .composite.losses import Logistic, Loss, Quadratic, Zero
from .composite.penalties import LinearPower, NormPower, OperatorPower, Penalty
from .composite.scpg import minimize
from .cubic import hessians, solve_cubic
from .cubic.hessians import GramHessian
from .newton import cubic_newton
from .regression import logistic
from .regression.logistic import logistic_regression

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

# In version 0.1.0 these modules lay directly in this package. Imports and pickles may name them so.
for _module in (hessians, logistic, losses, penalties, scpg):
    sys.modules[f"{__name__}.{_module.__name__.rpartition('.')[2]}"] = _module
