import io
import re

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from support import seeds

from numba_scpg import read_matrix

A = np.array([[2.5, -1, 0], [-1, 4, 0.125], [0, 0.125, -3]])
ENTRIES = [(i, j, A[i, j]) for i, j in zip(*A.nonzero(), strict=True)]
STAR = np.array([[0, 1, 1, 1], [1, 0, 0, 0], [1, 0, 0, 0], [1, 0, 0, 0.0]])
WEIGHTED = STAR * np.outer([1, 2, 3, 0.5], [1, 2, 3, 0.5])


def triplets(form, base=0, head=""):
    lines = (form.format(i=i + base, j=j + base, v=v, k=k) for k, (i, j, v) in enumerate(ENTRIES))
    return head + "\n".join(lines) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "table").write_bytes(text.encode(encoding))
        return read_matrix(tmp_path / "table", **options).toarray()

    return read


READABLE = {
    "spconvert": (triplets("   {i:.7e}   {j:.7e}   {v:.7e}", 1), A),
    "spconvert's last line sets the size": (
        triplets("{i} {j} {v}", 1) + "4 4 0",
        np.pad(A, (0, 1)),
    ),
    "pandas": (triplets("{k},{i},{j},{v}", head=",row,col,data\n"), A),
    "pandas with tabs": (triplets("{k}\t{i}\t{j}\t{v}", head="\ta\tb\tc\n"), A),
    "pandas without names": (triplets("{k},{i},{j},{v}", head=",0,1,2\n"), A),
    "R": (triplets('"{k}" {i} {j} {v}', 1, '"i" "j" "x"\n'), A),
    "other order": (triplets("{v},{j},note,{i}", head="Value,Col Index,Remark,Row Index\n"), A),
    "header in a comment": (triplets("{v} {i} {j}", head="# value row col\n"), A),
    "title": (triplets("{i};{j};{v};;", head="Run 7;;\n;;\nZeile;Spalte;Wert\n"), A),
    "Fortran": (triplets("{i} {j} {v}D0 % entry {k}"), A),
    "thousands": ("1;1;1.234,5\n2;2;3,5\n", [[1234.5, 0], [0, 3.5]]),
    "comments among the data": (triplets("{i},{j},{v}\n# 9,9,9", head="# a\n# b\n"), A),
    "repeats": (triplets("{i} {j} {v}") * 2, 2 * A),
    "complex": ("i,j,re,im\n1,2,1,2\n2,1,1,-2\n", [[0, 1 + 2j], [1 - 2j, 0]]),
    "dense": ("2.5 -1 0;\n-1 4 .125;\n0 .125 -3;\n", A),
    "dense from pandas": (",0,1,2\n0,2.5,-1,0\n1,-1,4,.125\n2,0,.125,-3\n", A),
    "dense under numbers": ("0,1,2\n2.5,-1,0\n-1,4,.125\n0,.125,-3\n", A),
    "dense with labels": ("gene,a,b,c\na,2.5,-1,0\nb,-1,4,.125\nc,0,.125,-3\n", A),
    "dense complex": ("(1+0j) (0-2j)\n0+2i 3\n", [[1, -2j], [2j, 3]]),
    "edges": ("# A star\n0\t1\n2\t0\n0\t3\n0\t1\n", STAR),
    "edges both ways": ("1,2\n2,1\n1,3\n3,1\n1,4\n4,1\n", STAR),
    "NetworkX": ("0 2 {}\n0 1 {}\n0 3 {}\n", STAR),
    "named weights": ("source,target,weight\n0,1,2\n2,0,3\n0,3,0.5\n", WEIGHTED),
    "said to be undirected": (
        "# undirected\n0 1 {'weight': 2}\n0 2 {'weight': 3}\n0 3 {'weight': 0.5}\n1 0 2\n2 0 3",
        WEIGHTED,
    ),
    "METIS": ("% a star\n5 3\n2 3 4\n1\n1\n1\n\n", np.pad(STAR, (0, 1))),
    "METIS with weights": ("4 3 11\n9 2 2 3 3 4 .5\n9 1 2\n9 1 3\n9 1 .5\n", WEIGHTED),
    "a banner after comments": (
        "# MatrixMarket, by a tool\n" * 400
        + "% MatrixMarket export\n%%MatrixMarket matrix coordinate real general\n%\n3 3 7\n"
        + triplets("{i} {j} {v}", 1),
        A,
    ),
}


@pytest.mark.parametrize("name", READABLE)
def test_text_as_programs_write_it(read, name):
    text, expected = READABLE[name]
    np.testing.assert_array_equal(read(text), expected)


@given(
    seed=seeds,
    dense=st.booleans(),
    base=st.integers(0, 1),
    separator=st.sampled_from([",", ", ", ";", "\t", " ", "   ", "|"]),
    comma=st.booleans(),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    head=st.sampled_from(["", "# caf\xe9\n", "Stiffness matrix\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
)
def test_any_separator_and_encoding(read, seed, dense, base, separator, comma, end, head, encoding):
    rng = np.random.default_rng(seed)
    n = rng.integers(5, 9)
    B = rng.standard_normal((n, n)) * (np.eye(n) + (rng.random((n, n)) < 0.4))
    stored = sp.coo_array(B)
    table = B if dense else np.c_[stored.row + base, stored.col + base, stored.data]
    np.savetxt(buffer := io.StringIO(), table, "%.17g", separator, end)
    text = buffer.getvalue()
    text = text.replace(".", ",") if comma and "," not in separator else text
    np.testing.assert_array_equal(read(head + text, encoding), B)


DOUBTFUL = {
    "1 1 5\n1 2 7\n2 1 7\n": {
        "dense": [[1, 1, 5], [1, 2, 7], [2, 1, 7]],
        "triplets": [[5, 7], [7, 0]],
    },
    "0 1\n1 1\n": {"dense": [[0, 1], [1, 1]], "edges": [[0, 1], [1, 1]]},
    "1 2 5\n3 1 7\n": {
        "edges": [[0, 5, 7], [5, 0, 0], [7, 0, 0]],
        "triplets": [[0, 5, 0], [0, 0, 0], [7, 0, 0]],
    },
    "1 2\n2 1\n2 3\n": {
        "edges": [[0, 1, 0], [1, 0, 1], [0, 1, 0]],
        "triplets": [[0, 1, 0], [1, 0, 1], [0, 0, 0]],
    },
    "# Directed graph\n0 1\n": {"edges": [[0, 1], [1, 0]], "triplets": [[0, 1], [0, 0]]},
    "1 2 0 1\n2 1 0 -1\n": {
        "dense": [[1, 2, 0, 1], [2, 1, 0, -1]],
        "triplets": [[0, 1j], [-1j, 0]],
    },
    "3 3\n2 3\n1 3\n1 2\n": {"metis": 1 - np.eye(3), "edges": 1 - np.diag([1, 1, 0])},
    "2 2 9\n1 1 3\n": {"triplets": [[3, 0], [0, 9]]},
    "2 2 1\n1 1 3\n": {"triplets": [[3, 0], [0, 1]]},
    "0,1,2\n1,1,3\n": {"triplets": [[0, 2], [0, 3]]},
}


@pytest.mark.parametrize("text", DOUBTFUL)
def test_doubt_names_the_options_and_each_works(read, text):
    with pytest.raises(ValueError, match="--format") as error:
        read(text)
    assert set(re.findall(r"--format (\w+)", str(error.value))) == set(DOUBTFUL[text])
    for name, expected in DOUBTFUL[text].items():
        np.testing.assert_array_equal(read(text, format=name), expected)


@pytest.mark.parametrize("text", ["3 3 2\n2 1 1\n3 3 1\n", "3 3 2\n2 1\n3 3\n"])
def test_the_banner_that_is_advised_works(read, text):
    with pytest.raises(ValueError, match="no banner") as error:
        read(text)
    banner = re.search("'(%%.*?)'", str(error.value))[1]
    np.testing.assert_array_equal(read(f"{banner}\n{text}"), [[0, 1, 0], [1, 0, 0], [0, 0, 1]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Dear colleague,\nthe matrix is attached.\n", "not known.*Matrix Market.*triplets"),
        ("0,0,oops\n" + triplets("{i},{j},{v}"), "'oops' on line 1"),
        ("x,0,1\n" + triplets("{i},{j},{v}"), "'x' on line 1"),
        (",1,2\n" + triplets("{i},{j},{v}"), "line 1"),
        (triplets("{i},{j},{v}") + "#N/A,1,2\n", "'#N/A' on line 8"),
        (triplets("{i},{j},{v}") + "1,1\n", "line 8 has 2 fields"),
        (triplets("{i} {j} {v}") + "1 1 50%\n", "'50%' on line 8"),
        (triplets("{i} {j} {v}") + "\n-1 1 5\n", "line 9 does not start with two indices"),
        (triplets("{i} {j} {v}") + "1 1 nan\n", "NaN"),
        (triplets("{i} {j} {v}") + "1 1e12 1\n", "past the limit"),
        ("1;1;1,500\n2;2;3\n", "comma on line 1"),
        ("1;1;1.500\n2;2;3,5\n", "point on line 1"),
        ("row,col,value\n0,0,\n0,1,\n1,0,\n", "line 2 has 2 fields"),
        ("source,target,year\n0,1,1999\n", "no column is named"),
        ("source,target,weight\n0,1,1\n1,0,2\n", "two weights"),
    ],
)
def test_faults_are_explained(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)
