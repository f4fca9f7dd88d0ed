"""Linear elasticity by finite elements, in two and three dimensions."""

import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.spatial import Delaunay

from numba_scpg import gallery

Array = np.ndarray


class Solid(NamedTuple):
    """Stiffness and mass; and for each unknown, its node's place and its direction."""

    K: Any
    M: Any
    places: Array
    directions: Array

    def take(self, rows: Array) -> "Solid":
        """Some of the unknowns, in the order given."""
        K, M = (None if A is None else A[rows][:, rows].sorted_indices() for A in self[:2])
        return Solid(K, M, self.places[rows], self.directions[rows])

    def clamped(self) -> "Solid":
        """With the face x = 0 fixed."""
        return self.take(np.flatnonzero(self.places[:, 0] > 0))

    def on_rollers(self) -> "Solid":
        """Free to slide along the coordinate planes, as in a model that uses symmetry."""
        return self.take(np.flatnonzero(np.choose(self.directions, self.places.T) > 0))

    def by_component(self) -> "Solid":
        return self.take(np.argsort(self.directions, kind="stable"))

    def rigid_motions(self) -> Array:
        """Translations and then rotations, as columns."""
        x, unit = self.places - self.places.mean(axis=0), np.eye(self.places.shape[1])
        moves = unit[self.directions]
        planes = itertools.combinations(range(len(unit)), 2)
        turns = [moves[:, a] * x[:, b] - moves[:, b] * x[:, a] for a, b in planes]
        return np.column_stack([moves, *turns])


def _lame(poisson: float) -> float:
    """Lamé's first parameter, for a shear modulus of one."""
    return 2 * poisson / (1 - 2 * poisson)


def _lattice(cells: tuple[int, ...]) -> Array:
    return np.indices(np.add(cells, 1)).reshape(len(cells), -1).T.astype(float)


def _solid(K: Any, M: Any, points: Array) -> Solid:
    count, d = points.shape
    M = None if M is None else sp.kron(M, sp.eye_array(d), format="csr")
    return Solid(K, M, np.repeat(points, d, axis=0), np.tile(np.arange(d), count))


def hexahedra(*cells: int, poisson: float = 0.3, mass: bool = True) -> Solid:
    """A free block of cubes, or of squares."""
    ends = (sp.diags_array([1.0, 1.0], offsets=[0, 1], shape=(m, m + 1)) for m in cells)
    lines = ((E.T @ E + sp.diags_array(E.sum(axis=0))) / 6 for E in ends)
    M = functools.reduce(functools.partial(sp.kron, format="csr"), lines) if mass else None
    return _solid(gallery.elasticity(cells, poisson=poisson), M, _lattice(cells))


def _mesh(cells: tuple[int, ...], jitter: float, seed: int) -> tuple[Array, Array]:
    """Delaunay's simplices on a shaken lattice, or without jitter, Kuhn's on a regular one."""
    points, d = _lattice(cells), len(cells)
    if not jitter:
        number = np.arange(len(points)).reshape(np.add(cells, 1))
        steps = np.array(number.strides) // number.itemsize
        paths = [np.cumsum([0, *order]) for order in itertools.permutations(steps)]
        return points, (number[(slice(-1),) * d].reshape(-1, 1, 1) + paths).reshape(-1, d + 1)
    inside = (points > 0) & (points < cells)
    points += inside * np.random.default_rng(seed).uniform(-jitter, jitter, points.shape)
    simplices = Delaunay(points).simplices
    volumes = abs(np.linalg.det(points[simplices[:, 1:]] - points[simplices[:, :1]]))
    return points, simplices[volumes > 1e-9]


def _shape_integrals(d: int, quadratic: bool) -> tuple[Array, Array]:
    """Means over a simplex of the products of shape functions, and of their derivatives.

    Each function is a quadratic form in the barycentric coordinates, along which it is derived.
    """
    unit = np.eye(d + 1)
    forms = [np.outer(e, np.ones(d + 1)) for e in unit]
    if quadratic:
        forms = [2 * np.outer(e, e) - form for e, form in zip(unit, forms, strict=True)]
        forms += [4 * np.outer(*pair) for pair in itertools.combinations(unit, 2)]
    forms = np.array([form + form.T for form in forms]) / 2

    def moments(degree: int) -> Array:
        powers = (np.bincount(at) for at in np.ndindex((d + 1,) * degree))
        values = np.array([math.prod(map(math.factorial, power)) for power in powers])
        return values.reshape((d + 1,) * degree) / math.perm(d + degree, degree)

    products = np.einsum("ipq,jrs,pqrs->ij", forms, forms, moments(4))
    return products, 4 * np.einsum("ipq,jrs,qs->prij", forms, forms, moments(2))


def simplices(
    *cells: int,
    quadratic: bool = False,
    jitter: float = 0.3,
    contrast: float = 1.0,
    poisson: float = 0.3,
    ball_poisson: float = 0.3,
    seed: int = 0,
) -> Solid:
    """A free block of tetrahedra or triangles, with a dozen balls `contrast` times as stiff."""
    d, (points, elements) = len(cells), _mesh(cells, jitter, seed)
    corners = points[elements]
    frames = np.concatenate([np.ones((len(elements), d + 1, 1)), corners], axis=2)
    slopes, volumes = np.linalg.inv(frames)[:, 1:], abs(np.linalg.det(frames)) / math.factorial(d)
    centres, stiff = corners.mean(axis=1), np.zeros(len(elements), bool)
    for ball in np.random.default_rng(seed).random((12, d)) * cells:
        stiff |= np.linalg.norm(centres - ball, axis=1) < min(cells) / 4
    if quadratic:
        ends = np.sort(elements[:, list(itertools.combinations(range(d + 1), 2))]).astype(np.int64)
        edges, numbers = np.unique(ends @ [len(points), 1], return_inverse=True)
        elements = np.hstack([elements, len(points) + numbers.reshape(len(elements), -1)])
        points = np.vstack([points, points[np.array(np.divmod(edges, len(points)))].mean(axis=0)])
    count, (products, derivatives) = len(points), _shape_integrals(d, quadratic)
    keys = elements[:, :, None].astype(np.int64) * count + elements[:, None, :]
    pairs, entry = np.unique(keys.ravel(), return_inverse=True)
    starts = np.searchsorted(pairs, count * np.arange(count + 1))
    pattern = (pairs % count).astype(np.int32), starts.astype(np.int32)
    blocks, weights = np.zeros((len(pairs), d, d)), volumes * np.where(stiff, contrast, 1.0)
    lame = np.where(stiff, _lame(ball_poisson), _lame(poisson))[:, None, None]
    for a, b in np.ndindex(d, d):
        outer = weights[:, None, None] * slopes[:, a, :, None] * slopes[:, b, None, :]
        local = np.tensordot(outer, derivatives)
        shear = np.bincount(entry, local.ravel())
        blocks[:, a, b] += np.bincount(entry, (lame * local).ravel())
        blocks[:, b, a] += shear
        if a == b:
            blocks += shear[:, None, None] * np.eye(d)
    K = sp.bsr_array((blocks, *pattern)).tocsr()
    M = sp.csr_array((np.bincount(entry, np.outer(volumes, products).ravel()), *pattern))
    K.data[abs(K.data) < 1e-14 * np.repeat(K.diagonal(), np.diff(K.indptr))] = 0.0  # these cancel
    K = sp.csr_array((K + K.T).multiply(K != 0).multiply(K.T != 0) / 2)
    return _solid(K, (M + M.T) / 2, points)
