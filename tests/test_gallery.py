import numpy as np
import pytest
from support import ROOT, spectrum

from numba_scpg import gallery, read_matrix


@pytest.mark.parametrize(
    ("boundary", "angles"),
    [
        ("dirichlet", lambda n: np.arange(1, n + 1) / (n + 1)),
        ("neumann", lambda n: np.arange(n) / n),
        ("periodic", lambda n: 2 * np.arange(n) / n),
    ],
)
def test_laplacians_have_their_closed_form_spectra(boundary, angles):
    first, second = (2 - 2 * np.cos(np.pi * angles(n)) for n in (4, 5))
    expected = np.sort(np.add.outer(first, second).ravel())
    np.testing.assert_allclose(
        spectrum(gallery.laplacian((4, 5), boundary=boundary)), expected, atol=1e-13
    )


@pytest.mark.parametrize("cells", [(3, 2), (2, 3, 4)])
def test_elasticity_gives_a_uniform_strain_its_energy(cells):
    d, K = len(cells), gallery.elasticity(cells, poisson=0.4)
    gradient = np.random.default_rng(0).standard_normal((d, d))
    u = (np.indices(np.add(cells, 1)).reshape(d, -1).T @ gradient).ravel()
    strain = (gradient + gradient.T) / 2
    density = 2 * np.sum(strain**2) + 4 * np.trace(strain) ** 2
    assert u @ K @ u == pytest.approx(np.prod(cells) * density)
    assert np.count_nonzero(spectrum(K) < 1e-10) == d * (d + 1) // 2
    for bad in {"cells": 5}, {"cells": cells, "poisson": 0.5}:
        with pytest.raises(ValueError, match="must"):
            gallery.elasticity(**bad)


def test_kkt_is_badly_scaled_with_a_saddle_points_inertia():
    A = gallery.kkt(100)
    assert np.count_nonzero(spectrum(A) < 0) == 40
    assert A.diagonal().max() > 1e5


def test_rotated_diagonal_keeps_its_eigenvalues():
    A = gallery.rotated_diagonal(np.arange(51.0))
    np.testing.assert_allclose(spectrum(A), np.arange(51.0), atol=1e-12)
    assert A.nnz > 10 * 51


def test_demo_matrix_is_the_generated_one():
    stored, generated = read_matrix(ROOT / "data" / "demo.mtx"), gallery.kkt(2000, decades=6)
    np.testing.assert_allclose(stored.toarray(), generated.toarray(), rtol=5e-6)  # six digits
