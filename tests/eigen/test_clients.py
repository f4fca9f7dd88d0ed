"""Libraries that call eigsh give the same results with ours."""

import networkx
import numpy as np
import pytest
import scipy.sparse as sp
import skfem
from scipy.linalg import subspace_angles
from skfem.models import laplace, mass
from sklearn.datasets import make_swiss_roll
from sklearn.decomposition import KernelPCA
from sklearn.manifold import LocallyLinearEmbedding, SpectralEmbedding
from sklearn.neighbors import kneighbors_graph
from support import spectrum

from numba_scpg import eigsh

POINTS = make_swiss_roll(600, random_state=0)[0]


@pytest.fixture
def both_ways(monkeypatch):
    def run(name, client):
        calls, expected = [], client()

        def ours(*args, **options):
            calls.append(eigsh(*args, **options))  # only after it has returned
            return calls[-1]

        monkeypatch.setattr(name, ours)
        found = client()
        assert calls
        return found, expected

    return run


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    ("module", "model"),
    [
        ("manifold._spectral_embedding", SpectralEmbedding(3, n_neighbors=10)),
        ("manifold._spectral_embedding", SpectralEmbedding(3, affinity="rbf", gamma=0.1)),
        ("manifold._locally_linear", LocallyLinearEmbedding(n_neighbors=12, reg=0.1)),
        ("decomposition._kernel_pca", KernelPCA(4, kernel="rbf", gamma=0.02)),
    ],
)
def test_scikit_learn(module, model, dtype, both_ways):
    model.set_params(random_state=0, eigen_solver="arpack")
    found, expected = both_ways(
        f"sklearn.{module}.eigsh", lambda: model.fit_transform(POINTS.astype(dtype))
    )
    assert found.dtype == expected.dtype
    assert subspace_angles(found, expected).max() < (1e-6 if dtype is np.float64 else 1e-2)


def test_networkx_layout(both_ways):
    graph = networkx.grid_2d_graph(30, 19)
    found, expected = both_ways(
        "scipy.sparse.linalg.eigsh",
        lambda: np.array(list(networkx.spectral_layout(graph).values())),
    )
    np.testing.assert_allclose(abs(found), abs(expected), atol=1e-6)


def test_networkx_connectivity(both_ways):
    found, _ = both_ways(
        "scipy.sparse.linalg.eigsh",
        lambda: networkx.algebraic_connectivity(networkx.path_graph(200), method="lanczos"),
    )
    assert found == pytest.approx(2 - 2 * np.cos(np.pi / 200))


@pytest.mark.parametrize("fix", [skfem.condense, skfem.enforce, skfem.penalize])
def test_scikit_fem(fix, both_ways):
    basis = skfem.Basis(skfem.MeshTri.init_lshaped().refined(4), skfem.ElementTriP1())
    K, M, edge = laplace.assemble(basis), mass.assemble(basis), basis.get_dofs()
    system = fix(K, M, D=edge)
    if fix is skfem.enforce:  # it zeroes rows and not columns, which SciPy would misread
        with pytest.raises(ValueError, match="not symmetric"):
            eigsh(system[0], 5, system[1], sigma=10)
        return
    found, expected = both_ways(
        "scipy.sparse.linalg.eigsh",
        lambda: skfem.solve(*system, solver=skfem.utils.solver_eigen_scipy_sym())[0],
    )
    np.testing.assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.parametrize("widened", [False, True])
def test_graphs_scaled_in_single_precision(widened):
    """As scanpy's diffusion maps and UMAP's initialisation build and solve them."""
    W = kneighbors_graph(POINTS, 12, mode="distance").astype(np.float32)
    W.data = np.exp(-W.data)
    W = sp.csr_array(W + W.T)
    scale = sp.diags_array(W.sum(axis=0) ** -0.5)
    T = (scale @ W @ scale).astype(np.float64 if widened else np.float32)
    assert abs(T - T.T).max() > 0
    expected = spectrum((T + T.T).astype(float) / 2)
    np.testing.assert_allclose(eigsh(T, 15, v0=np.ones(600))[0], expected[-15:], atol=1e-6)
    L = sp.eye_array(600) - T
    found = eigsh(L, 3, which="SM", ncv=24, tol=1e-4, v0=np.ones(600), maxiter=3000)[0]
    np.testing.assert_allclose(found, 1 - expected[:-4:-1], atol=1e-6)
