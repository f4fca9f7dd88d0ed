"""Sparse matrices that are made a range of rows at a time, by several threads."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from ...kernels._multilevel.aggregates import Csr
from ...results import Array
from ...runtime.monitor import Monitor
from ...runtime.threads import Team

T = TypeVar("T")

# Entries that one call of a kernel handles. Ctrl-C and the time limit are noticed between calls.
PIECE = 1_000_000


class GiveUp(Exception):
    """No useful hierarchy can be had, or the time is up."""


def ranges(indptr: Array, count: int) -> list[tuple[int, int]]:
    """Cut the rows into `count` ranges with about as many entries each."""
    shares = (int(indptr[-1]) * np.arange(1, count) // count).astype(indptr.dtype)
    return list(pairwise([0, *np.searchsorted(indptr, shares).tolist(), len(indptr) - 1]))


class Workers:
    """The team and the time limit of one set-up."""

    def __init__(self, team: Team, monitor: Monitor) -> None:
        self.team, self._monitor = team, monitor

    def check_time(self) -> None:
        if self._monitor.out_of_time:
            raise GiveUp

    def over_rows(self, indptr: Array, task: Callable[[int, int], T]) -> list[T]:
        """``task(lo, hi)`` for ranges that cover the rows, in their order."""
        self.check_time()
        pieces = ranges(indptr, 1 + int(indptr[-1]) // PIECE)
        return self.team.each(lambda piece: task(*piece), pieces)


def blank(rows: int, room: int, dtype: type) -> Csr:
    """Space for a kernel to fill. It may write one entry past those that it keeps."""
    indptr = np.empty(rows + 1, np.int32)
    indptr[0] = 0
    return Csr(indptr, np.empty(room + 1, np.int32), np.empty(room + 1, dtype))


def filled(piece: Csr, rows: int) -> Csr:
    """A copy of the first rows, without the spare room."""
    end = piece.indptr[rows]
    return Csr(piece.indptr[: rows + 1].copy(), piece.indices[:end].copy(), piece.data[:end].copy())


def stacked(pieces: Sequence[Csr]) -> Csr:
    starts = np.cumsum([0, *(len(piece.data) for piece in pieces)]).tolist()
    if starts[-1] >= 2**31:
        raise GiveUp
    ends = [piece.indptr[1:] + start for piece, start in zip(pieces, starts, strict=False)]
    return Csr(
        np.concatenate([np.zeros(1, np.int32), *ends]),
        np.concatenate([piece.indices for piece in pieces]),
        np.concatenate([piece.data for piece in pieces]),
    )


def as_scipy(M: Csr, columns: int) -> sp.csr_array:
    return sp.csr_array((M.data, M.indices, M.indptr), shape=(len(M.indptr) - 1, columns))


def transposed(M: Csr, columns: int) -> Csr:
    """The transpose, whose rows are sorted."""
    result = as_scipy(M, columns).tocsc()
    return Csr(result.indptr, result.indices, result.data)
