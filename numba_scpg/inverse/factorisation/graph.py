"""The graph of a pencil."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...gate.matrix import Symmetric, read_only
from ...results import Array

Pattern = tuple[Array, Array]


class Graph(NamedTuple):
    """Vertices that each stand for `weights` rows. A vertex may be its own neighbour."""

    indptr: Array
    indices: Array
    weights: Array


def joint_pattern(A: Symmetric, B: Symmetric | None) -> Pattern:
    """Where either matrix has an entry, the diagonal aside."""
    own = A.arrays[:2]
    if B is None or len(B.split.data) == np.count_nonzero(B.split.diagonal):
        return own
    other = B.arrays[:2]
    if all(map(np.array_equal, own, other)):
        return own
    first, second = (
        sp.csr_array((np.ones(M.csr.nnz, bool), M.csr.indices, M.csr.indptr), shape=(A.n, A.n))
        for M in (A, B)
    )
    both = first + second
    return both.indptr.astype(np.int64), read_only(both.indices, np.int32)


def dense_rows(indptr: Array) -> Array:
    """Rows that any good order leaves to the last, and that make finding one quadratic."""
    return indptr[1:] - indptr[:-1] > max(64.0, 5.0 * math.sqrt(len(indptr)))
