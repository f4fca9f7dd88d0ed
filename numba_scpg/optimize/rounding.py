"""When a gradient is as small as rounding lets it get."""

_MOST_ALLOWANCE = 64.0


class RoundingFloor:
    """The rounding error of one evaluation is estimated, and an iteration adds its own.

    So the floor doubles each time a check finds the gradient close above it, up to 64 times.
    """

    def __init__(self) -> None:
        self._allowance = 1.0

    def allowing(self, norm: float, estimate: float) -> float:
        """The floor after a check that found this gradient norm."""
        if self._allowance * estimate < norm <= _MOST_ALLOWANCE * estimate:
            self._allowance *= 2.0
        return self._allowance * estimate
