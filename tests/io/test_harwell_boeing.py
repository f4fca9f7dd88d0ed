import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from support import random_symmetric, seeds

from numba_scpg import read_matrix


def cards(fields, per_line):
    return ["".join(fields[i : i + per_line]) for i in range(0, len(fields), per_line)]


def written(
    A, code, value_format="(3D11.4)", show=lambda v: f"{v:11.4E}".replace("E", "D"), sides=0
):
    """A file whose negative values, and all of whose indices, touch the field before."""
    A = sp.csc_array(A)
    A.sort_indices()
    values = [] if code[0] in "pP" else A.data.view(float)
    pointers, indices = (
        cards([f"{p + 1:2}" for p in A.indptr], 5),
        cards([f"{i + 1:1}" for i in A.indices], 7),
    )
    head = [
        f"{'A title':72}KEY",
        "".join(f"{count:14}" for count in (0, len(pointers), len(indices), 0, sides)),
        f"{code:14}{A.shape[0]:14}{A.shape[1]:14}{A.nnz:14}{0:14}",
        f"{'(5I2)':16}{'(7I1)':16}{value_format:20}",
        *["F                          1             0"] * sides,
    ]
    return "\n".join(
        [*head, *pointers, *indices, *cards(list(map(show, values)), 3), *["1.0"] * sides, ""]
    )


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "matrix").write_text(text)
        return read_matrix(tmp_path / "matrix").toarray()

    return read


@given(
    n=st.integers(1, 9),
    seed=seeds,
    code=st.sampled_from(["RUA", "rsa", "CHA", "RZA", "psa"]),
    sides=st.integers(0, 1),
)
def test_round_trip(read, n, seed, code, sides):
    A = random_symmetric(n, seed, dtype=complex if code == "CHA" else float).toarray().round(3)
    A = {"RUA": np.tril(A, 1), "RZA": np.tril(A, -1) - np.triu(A, 1), "psa": 1.0 * (A != 0)}.get(
        code, A
    )
    np.testing.assert_allclose(
        read(written(A if code == "RUA" else np.tril(A), code, sides=sides)), A, rtol=1e-4
    )


@pytest.mark.parametrize(
    ("value_format", "field"),
    [
        ("(1P3D11.4)", " 1.2500D+01"),
        ("(3(1P,E11.4))", " 1.2500E+01"),
        ("(3E11.4)", " 0.1250+002"),
        ("(3E11.4)", " 0.1250E 02"),
        ("(3F11.2)", "       1250"),
        ("(1P,3F11.2)", "      125.0"),
    ],
)
def test_fortran_conventions(read, value_format, field):
    assert read(written([[1.0]], "RUA", value_format, lambda v: field)) == 12.5


def test_what_scipy_writes(tmp_path):
    A = sp.csc_array(random_symmetric(40))
    scipy.io.hb_write(tmp_path / "a.hb", A)
    np.testing.assert_allclose(read_matrix(tmp_path / "a.hb").toarray(), A.toarray(), rtol=1e-15)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: text[: text.rindex("\n", 0, -1) + 1], "3 of 4 values"),
        (lambda text: text[:-5], "3 of 4 values"),
        (lambda text: text.replace("2.0000D", "2.00x0D"), "line 7"),
        (lambda text: text.replace("\n1212", "\n1312"), "row index"),
        (lambda text: text.replace(" 1 3 5", " 1 6 5"), "pointers"),
        (lambda text: text.replace("RUA", "RUE"), "elemental"),
        (lambda text: text.replace("(7I1)", "(7A1)"), "format"),
    ],
)
def test_faults_are_explained(read, edit, message):
    with pytest.raises(ValueError, match=message):
        read(edit(written([[1.0, 2.0], [3.0, 40.0]], "RUA")))
