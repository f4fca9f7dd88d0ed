"""The memory and the time that a factorisation may take."""

from typing import NamedTuple

from ...gate import arguments
from ...runtime.machine import physical_memory
from ...runtime.monitor import Monitor
from ..interface import Unaffordable


def memory_budget(factor_memory: float | None) -> float:
    """The bytes a factorisation may use: by default a quarter of the machine's memory."""
    if factor_memory is None:
        return physical_memory() / 4
    return arguments.number("factor_memory", factor_memory)


class OverBudget(Unaffordable):
    """It is the memory that is lacking, not the time."""


class Limits(NamedTuple):
    memory: float
    monitor: Monitor

    def check_time(self) -> None:
        if self.monitor.out_of_time:
            raise Unaffordable("the factorisation ran past max_time")

    def check_memory(self, needed: float) -> None:
        if needed > self.memory:
            raise OverBudget(
                f"the factorisation would need more than factor_memory={self.memory:.3g} bytes"
            )
