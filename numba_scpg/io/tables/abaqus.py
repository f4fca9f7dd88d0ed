"""Abaqus's export: a node, its degree of freedom, another such pair, and a value on each line."""

import numpy as np
import scipy.sparse as sp

from .lists import as_listed, mirrored
from .table import Reading, Table, is_whole

_FREEDOMS = 100  # Abaqus numbers those of a node from 1, well short of this


def readings(table: Table) -> tuple[list[Reading], bool]:
    """The reading, if there is one, and whether it rules out a dense matrix of five columns."""
    numbers = table.numbers
    if table.layout not in (None, "abaqus") or table.worded or numbers.shape[1] != 5:
        return [], False
    nodes, freedoms = numbers[:, 0:4:2].real, numbers[:, 1:4:2].real
    if not (is_whole(numbers[:, :4]).all() and 1 <= freedoms.min() <= freedoms.max() < _FREEDOMS):
        return [], False
    pairs, rows = np.unique(nodes * _FREEDOMS + freedoms, return_inverse=True)
    rows = rows.reshape(-1, 2)
    diagonal = np.count_nonzero(rows[:, 0] == rows[:, 1])
    if not table.layout and (2 * diagonal < len(pairs) or not nodes.all()):
        return [], False  # an assembled matrix has most of its diagonal, and no node is 0
    matrix = as_listed(np.c_[rows, numbers[:, 4]], table.limit)
    each_once = matrix.nnz == len(numbers)
    what = "Abaqus's nodes and degrees of freedom, rows in their order"
    if not mirrored(matrix):
        matrix = sp.csr_array(matrix + (matrix.T - sp.diags_array(matrix.diagonal())))
        what += ", one triangle mirrored"
    return [Reading("abaqus", what, lambda: matrix)], each_once
