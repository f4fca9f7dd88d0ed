"""The whole spectrum by LAPACK, refined until small eigenvalues are as accurate as large ones."""

import numpy as np

from ...kernels._jit import EPS
from ..problem import Proposal, Task
from ..verdict.judge import Verdict
from .method import Method
from .ritz import refined

_MOST_SWEEPS = 12


class DenseSearch(Method):
    """Raises LinAlgError at once if B is too close to singular for LAPACK."""

    name = "dense"

    def __init__(self, task: Task) -> None:
        from scipy.linalg import eigh

        self._task, self._sweeps, (A, B, _) = task, 0, task.pencil
        # The whole spectrum, as LAPACK's drivers for a subset can fail on tight clusters.
        options = {"b": B.toarray(), "driver": "gvd"} if B else {"driver": "evd"}
        self._values, self._vectors = eigh(A.toarray(), check_finite=False, **options)
        # A pair that is not proposed may belong among the wanted, if its value is mostly error.
        sizes = abs(self._values)
        scale = np.median(sizes[task.wanted.choose(self._values)])
        self.ready = B is None and bool(sizes.max() <= 1e4 * scale)

    def advance(self) -> None:
        pencil, self._sweeps = self._task.pencil, self._sweeps + 1
        self.exhausted = self._sweeps >= _MOST_SWEEPS
        try:
            values, self._vectors = refined(pencil, self._vectors)
        except np.linalg.LinAlgError:
            self.exhausted = True
            return
        squares = abs(self._vectors) ** 2
        size = abs(values) * (pencil.B.diagonal @ squares if pencil.B else 1.0)
        rounding = 16 * EPS * pencil.n**0.5 * (pencil.A.stiffness @ squares + size)
        self.ready = bool((abs(values - self._values) <= 1e-9 * abs(values) + rounding).all())
        self._values = values

    def proposal(self) -> Proposal:
        chosen = self._task.wanted.choose(self._values)
        return Proposal(self._values[chosen], self._vectors[:, chosen], self.ready)

    def review(self, verdict: Verdict) -> None:
        """Another sweep is all that it can do."""
