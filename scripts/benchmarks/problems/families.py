"""Generated stand-ins for the families of large symmetric matrices in the collection."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.spatial import Delaunay, KDTree

from numba_scpg import gallery


def _product(factors: list[Any]) -> Any:
    return reduce(partial(sp.kron, format="csr"), factors)


def _on_axis(line: Any, axis: int, shape: tuple[int, ...]) -> Any:
    return _product([line if a == axis else sp.eye_array(m) for a, m in enumerate(shape)])


def _gradient(shape: tuple[int, ...]) -> list[Any]:
    """For each axis, the differences between neighbouring points of a grid."""
    steps = (sp.eye_array(m - 1, m, k=1) - sp.eye_array(m - 1, m) for m in shape)
    return [_on_axis(step, axis, shape) for axis, step in enumerate(steps)]


def _adjacency(edges: np.ndarray, n: int) -> Any:
    edges = edges[edges[:, 0] != edges[:, 1]]
    links = sp.csr_array((np.ones(len(edges), bool), edges.T), shape=(n, n))
    return (links + links.T).astype(float)


def _points(shape: tuple[int, ...]) -> np.ndarray:
    """The points of a grid on the unit box, a row for each."""
    return (np.indices(shape).reshape(len(shape), -1).T + 0.5) / shape


def control(shape: tuple[int, ...]) -> Any:
    """The optimality conditions of a distributed control of Poisson's equation."""
    stiffness = gallery.laplacian(shape)
    mass = sp.eye_array(stiffness.shape[0]) / max(shape) ** 2
    blocks = [[mass, None, stiffness], [None, 0.05 * mass, -mass], [stiffness, -mass, None]]
    return sp.block_array(blocks)


def stokes(shape: tuple[int, ...]) -> Any:
    """Slow flow on a staggered grid."""
    faces = [tuple(np.subtract(shape, unit).tolist()) for unit in np.eye(len(shape), dtype=int)]
    viscous = sp.block_diag([gallery.laplacian(each) for each in faces])
    pressure = sp.vstack(_gradient(shape)) / max(shape)
    return sp.block_array([[viscous, pressure], [pressure.T, None]])


def helmholtz(shape: tuple[int, ...], wavelengths: float) -> Any:
    """Waves in a medium with a slow lens in it."""
    slowness = 1 + 0.5 * np.exp(-12 * ((_points(shape) - 0.4) ** 2).sum(axis=1))
    wave_numbers = 2 * np.pi * wavelengths / max(shape) * slowness
    return gallery.laplacian(shape) - sp.diags_array(wave_numbers**2)


def molecule(side: int) -> Any:
    """An electron among 24 nuclei, in tenth-order differences on the points of a ball."""
    stencil = [5269 / 1800, -5 / 3, 5 / 21, -5 / 126, 5 / 1008, -1 / 3150]
    line = sp.diags_array([stencil[abs(k)] for k in range(-5, 6)], offsets=range(-5, 6),
                          shape=(side, side))  # fmt: skip
    shape, nuclei = (side,) * 3, np.random.default_rng(1).uniform(0.25, 0.75, (24, 3))
    points = _points(shape)
    potential = -1.2 * np.exp(-((KDTree(nuclei).query(points)[0] / 0.04) ** 2))
    H = sum(_on_axis(line, axis, shape) for axis in range(3)) + sp.diags_array(potential)
    ball = np.linalg.norm(points - 0.5, axis=1) < 0.5
    return sp.csr_array(H)[ball][:, ball]


def triangulation(n: int) -> Any:
    corners = Delaunay(np.random.default_rng(2).random((n, 2))).simplices
    return _adjacency(np.vstack([corners[:, :2], corners[:, 1:], corners[:, ::2]]), n)


def geometric(n: int, degree: float = 12.0) -> Any:
    """Random points of a square, joined where they are close."""
    tree = KDTree(np.random.default_rng(3).random((n, 2)))
    return _adjacency(tree.query_pairs((degree / np.pi / n) ** 0.5, output_type="ndarray"), n)


def kronecker(bits: int) -> Any:
    """The Graph 500 recipe: each bit of an edge's two ends is drawn from one 2 x 2 table."""
    rng, count = np.random.default_rng(4), 16 * 2**bits
    edges = np.zeros((count, 2), int)
    for bit in range(bits):
        first = rng.random(count) < 0.24
        edges += np.c_[first, rng.random(count) < np.where(first, 5 / 24, 0.25)] << bit
    return _adjacency(edges, 2**bits)


def honeycomb(side: int) -> Any:
    """Two triangular lattices, with each point joined to three of the other."""
    same, following = sp.eye_array(side), sp.eye_array(side, k=1)
    bonds = sp.kron(same, same + following) + sp.kron(following, same)
    return sp.block_array([[None, bonds], [bonds.T, None]])


def mass(shape: tuple[int, ...]) -> Any:
    """The consistent mass matrix of multilinear elements."""
    return _product([sp.eye_array(m) - gallery.laplacian(m) / 6 for m in shape])


def circuit(side: int) -> Any:
    """A chip's supply grid, with uneven wires, a few long ones, and a few pads to ground."""
    rng, n = np.random.default_rng(5), side**2
    ends = sp.eye_array(n, format="csr")[rng.integers(n, size=n // 125)]
    wires = sp.vstack([*_gradient((side, side)), ends[: n // 250] - ends[-(n // 250) :]])
    conductances = sp.diags_array(np.exp(rng.uniform(-4.5, 4.5, wires.shape[0])))
    return wires.T @ conductances @ wires + sp.diags_array(1.0 * (rng.random(n) < 2e-4))


def bundle(cameras: int, points: int) -> Any:
    """The damped normal equations of a scene whose points are each seen by four near cameras."""
    rng, point = np.random.default_rng(6), np.arange(points).repeat(4)
    camera = (
        rng.integers(cameras, size=points)[point] + rng.integers(10, size=len(point))
    ) % cameras

    def derivatives(owners: np.ndarray, scales: list[float]) -> Any:
        blocks = rng.standard_normal((len(owners), 2, len(scales))) * scales
        return sp.bsr_array((blocks, owners, np.arange(len(owners) + 1))).tocsr()

    J = sp.hstack([derivatives(camera, [20, 20, 20, 1, 1, 0.2]), derivatives(point, [1, 1, 0.2])])
    return J.T @ J + 1e-4 * sp.eye_array(J.shape[1])


def barrier(side: int) -> Any:
    """A late step of an interior-point method for a network flow."""
    incidence = sp.vstack(_gradient((side, side)))
    weights = np.exp(np.random.default_rng(7).uniform(-14, 14, incidence.shape[0]))
    damping = -1e-8 * sp.eye_array(side**2)
    return sp.block_array([[sp.diags_array(weights), incidence], [incidence.T, damping]])


FAMILIES: dict[str, Callable[[], Any]] = {
    "control-2d": partial(control, (280, 240)),
    "control-3d": partial(control, (50, 46, 42)),
    "stokes-2d": partial(stokes, (260, 240)),
    "helmholtz-2d": partial(helmholtz, (640, 560), 10),
    "helmholtz-3d": partial(helmholtz, (76, 70, 64), 3),
    "molecule": partial(molecule, 70),
    "triangulation": partial(triangulation, 350_000),
    "geometric": partial(geometric, 300_000),
    "kronecker": partial(kronecker, 18),
    "honeycomb": partial(honeycomb, 450),
    "mass-2d": partial(mass, (560, 520)),
    "mass-3d": partial(mass, (64, 60, 56)),
    "circuit": partial(circuit, 560),
    "bundle": partial(bundle, 300, 45_000),
    "barrier": partial(barrier, 340),
}
