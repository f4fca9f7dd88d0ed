"""Libraries that call eigsh give the same results under the patch.

NUMBA_SCPG_CLIENTS=all runs the whole of their own test modules, in place of a quick selection.
"""

import logging
import os
import re

import cvxpy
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
from support import python, spectrum

from numba_scpg import eigsh, patch

POINTS = make_swiss_roll(600, random_state=0)[0]


@pytest.fixture
def both_ways(caplog):
    def run(client, said="taken"):
        expected = client()
        with patch(), caplog.at_level(logging.DEBUG, "numba_scpg"):
            found = client()
        assert said in caplog.text
        assert said != "taken" or "SciPy" not in caplog.text
        return found, expected

    return run


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    "model",
    [
        SpectralEmbedding(3, n_neighbors=10),
        SpectralEmbedding(3, affinity="rbf", gamma=0.1),
        LocallyLinearEmbedding(n_neighbors=12, reg=0.1),
        KernelPCA(4, kernel="rbf", gamma=0.02),
    ],
)
def test_scikit_learn(model, dtype, both_ways):
    model.set_params(random_state=0, eigen_solver="arpack")
    found, expected = both_ways(lambda: model.fit_transform(POINTS.astype(dtype)))
    assert found.dtype == expected.dtype
    assert subspace_angles(found, expected).max() < (1e-6 if dtype is np.float64 else 1e-2)


def test_networkx_layout(both_ways):
    graph = networkx.grid_2d_graph(30, 19)
    found, expected = both_ways(
        lambda: np.array(list(networkx.spectral_layout(graph).values())),
    )
    np.testing.assert_allclose(abs(found), abs(expected), atol=1e-6)


def test_networkx_connectivity(both_ways):
    found, _ = both_ways(
        lambda: networkx.algebraic_connectivity(networkx.path_graph(200), method="lanczos"),
    )
    assert found == pytest.approx(2 - 2 * np.cos(np.pi / 200))


@pytest.mark.parametrize("fix", [skfem.condense, skfem.enforce, skfem.penalize])
def test_scikit_fem(fix, both_ways):
    basis = skfem.Basis(skfem.MeshTri.init_lshaped().refined(4), skfem.ElementTriP1())
    K, M, edge = laplace.assemble(basis), mass.assemble(basis), basis.get_dofs()
    system = fix(K, M, D=edge)
    solver = skfem.utils.solver_eigen_scipy_sym(v0=np.ones(system[0].shape[0]))
    said = "not symmetric" if fix is skfem.enforce else "taken"  # it zeroes rows, not columns
    found, expected = both_ways(lambda: skfem.solve(*system, solver=solver)[0], said)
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


def test_cvxpy_with_a_singular_covariance(both_ways):
    returns = np.random.default_rng(0).standard_normal((30, 80)) + 0.1
    covariance, gains = np.cov(returns.T), returns.mean(axis=0)

    def least_risk(matrix):
        w = cvxpy.Variable(80)
        risk = cvxpy.Minimize(cvxpy.quad_form(w, matrix) - gains @ w)
        return cvxpy.Problem(risk, [cvxpy.sum(w) == 1, w >= 0]).solve()

    found, expected = both_ways(lambda: least_risk(covariance), "eigsh")
    assert found == pytest.approx(expected)
    with patch(), pytest.raises(cvxpy.DCPError):
        least_risk(covariance - 1e-3 * np.eye(80))


# Each client's own test modules, and the tests of them that make the quick selection.
SUITES = {
    "sklearn.manifold.tests.test_spectral_embedding": "two_components or deterministic",
    "sklearn.cluster.tests.test_spectral": "test_spectral_clustering_sparse",
    "sklearn.manifold.tests.test_locally_linear": "simple_grid",
    "sklearn.decomposition.tests.test_kernel_pca": "pca_sparse or pca_precomputed",
    "networkx.linalg.tests.test_algebraic_connectivity": "lanczos",
}
EXCUSED = "test_singular_matrix"  # it needs eigsh to fail on a shift that is an eigenvalue

_RUN = """
import logging, sys, pytest, numba_scpg

levels = []
log = logging.getLogger("numba_scpg")
log.setLevel(logging.DEBUG)
log.addFilter(lambda record: levels.append(record.levelno * ("eigsh" in record.msg)))
with numba_scpg.patch():
    status = pytest.main(sys.argv[1:])
print("taken", levels.count(logging.DEBUG), "fell back", levels.count(logging.WARNING))
sys.exit(status)
"""


def test_the_clients_own_tests_pass(tmp_path):
    (tmp_path / "pytest.ini").write_text("[pytest]\n")
    options = ["-c", "pytest.ini", "--noconftest", "-p", "sklearn.conftest", "-q", "--tb=short"]
    options += ["--disable-warnings"]
    whole = os.environ.get("NUMBA_SCPG_CLIENTS") == "all"
    options += ["-k", f"not {EXCUSED}" if whole else " or ".join(SUITES.values())]
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST_")}
    run = python(_RUN, *options, "--pyargs", *SUITES, cwd=tmp_path, env=environment, timeout=1800)
    print(*run.stdout.splitlines()[-2:])
    assert run.returncode == 0, run.stdout[-6000:] + run.stderr
    taken, fell_back = map(int, re.findall(r"\d+", run.stdout.splitlines()[-1]))
    assert taken > max(20, 5 * fell_back)
