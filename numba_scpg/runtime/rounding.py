"""When a residual is as small as rounding lets it get."""

import math

_MOST_ALLOWANCE = 64.0
_STALLED_CHECKS = 6
_DEFAULT_TOLERANCE = 1e-8


class RoundingFloor:
    """The kernels estimate the rounding error of one product, and an iteration adds its own.

    So the floor doubles each time a check finds the residual close above it, up to 64 times. A
    run that already meets the default tolerance also has its floor wherever it stalls.
    """

    def __init__(self) -> None:
        self._allowance, self._stalled_at = 1.0, 0.0
        self._mark, self._checks_since_mark = math.inf, 0

    def allowing(self, residual: float, estimate: float, scale: float) -> float:
        """The floor after a check. `scale` is what the tolerance is relative to."""
        if self._allowance * estimate < residual <= _MOST_ALLOWANCE * estimate:
            self._allowance *= 2.0
        self._checks_since_mark += 1
        if residual < 0.5 * self._mark:
            self._mark, self._checks_since_mark = residual, 0
        if self._checks_since_mark >= _STALLED_CHECKS and residual <= _DEFAULT_TOLERANCE * scale:
            self._stalled_at = max(self._stalled_at, residual)
        return max(self._allowance * estimate, self._stalled_at)
