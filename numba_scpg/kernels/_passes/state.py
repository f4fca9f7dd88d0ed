"""The scalars that an accelerated run carries from one iteration to the next, as NumPy records.

Kernels write ``state.value``, and Python the faster ``state["value"]``.
"""

from typing import Any

import numpy as np

State = Any

_STEPPING = (
    "value",  # the Rayleigh quotient, or minus the cubic problem's multiplier
    "ceiling",  # an upper bound on the least eigenvalue
    "mean_diagonal",
    "step_curvature",  # p'(A - value I)p / |p|, which falls with the error
    "relaxation",
    "iteration",
    "alpha",  # the step is p = beta w + gamma p, x = alpha x + p
    "beta",
    "gamma",
)


def _record(*names: str) -> np.dtype[Any]:
    return np.dtype([(name, np.float64) for name in names], align=True)


EIGEN_STATE = _record(
    *_STEPPING,
    "survival",  # the start's share left in x along an eigenvector that no pass has touched
    "survival_step",  # the same for p
)
CUBIC_STATE = _record(*_STEPPING, "objective", "negative_curvature")


def initial_state(kind: np.dtype[Any], diagonal: Any, ceiling: float, largest: float) -> State:
    """The state before the first step."""
    state = np.zeros(1, kind)[0]
    state["value"] = state["ceiling"] = ceiling
    state["mean_diagonal"] = diagonal.sum() / len(diagonal)
    state["step_curvature"] = 1e-60 * largest
    state["relaxation"] = 0.7  # the first shift is usually too high for full steps
    return state
