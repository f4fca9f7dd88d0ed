"""The accelerated passes on a block of vectors, for several pairs or a mass matrix."""

from collections.abc import Iterator

from ....gate.matrix import Symmetric
from ...methods.block import BlockSearch, step_cost
from ...methods.dense import is_small
from ...methods.method import Method
from ..candidate import Candidate
from ..evidence import POOR_FIT
from .passes import stiff_remaining

# The usual iterations, and those on a matrix that may be stiff.
_USUAL_STEPS, _STIFF_STEPS = 30.0, 80.0
# Where the diagonal is well scaled, they are this share of the steps of Lanczos.
_SHARE_OF_KRYLOV = 0.6


class Block(Candidate):
    name, method = "accelerated block", "accelerated"
    tries, patient = 4, True

    def applies(self) -> bool:
        task = self.task
        if task.wanted.kind != "lowest" or task.is_single or is_small(task):
            return False
        return isinstance(task.pencil.A, Symmetric) and task.pencil.mass != "semidefinite"

    def forecasts(self) -> Iterator[float]:
        known, pencil = self.known, self.task.pencil
        step = step_cost(pencil, self.task.wanted.k)
        step *= 1.0 if pencil.mass == "definite" else POOR_FIT
        usual = _STIFF_STEPS if known.semidefinite else _USUAL_STEPS
        yield known.at_least_proven(usual * step)
        # A survey may have been made since.
        yield known.at_least_proven(max(usual, _SHARE_OF_KRYLOV * known.krylov_steps) * step)

    def remaining(self, method: Method) -> float:
        return stiff_remaining(self, method) or super().remaining(method)

    def start(self) -> Method:
        return BlockSearch(self.task, self.known.vectors())
