"""One step down: from a level's matrix to its part of the cycle and the next level's matrix."""

from typing import NamedTuple

import numpy as np

from ...gate.matrix import read_only
from ...kernels._multilevel.aggregates import (
    FREE,
    LEFT_OUT,
    Csr,
    Groups,
    choose_aggregates,
    heaviest_edges,
    interpolation,
    seed_aggregates,
)
from ...kernels._multilevel.galerkin import Accumulator, coarse_rows, scaled_triangles
from ...results import Array
from .pieces import PIECE, GiveUp, Workers, as_scipy, blank, filled, ranges, stacked, transposed

_LEAST_SHARE = 0.2  # of the diagonal, for a row to need the coarse levels
_JOINING_ROUNDS = 6


class Rule(NamedTuple):
    """How a level is coarsened.

    Attributes
    ----------
    strong, weak : float
        Shares of a row's heaviest edge: above one an edge binds a group, and under the other it
        takes no part in interpolation.
    damping, least : float
        The length of the Jacobi step that smooths the groups, and the least weight that it keeps.
    """

    strong: float
    weak: float
    damping: float
    least: float


def aggregate(
    A: Csr, scale: Array, v: Array, rule: Rule, workers: Workers
) -> tuple[Array, Array, int]:
    """Each row's group or LEFT_OUT, each row's heaviest edge, and the number of groups."""
    heaviest = np.empty(len(v))
    workers.over_rows(
        A.indptr, lambda lo, hi: heaviest_edges(A, lo, hi, scale, v, _LEAST_SHARE, heaviest)
    )
    label = np.where(heaviest > 0.0, np.int32(FREE), np.int32(LEFT_OUT))
    count = seed_aggregates(A, v, heaviest, rule.strong, label)
    rows = np.flatnonzero(label == FREE)
    for _ in range(_JOINING_ROUNDS):
        choice = np.empty(len(rows), np.int32)
        choose_aggregates(A, v, heaviest, rule.strong, label, rows, choice)
        label[rows] = choice
        rows = rows[choice == FREE]
    label[rows] = count + np.arange(len(rows))
    return label, heaviest, count + len(rows)


def prolongator(A: Csr, groups: Groups, rule: Rule, workers: Workers) -> Csr:
    def rows(lo: int, hi: int) -> Csr:
        P = blank(hi - lo, int(A.indptr[hi] - A.indptr[lo]), np.float64)
        shares = np.zeros(len(groups.reciprocal_norm))
        interpolation(A, lo, hi, groups, rule.weak, rule.damping, rule.least, shares, P)
        return filled(P, hi - lo)

    return stacked(workers.over_rows(A.indptr, rows))


def triangles(A: Csr, scale: Array, rank: Array, workers: Workers) -> tuple[list[Csr], Csr]:
    """The pieces of L, in single precision, and U."""

    def rows(lo: int, hi: int) -> tuple[Csr, Csr]:
        room = int(A.indptr[hi] - A.indptr[lo])
        lower, upper = blank(hi - lo, room, np.float32), blank(hi - lo, room, np.float64)
        scaled_triangles(A, lo, hi, scale, rank, lower, upper)
        return filled(lower, hi - lo), filled(upper, hi - lo)

    lower, upper = zip(*workers.over_rows(A.indptr, rows), strict=True)
    return list(lower), stacked(upper)


class _Share:
    """One thread's rows of ``P'U`` and H."""

    def __init__(self, R: Csr, U: Csr, P: Csr, lo: int, hi: int) -> None:
        self._factors, self.next, self.end = (R, U, P), lo, hi
        n, count = len(U.indptr) - 1, len(R.indptr) - 1
        self._sums = [Accumulator(np.zeros(size), np.zeros(size, np.int32)) for size in (n, count)]
        self._space = blank(hi - lo, PIECE + n, np.float32), blank(hi - lo, PIECE + count, float)
        self.restriction: list[Csr] = []
        self.half = [filled(self._space[1], 0)]

    def advance(self) -> int:
        """Add a piece to each, and return how many entries H gained."""
        (R, U, P), (fine, coarse), (RU, H) = self._factors, self._sums, self._space
        done = coarse_rows(R, U, P, self.next, self.end, PIECE, fine, coarse, RU, H)
        self.next += done
        self.restriction.append(filled(RU, done))
        self.half.append(filled(H, done))
        return int(H.indptr[done])


def galerkin(U: Csr, P: Csr, count: int, room: float, workers: Workers) -> tuple[list[Csr], Csr]:
    """The pieces of ``P'U``, and H, which may have about `room` entries."""
    R = transposed(P, count)
    threads = min(workers.team.size, 1 + 4 * len(P.data) // PIECE)
    shares = [_Share(R, U, P, lo, hi) for lo, hi in ranges(R.indptr, threads)]
    while busy := [share for share in shares if share.next < share.end]:
        workers.check_time()
        room -= sum(workers.team.each(_Share.advance, busy))
        if room < 0:
            raise GiveUp
    half = stacked([piece for share in shares for piece in share.half])
    return [piece for share in shares for piece in share.restriction], half


def symmetric_sum(H: Csr) -> tuple[Csr, Array]:
    """``H + H'`` with sorted rows, in the types of the caller's matrix; and its diagonal."""
    count = len(H.indptr) - 1
    mirror = transposed(H, count)
    total = as_scipy(mirror, count) + as_scipy(transposed(mirror, count), count)
    indices, data = read_only(total.indices, np.int32), read_only(total.data, np.float64)
    return Csr(total.indptr.astype(np.int64), indices, data), total.diagonal()
