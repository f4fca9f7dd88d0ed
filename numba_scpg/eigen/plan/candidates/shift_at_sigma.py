"""Shift-invert Lanczos at the point that the caller named."""

from collections.abc import Iterator

from ...methods.method import Method
from .. import factorising, prices
from ..candidate import Candidate


class ShiftAtSigma(Candidate):
    name, method = "factorised at sigma", "factorised"

    def applies(self) -> bool:
        return self.known.factor is not None or self.task.wanted.kind in ("nearest", "above")

    def forecasts(self) -> Iterator[float]:
        if self.known.method is None:  # nothing else can serve, so no price is worth finding
            yield 1.0 if self.known.factor else prices.FACTORISED_SETUP

    def start(self) -> Method:
        factor, self.known.factor = self.known.factor or factorising.at_sigma(self.task), None
        if self.task.wanted.kind == "above":
            self.known.under = factor.negative
        return factorising.shift_inverted(self.known, factor, self.task)
