"""Scalar diffusion problems on grids, meshes and graphs."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.spatial import Delaunay, cKDTree

from numba_scpg import gallery


def _tidy(A: Any) -> sp.csr_array:
    A = sp.csr_array((A + A.T) / 2)
    A.sum_duplicates()
    A.indices, A.indptr = A.indices.astype(np.int32), A.indptr.astype(np.int32)
    return A


def diffusion(coefficient: np.ndarray) -> sp.csr_array:
    """Finite volumes for ``-div(c grad u)`` with a cell for each entry of c, and u = 0 outside."""
    n, index = coefficient.size, np.arange(coefficient.size).reshape(coefficient.shape)
    edges, boundary = sp.csr_array((n, n)), np.zeros(n)
    for axis in range(coefficient.ndim):
        c, at = np.moveaxis(coefficient, axis, 0), np.moveaxis(index, axis, 0)
        weights = 2 / (1 / c[:-1] + 1 / c[1:])
        edges += sp.csr_array((weights.ravel(), (at[:-1].ravel(), at[1:].ravel())), shape=(n, n))
        for side in (0, -1):
            boundary[at[side]] += c[side]
    return _tidy(gallery.graph_laplacian(edges + edges.T) + sp.diags_array(boundary))


def jumping(side: int, dimensions: int, decades: float = 4.0, patches: int = 10) -> sp.csr_array:
    """`diffusion` with a coefficient that is constant on patches, and log-uniform among them."""
    values = 10 ** np.random.default_rng(0).uniform(0, decades, [patches] * dimensions)
    return diffusion(values[np.ix_(*[np.arange(side) * patches // side] * dimensions)])


def unstructured(side: int, dimensions: int, jitter: float = 0.35) -> sp.csr_array:
    """Linear elements on the Delaunay mesh of a shaken grid, with u = 0 on the boundary.

    The points are numbered at random, as a mesh generator leaves them.
    """
    rng = np.random.default_rng(0)
    points = rng.permutation(np.indices([side + 2] * dimensions).reshape(dimensions, -1).T)
    inside = ((points > 0) & (points <= side)).all(axis=1)
    points = points + rng.uniform(-jitter, jitter, points.shape)
    cells = Delaunay(points).simplices
    cells = cells[inside[cells].any(axis=1)]
    K = sp.csr_array((len(points), len(points)))
    for part in np.array_split(cells, 1 + len(cells) // 10**6):
        K += _stiffness(points, part)
    return _tidy(K[inside][:, inside])


def _stiffness(points: np.ndarray, cells: np.ndarray) -> sp.csr_array:
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    gradients = np.linalg.inv(edges)
    gradients = np.concatenate([-gradients.sum(axis=2, keepdims=True), gradients], axis=2)
    local = gradients.transpose(0, 2, 1) @ gradients * abs(np.linalg.det(edges))[:, None, None]
    rows, columns = np.broadcast_arrays(cells[:, :, None], cells[:, None, :])
    return sp.csr_array((local.ravel(), (rows.ravel(), columns.ravel())), shape=(len(points),) * 2)


def neighbour_graph(n: int, dimensions: int = 2, neighbours: int = 8) -> sp.csr_array:
    """The adjacency matrix that links random points in a cube to their nearest neighbours."""
    points = np.random.default_rng(0).random((n, dimensions))
    near = cKDTree(points).query(points, neighbours + 1)[1][:, 1:]
    rows = np.repeat(np.arange(n), neighbours)
    return _tidy(sp.csr_array((np.ones(near.size), (rows, near.ravel())), shape=(n, n)))
