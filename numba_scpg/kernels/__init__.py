"""Numba kernels on raw CSR arrays, callable from Python or from your own ``@njit`` code.

Kernels check nothing: a wrong length or index reads or writes out of bounds.

Examples
--------
>>> import numpy as np
>>> from numba_scpg import gallery, kernels
>>> A = gallery.laplacian(3)
>>> out = np.empty(3)
>>> kernels.matvec(A.indptr, A.indices, A.data, np.ones(3), out)
>>> out
array([1., 0., 1.])
"""

from ._csr.products import matvec
from ._published.prox import cubic_prox
from ._published.scpg import block_lipschitz, coordinate_gradient, merge_repeats, scpg_pass
from ._random import sample_coordinates
from ._solvers.cubic import solve_cubic
from ._solvers.eigen import smallest_eigenpair

__all__ = [
    "block_lipschitz",
    "coordinate_gradient",
    "cubic_prox",
    "matvec",
    "merge_repeats",
    "sample_coordinates",
    "scpg_pass",
    "smallest_eigenpair",
    "solve_cubic",
]
