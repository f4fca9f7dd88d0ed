"""Scalar diffusion problems on grids, meshes and graphs."""

import itertools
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

    The shaking repeats every 10,000 points or so, and one such tile is triangulated. The points
    are numbered at random.
    """
    rng, shape = np.random.default_rng(0), [side] * dimensions
    tile = min(side, round(10_000 ** (1 / dimensions)))
    sources, targets, values = _tile(
        rng.uniform(-jitter, jitter, [*[tile] * dimensions, dimensions])
    )
    number, parts = rng.permutation(side**dimensions).reshape(shape).astype(np.int32), []
    for corner in itertools.product(range(0, side, tile), repeat=dimensions):
        ends = np.stack([sources, targets]) + corner
        inside = ((ends >= 0) & (ends < side)).all(axis=(0, 2))
        parts.append((values[inside], *(number[tuple(end[inside].T)] for end in ends)))
    data, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return _tidy(sp.csr_array((data, (rows, columns)), shape=(number.size,) * 2))


def _tile(shifts: np.ndarray, margin: int = 3) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The stiffness entries in one tile's rows: the grid points at both ends, and the values."""
    tile, dimensions = len(shifts), shifts.ndim - 1
    grid = np.indices([tile + 2 * margin] * dimensions).reshape(dimensions, -1).T - margin
    points, own = grid + shifts[tuple((grid % tile).T)], (grid // tile == 0).all(axis=1)
    cells = Delaunay(points).simplices
    K = _stiffness(points, cells[own[cells].any(axis=1)])[own].tocoo()
    return grid[own][K.row], grid[K.col], K.data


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
