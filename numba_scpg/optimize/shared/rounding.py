"""When a gradient is as small as rounding lets it get, and when a run has stalled above that."""

import math

from ...kernels._solvers.prepared import wider_allowance


class RoundingFloor:
    """The least gradient norm to ask for: the rounding error, times at most 64."""

    def __init__(self) -> None:
        self._allowance = 1.0

    def allowing(self, norm: float, estimate: float) -> float:
        """The floor after a check that found this gradient norm."""
        self._allowance = wider_allowance(self._allowance, norm, estimate)
        return self._allowance * estimate


class Stall:
    """Notices when neither the objective nor the gradient falls any more. That is no success."""

    REASON = "rounding stops all progress, so raise tol"

    def __init__(self, patience: int) -> None:
        self._patience, self._checks, self._last_progress = patience, 0, 0
        self._least_value, self._least_norm = math.nan, math.inf

    def seen(self, value: float, norm: float) -> bool:
        """Record a check. A run may idle for its patience, or as long as it has been busy."""
        self._checks += 1
        if not value >= self._least_value - 1e-14 * abs(self._least_value):
            self._least_value, self._last_progress = value, self._checks
        if norm < 0.9 * self._least_norm:
            self._least_norm, self._last_progress = norm, self._checks
        return self._checks - self._last_progress >= max(self._patience, self._last_progress)
