"""Eigenproblems that take seconds, of the kinds that people bring to eigsh. Needs scikit-fem."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.spatial import ConvexHull, cKDTree

from numba_scpg import gallery
from scripts.benchmarks.problems import families, solids

Matrices = tuple[Any, Any]


def _modes(basis: Any, stiffness: Any, clamped: Any, density: float = 1.0) -> Matrices:
    """The stiffness and consistent mass matrices on the unknowns that are not clamped."""
    from skfem import BilinearForm, condense
    from skfem.helpers import inner

    K = stiffness.assemble(basis)
    M = BilinearForm(lambda u, v, _: density * inner(u, v)).assemble(basis)
    return (K, M) if clamped is None else condense(K, M, D=clamped, expand=False)


def membrane(refinements: int = 8) -> Matrices:
    """An L-shaped drum, in linear triangles."""
    from skfem import Basis, ElementTriP1, MeshTri
    from skfem.models import laplace

    basis = Basis(MeshTri.init_lshaped().refined(refinements), ElementTriP1())
    return _modes(basis, laplace, basis.get_dofs())


def plate(refinements: int = 6) -> Matrices:
    """A clamped square plate, in Morley's triangles."""
    from skfem import Basis, BilinearForm, ElementTriMorley, MeshTri
    from skfem.helpers import dd, ddot

    basis = Basis(MeshTri.init_symmetric().refined(refinements), ElementTriMorley())
    return _modes(basis, BilinearForm(lambda u, v, _: ddot(dd(u), dd(v))), basis.get_dofs())


def steel(cells: tuple[int, int, int], edge: float, clamped: bool) -> Matrices:
    """A box of cubic cells, free or clamped on one face."""
    from skfem import Basis, ElementHex1, ElementVector, MeshHex
    from skfem.models.elasticity import lame_parameters, linear_elasticity

    mesh = MeshHex.init_tensor(*(edge * np.arange(count + 1) for count in cells))
    basis = Basis(mesh, ElementVector(ElementHex1()), intorder=3)
    face = basis.get_dofs(lambda x: x[0] == 0.0) if clamped else None
    return _modes(basis, linear_elasticity(*lame_parameters(2e11, 0.3)), face, 7850.0)


def surface(n: int = 60_000) -> Matrices:
    """The cotangent Laplacian and lumped areas of a bumpy closed surface."""
    points = np.random.default_rng(1).standard_normal((n, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    faces, (x, y, z) = ConvexHull(points).simplices, points.T
    points = points * np.outer(1 + 0.3 * np.sin(4 * x) * np.cos(3 * y + z), [1.0, 1.4, 0.7])
    sides = points[faces[:, [2, 0, 1]]] - points[faces[:, [1, 2, 0]]]  # opposite each corner
    areas = 0.5 * np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1)
    local = sides @ sides.transpose(0, 2, 1) / (4 * areas[:, None, None])
    where = np.repeat(faces, 3, axis=1).ravel(), np.tile(faces, 3).ravel()
    masses = np.bincount(faces.ravel(), np.repeat(areas / 3, 3))
    return sp.csr_array((local.ravel(), where)), sp.diags_array(masses)


def neighbour_laplacian(points: np.ndarray, neighbours: int = 10) -> Matrices:
    n, near = len(points), cKDTree(points).query(points, neighbours + 1)[1][:, 1:]
    links = sp.csr_array(
        (np.full(near.size, 0.5), (np.arange(n).repeat(neighbours), near.ravel())), shape=(n, n)
    )
    return gallery.graph_laplacian(links + links.T, normalized=True), None


def swiss_roll(n: int) -> np.ndarray:
    rng = np.random.default_rng(1)
    turn, height = rng.uniform(1.5 * np.pi, 4.5 * np.pi, n), rng.uniform(0, 21, n)
    return np.c_[turn * np.cos(turn), height, turn * np.sin(turn)] + rng.normal(0, 0.3, (n, 3))


def clusters(n: int) -> np.ndarray:
    """Twelve overlapping Gaussian clouds in eight dimensions."""
    rng = np.random.default_rng(2)
    return rng.standard_normal((n, 8)) + rng.choice(1.6 * rng.standard_normal((12, 8)), n)


def social(n: int = 100_000) -> Matrices:
    """The Laplacian of a graph with hubs and triangles."""
    import networkx

    links = networkx.to_scipy_sparse_array(networkx.powerlaw_cluster_graph(n, 3, 0.5, seed=3))
    return gallery.graph_laplacian(links.astype(float)), None


def spin_ring(sites: int, flux: float = 0.0) -> Matrices:
    """The Heisenberg ring with half of its spins up. A flux through it makes it complex."""
    patterns = np.arange(2**sites)
    states = patterns[sum(patterns >> site & 1 for site in range(sites)) == sites // 2]
    index = np.zeros(len(patterns), np.int32)
    index[states] = np.arange(len(states))
    sources, targets = [], []
    for site in range(sites):
        here, there = 1 << site, 1 << (site + 1) % sites
        movable = states[states & (here | there) == here]
        sources.append(index[movable])
        targets.append(index[movable ^ (here | there)])
    where = np.concatenate(sources), np.concatenate(targets)
    hops = sp.csr_array((np.ones(len(where[0])), where), shape=(len(states),) * 2)
    amplitude = 0.5 * np.exp(1j * flux / sites) if flux else 0.5
    aligned = sp.diags_array(sites / 4 - hops.sum(axis=1))
    return amplitude * hops + np.conj(amplitude) * hops.T + aligned, None


def anderson(side: int = 300) -> Matrices:
    """A particle on a square lattice with a random potential."""
    potential = np.random.default_rng(4).uniform(-5, -3, side**2)
    return gallery.laplacian((side, side)) + sp.diags_array(potential), None


class Problem(NamedTuple):
    make: Callable[[], Matrices]
    k: int
    is_solid: bool = False  # so that nested dissection suits it better than minimum degree


STIFF = {
    "square": Problem(lambda: (gallery.laplacian((700, 700)), None), 1),
    "membrane": Problem(membrane, 10),
    "cantilever": Problem(partial(steel, (150, 10, 10), 0.1, True), 10, True),
    "free-block": Problem(partial(steel, (30, 24, 20), 0.05, False), 12, True),
    "plate": Problem(plate, 6),
    "surface": Problem(surface, 50),
    "roll": Problem(lambda: neighbour_laplacian(swiss_roll(100_000)), 10),
}
OTHERS = {
    "cube": Problem(lambda: (gallery.laplacian((70, 70, 70)), None), 10),
    "cloud": Problem(lambda: neighbour_laplacian(clusters(40_000)), 15),
    "social": Problem(social, 2),
    "spins": Problem(partial(spin_ring, 22), 1),
    "spins-4": Problem(partial(spin_ring, 20), 4),
    "twisted-spins": Problem(partial(spin_ring, 20, 1.0), 1),
    "twisted-spins-4": Problem(partial(spin_ring, 20, 1.0), 4),
    "anderson": Problem(anderson, 20),
}
FAMILIES = {
    name: Problem(lambda make=make: (make(), None), 1, name == "molecule" or "3d" in name)
    for name, make in families.FAMILIES.items()
}
BODIES: dict[str, Callable[[], solids.Solid]] = {
    "hexahedra": lambda: solids.hexahedra(48, 38, 32).clamped(),
    "tetrahedra": lambda: solids.simplices(46, 38, 34, contrast=1e3).clamped(),
    "quadratic": lambda: solids.simplices(22, 18, 16, quadratic=True, jitter=0).clamped(),
}
SOLIDS = {
    name: Problem(lambda body=body: (body().K, None), 1, True) for name, body in BODIES.items()
} | {"hexahedra-modes": Problem(lambda: BODIES["hexahedra"]()[:2], 10, True)}
PROBLEMS = STIFF | OTHERS | FAMILIES | SOLIDS


def add_folder(parser: Any) -> None:
    parser.add_argument(
        "--problems", type=Path, default=Path("results/problems"), help="where to keep them"
    )


def load(name: str, folder: Path) -> Matrices:
    """Exactly Hermitian CSR matrices, which are kept in `folder` as some take a minute to make."""
    paths = [folder / f"{name}.{part}.npz" for part in "AB"]
    if not paths[0].exists():
        folder.mkdir(parents=True, exist_ok=True)
        for path, matrix in list(zip(paths, PROBLEMS[name].make(), strict=True))[::-1]:
            if matrix is not None:
                matrix = sp.csr_matrix((matrix + matrix.conj().T) / 2).sorted_indices()
                sp.save_npz(path, matrix, compressed=False)
    A, B = (sp.csr_matrix(sp.load_npz(path)) if path.exists() else None for path in paths)
    return A, B
