"""When a residual is as small as rounding lets it get."""

_MOST_ALLOWANCE = 64.0


class RoundingFloor:
    """The kernels estimate the rounding error of one product, and an iteration adds its own.

    So the floor doubles each time a check finds the residual close above it, up to 64 times.
    """

    def __init__(self) -> None:
        self._allowance = 1.0

    def allowing(self, residual: float, estimate: float) -> float:
        if self._allowance * estimate < residual <= _MOST_ALLOWANCE * estimate:
            self._allowance *= 2.0
        return self._allowance * estimate
