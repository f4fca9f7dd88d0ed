import numpy as np
import pytest
import scipy.sparse as sp

from numba_scpg import read_matrix

A = np.array([[2.5, 0, -1], [0, 0, 0], [4, 0.125, 6], [0, 7, 0]])


def matrix(B, index=">i4", dense=False):
    """As MatLoad's manual page lays it out."""
    stored, scalar = sp.csr_array(B), ">c16" if np.iscomplexobj(B) else ">f8"
    if dense:
        return np.array([1211216, *B.shape, -1], index).tobytes() + B.astype(scalar).tobytes()
    whole = np.r_[1211216, B.shape, stored.nnz, np.diff(stored.indptr), stored.indices]
    return whole.astype(index).tobytes() + stored.data.astype(scalar).tobytes()


def vector(b, index=">i4"):
    return np.array([1211214, len(b)], index).tobytes() + b.byteswap().tobytes()


@pytest.fixture
def read(tmp_path):
    def read(contents, **options):
        (tmp_path / "A.dat").write_bytes(contents)
        return read_matrix(tmp_path / "A.dat", **options).toarray()

    return read


@pytest.mark.parametrize("B", [A, A * (1 + 2j)], ids=["real", "complex"])
@pytest.mark.parametrize("index", [">i4", ">i8"])
@pytest.mark.parametrize("dense", [False, True])
def test_every_build_with_vectors_on_either_side(read, B, index, dense):
    alone, b = matrix(B, index, dense), vector(B[:, 0].copy(), index)
    for contents in (alone, alone + b, b + alone + b):
        np.testing.assert_array_equal(read(contents), B)


def test_several_matrices_go_by_number(read):
    with pytest.raises(ValueError, match="--variable 1 or --variable 2"):
        read(matrix(A) + matrix(A.T))
    np.testing.assert_array_equal(read(matrix(A) + matrix(A.T), variable="2"), A.T)


def test_faults_are_explained(read):
    whole = matrix(A)
    for length in range(4, len(whole)):
        with pytest.raises(ValueError, match="PETSc header"):
            read(whole[:length])
    with pytest.raises(ValueError, match="do not fit"):
        read(whole[:35] + b"\x09" + whole[36:])
    with pytest.raises(ValueError, match="no matrix"):
        read(vector(np.ones(3)))
    with pytest.raises(ValueError, match="past the limit"):
        read(whole, max_bytes=30)
