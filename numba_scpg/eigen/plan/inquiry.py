"""Settle a matrix's definiteness by the cheapest evidence that will do."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ...gate.dense import Dense, Matrix
from ...inverse.interface import Unaffordable
from ...results import Array
from ...runtime.monitor import Monitor
from ..problem import Pencil, Settings, factoriser_of
from ..relay import Relay
from ..verdict.signs import Form
from . import prices

_LOG = logging.getLogger("numba_scpg")

# The lowest eigenvector of a matrix, and whether it has converged.
Search = Callable[[Matrix, Settings, Monitor], tuple[Array, bool]]

# A search for a witness comes first if this share of a factorisation's work buys so many passes.
_SPECULATION, _LEAST_PASSES = 0.15, 8
# Only a sign is sought. The first tolerance ends a search in vain; the second, one that must do
# in place of a proof.
_ROUGH, _FINE = 1e-1, 1e-6


class Inquiry:
    """Looks for a vector of each sign, or a proof that there is none. It runs when it is made.

    Attributes
    ----------
    witnesses : dict
        For each sign of the quotient that has been seen (1, 0 or -1), a vector that has it.
    method : str
        The last kind of evidence that was needed.
    settled : bool
        False if a limit ended the inquiry.
    doubt : str or None
        Why the answer is not proved.
    """

    def __init__(
        self,
        form: Form,
        settings: Settings,
        monitor: Monitor,
        search: Search,
        known: Sequence[Array],
    ) -> None:
        self._form, self._settings, self._monitor, self._search = form, settings, monitor, search
        self.witnesses: dict[int, Array] = {}
        self.settled, self._strict = True, False
        self.doubt: str | None = None
        self._read_off()
        for vector in known:
            self._hear(vector)
        for side in (1, -1):
            if -side not in self.witnesses:
                self._examine(side)
                if -side not in self.witnesses:
                    break

    @property
    def _is_indefinite(self) -> bool:
        return 1 in self.witnesses and -1 in self.witnesses

    @property
    def kind(self) -> str:
        if self._is_indefinite:
            return "indefinite"
        side = "negative" if -1 in self.witnesses else "positive"
        return f"{side} {'definite' if self._strict else 'semidefinite'}"

    def _use(self, method: str) -> None:
        self.method = method
        _LOG.info("definiteness: trying %s", method)

    def _read_off(self) -> None:
        form = self._form
        self._use("minors")
        quotients = form.A.diagonal / form.sizes
        for row in (quotients.argmax(), quotients.argmin(), abs(quotients).argmin()):
            sign = int(np.sign(quotients[row])) if abs(quotients[row]) > form.tol else 0
            self.witnesses.setdefault(sign, np.eye(1, form.A.n, int(row))[0])
        for vector in self._usual_suspects():
            if self._is_indefinite:
                break
            self._hear(vector)

    def _usual_suspects(self) -> Iterator[Array]:
        """The eigenvectors of the worst 2 x 2 minor, and the null vector of every Laplacian."""
        A = self._form.A
        if not isinstance(A, Dense) and A.witness[0] != A.witness[1]:
            (i, j), vectors = A.witness, np.zeros((2, A.n), A.csr.dtype)
            minor = [[A.diagonal[i], 0.0], [A.csr[j, i], A.diagonal[j]]]
            vectors[:, [i, j]] = np.linalg.eigh(minor)[1].T
            yield from vectors
        yield np.ones(A.n)

    def _hear(self, vector: Array) -> int:
        sign = self._form.sign(vector)
        self.witnesses.setdefault(sign, vector)
        return sign

    def _examine(self, side: int) -> None:
        """Show that ``side * A`` is definite or semidefinite, or find a vector that denies it."""
        form, tol = self._form, self._form.tol
        self._use("discs")
        bound = form.disc_bound(side)
        self._strict = bound > tol
        if self._strict or (bound >= -tol and 0 in self.witnesses):
            return
        matrix = form.scaled(side)
        factoriser = factoriser_of(Pencil(matrix), self._settings, self._monitor)
        if bound < -tol:
            forecast = factoriser.estimate()
            passes = _SPECULATION * (forecast.analysis + forecast.build) / matrix.work / prices.PASS
            settings = self._settings._replace(tol=_ROUGH, factor_memory=0.0)
            if passes >= _LEAST_PASSES and self._descend(matrix, side, settings, passes)[0] < 0:
                return
        try:
            self._use("factorisation")
            self._strict = 0 not in self.witnesses and factoriser.factorise(tol) is not None
            if self._strict or bound >= -tol or factoriser.factorise(-tol) is not None:
                return
            self.doubt = "a factorisation failed, but no vector of the other sign was found"
        except Unaffordable as reason:
            self.doubt = str(reason)
        del factoriser
        sign, converged = self._descend(matrix, side, self._settings._replace(tol=_FINE))
        self.settled, self._strict = converged or sign < 0, sign > 0 and 0 not in self.witnesses
        if sign < 0 or (sign == 0 and bound >= -tol):
            self.settled, self.doubt = True, None

    def _descend(
        self, matrix: Matrix, side: int, settings: Settings, passes: float = math.inf
    ) -> tuple[int, bool]:
        """The sign of the least quotient of ``side * A`` that is found, and if that converged."""
        self._use("iteration")
        # A method's own estimate may be too low. If so, it gets a second run, to the end.
        for level in (-2.0 * self._form.tol, -math.inf):
            with Relay(self._monitor, passes, level) as part:
                vector, converged = self._search(matrix, settings, part)
            sign = side * self._hear(vector * self._form.scales)
            if sign < 0 or not part.went_under:
                break
        return sign, converged
