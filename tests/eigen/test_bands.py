import band_campaign
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from support import dense, random_symmetric, spectrum

from numba_scpg import ConvergenceWarning, count_eigenvalues, eigenpairs, gallery

GRID = gallery.laplacian((70, 80))
GRID_VALUES = np.sort(
    np.add.outer(*(2 - 2 * np.cos(np.pi * np.arange(1, n + 1) / (n + 1)) for n in (70, 80))), None
)


def assert_pairs(A, result, expected, B=None):
    X = result.vectors
    weighted = X if B is None else B @ X
    np.testing.assert_allclose(result.values, expected, rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(X.conj().T @ weighted, np.eye(len(expected)), atol=1e-11)
    residuals = np.linalg.norm(A @ X - weighted * result.values, axis=0)
    assert (residuals <= (1e-8 * abs(expected) + 1e-12) * np.linalg.norm(weighted, axis=0)).all()
    assert result.converged


@pytest.mark.parametrize("seed", range(24))
def test_tiny_slices_of_awkward_spectra(seed):
    assert band_campaign.outcome(seed) is None


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("stored", [sp.csr_array, dense])
@pytest.mark.parametrize("with_mass", [False, True])
def test_every_kind_of_input(dtype, stored, with_mass):
    A = stored(random_symmetric(300, per_row=6, dtype=dtype))
    B = stored(gallery.laplacian(300) + sp.eye_array(300)) if with_mass else None
    values = scipy.linalg.eigvalsh(dense(A), None if B is None else dense(B))
    for low, high in [(0.1, 0.6), (-np.inf, -2.0), (2.5, np.inf), (90.0, 91.0)]:
        inside = values[(low <= values) & (values <= high)]
        assert count_eigenvalues(A, (low, high), B) == len(inside)
        result = eigenpairs(A, B=B, between=(low, high))
        assert_pairs(A, result, inside, B)
        assert (result.certified, result.vectors.shape) == (True, (300, len(inside)))
    assert count_eigenvalues(A, (-np.inf, np.inf), B) == 300


@pytest.mark.parametrize("scale", [1.0, 1e-200, 1e200])
def test_an_eigenvalue_on_an_end_is_inside(scale):
    A = scale * gallery.laplacian((29, 29))  # 4 is an eigenvalue 29 times
    assert count_eigenvalues(A, (4 * scale, 4 * scale)) == 29
    assert count_eigenvalues(A, (-np.inf, 4 * scale)) == (29**2 + 29) // 2
    assert count_eigenvalues(A, (-np.inf, (4 - 1e-9) * scale)) == (29**2 - 29) // 2
    assert eigenpairs(A, between=(4 * scale,) * 2).values == pytest.approx([4 * scale] * 29)


def test_isolated_rows_are_counted_and_found():
    A = sp.block_diag([gallery.laplacian(200), sp.diags_array([0.5, 1.0, 9.0])], format="csr")
    values = spectrum(A)
    inside = values[(values >= 0.5) & (values <= 1.0)]
    assert count_eigenvalues(A, (0.5, 1.0)) == len(inside)
    assert_pairs(A, eigenpairs(A, between=(0.5, 1.0)), inside)


def test_many_pairs_are_sliced_and_orthogonal_across_slices(caplog):
    caplog.set_level("INFO", "numba_scpg")
    assert_pairs(GRID, eigenpairs(GRID, 260), GRID_VALUES[:260])
    assert caplog.text.count("the slice from") > 1
    inside = GRID_VALUES[(GRID_VALUES > 2.0) & (GRID_VALUES < 2.3)]
    assert_pairs(GRID, eigenpairs(GRID, between=(2.0, 2.3)), inside)


def test_a_limit_keeps_the_slices_that_were_finished():
    whole = eigenpairs(GRID, between=(2.0, 2.4))
    with pytest.warns(ConvergenceWarning, match="max_passes"):
        part = eigenpairs(GRID, between=(2.0, 2.4), max_passes=whole.passes // 2)
    assert not (part.converged or part.certified)
    assert 0 < len(part.values) < len(whole.values)
    assert abs(part.values[:, None] - whole.values).min(axis=1).max() < 1e-12
    with pytest.warns(ConvergenceWarning, match="max_passes"):
        part = eigenpairs(GRID, 260, max_passes=60)
    good = part.values[part.pair_converged]
    assert len(part.values) == 260
    np.testing.assert_allclose(good, GRID_VALUES[: len(good)])


def test_a_band_too_full_for_memory_is_refused_with_its_count(monkeypatch):
    monkeypatch.setattr("numba_scpg.eigen.problem.physical_memory", lambda: 1e7)
    count = np.count_nonzero((GRID_VALUES > 1.0) & (GRID_VALUES < 3.0))
    with pytest.raises(ValueError, match=f"holds {count} eigenvalues"):
        eigenpairs(GRID, between=(1.0, 3.0))


@pytest.mark.parametrize("call", [count_eigenvalues, eigenpairs])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"between": (2, 1)}, "swap"),
        ({"between": (0, np.nan)}, "two numbers"),
        ({"between": 3.0}, "two numbers"),
        ({"between": (1, 2), "factor_memory": 1}, "factor_memory"),
    ],
)
def test_bad_requests(call, options, message):
    with pytest.raises(ValueError, match=message):
        call(GRID, **options)


@pytest.mark.parametrize("options", [{"k": 3}, {"near": 1.0}, {"which": "largest"}])
def test_a_band_excludes_the_other_requests(options):
    with pytest.raises(ValueError, match="leave those out"):
        eigenpairs(GRID, between=(1, 2), **options)
