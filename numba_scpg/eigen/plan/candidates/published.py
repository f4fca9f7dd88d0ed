"""The paper's two methods, which run only when they are asked for by name."""

from collections.abc import Iterator

from ....gate.matrix import Symmetric
from ...methods.method import Method
from ...methods.published import PowerSearch, ScpgSearch
from ..candidate import Candidate


class _Published(Candidate):
    tries, patient = 4, True

    @classmethod
    def serves(cls, method: str) -> bool:
        return method == cls.method

    def applies(self) -> bool:
        return True

    def forecasts(self) -> Iterator[float]:
        if self.known.method is None:
            yield 0.0

    def start(self) -> Method:
        A, settings = self.task.pencil.A, self.task.settings
        assert isinstance(A, Symmetric)
        common = A, settings.tol, settings.random, self.task.monitor
        scpg = self.method == "scpg"
        search = ScpgSearch(*common, settings.block_size) if scpg else PowerSearch(*common)
        search.start(self.known.vectors())
        return search


class Scpg(_Published):
    name = method = "scpg"


class Power(_Published):
    name = method = "power"
