import io
import logging
import re

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from support import seeds

from numba_scpg import read_matrix
from numba_scpg.cli import main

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
    "imaginary part named img": ("i,j,real,img\n1,2,1,2\n2,1,1,-2\n", [[0, 1 + 2j], [1 - 2j, 0]]),
    "units under the names": (triplets("{v},{i},{j}", head="value,row,col\nN/m,-,-\n"), A),
    "serial numbers beside the values": (triplets("{k},{i},{j},{v}", head="id,i,j,K\n"), A),
    "labels that look like names": (",u,v,w,x\nu,0,1,1,1\nv,1,0,0,0\nw,1,0,0,0\nx,1,0,0,0\n", STAR),
    "labels out of order": (",7,2,5\n7,2.5,-1,0\n2,-1,4,.125\n5,0,.125,-3\n", A),
    "R's numbered columns": ('"1","2","3"\n2.5,-1,0\n-1,4,.125\n0,.125,-3\n', A),
    "three decimals": ("1 1 4.000\n2 2 1.250\n", [[4, 0], [0, 1.25]]),
    "a diagonal of whole numbers": ("0 0 5\n1 1 7\n2 2 3\n3 3 9\n", np.diag([5, 7, 3, 9])),
    "a diagonal that rises": ("1 1 2\n2 2 3\n3 3 4\n4 4 5\n", np.diag([2, 3, 4, 5])),
    "two triplets": ("0 0 1\n1 1 2\n", np.diag([1, 2])),
    "rectangular": ("1 2 3 4 5\n9 8 7 6 5\n", [[1, 2, 3, 4, 5], [9, 8, 7, 6, 5]]),
    "names": ('hub "New York"\n// a remark\nhub Zo\xeb\nhub Zoe\u0308\nhub 7 # another\n', STAR),
    "names among other columns": (
        "Source,Type,Target,Weight\nh,road,a,2\nb,rail,h,3\nh,road,c,.5\n",
        WEIGHTED,
    ),
    "NetworkX with other attributes": (
        "0 1 {'c': 'red', 'weight': 2}\n0 2 {'weight': 3, 'year': 1}\n0 3 {'weight': 0.5}\n",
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
        ("n/a,-1,-1\n-1,4,.5\n-1,.5,-3\n", "'n/a' on line 1"),
        (",2.5,-1,3\n2.5,4,0,0\n-1,0,4,0\n3,0,0,4\n", "'' on line 1"),
        ("row,col,value\n0,0,\n" + triplets("{i},{j},{v}"), "line 2 has 2 fields"),
        (",a,b\na,1,2\nb,2,1\nTotal,3,3\n", "totals"),
        ("New York Boston\nBoston Salem\nSalem Lynn\n", "quote any name"),
        ("from,to\na,b\n#tag,b\nb,c\n", "line 3 could be a comment or an edge"),
        ("a,b,NA\nb,c,1\nc,a,2\n", "header.*or an edge"),
        ("  (0, 0)  2.5\n  (0, 1)  1.5\n  (1, 0)  1.5\n", "not known"),
        ("0 1 {'cost': 2}\n0 2 {'cost': 3}\n", "'cost'|not known"),
        ("source,target,year\n0,1,1999\n", "no column is named"),
        ("source,target,weight\n0,1,1\n1,0,2\n", "two weights"),
    ],
)
def test_faults_are_explained(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_a_column_is_chosen_by_name_and_never_by_guess(read):
    for names in ("i,j,H,S", "u,v,w,x", "row,col,value,weight", "source,target,K,M"):
        text = triplets("{i},{j},{v},1", head=f"{names}\n")
        with pytest.raises(ValueError, match="--variable") as error:
            read(text)
        first, second = re.findall(r"--variable (\w+)", str(error.value))
        np.testing.assert_array_equal(read(text, variable=first), A)
        np.testing.assert_array_equal(read(text, variable=second), A != 0)
    with pytest.raises(ValueError, match="no column is named 'absent'"):
        read(text, variable="absent")


@pytest.mark.parametrize(
    ("separator", "mark"),
    [(";", "."), ("\t", "."), (";", ","), ("\t", " "), (" ", "\xa0"), (";", "'")],
)
@pytest.mark.parametrize("dense", [False, True])
def test_thousands_are_read_or_asked_about(read, separator, mark, dense):
    K = 4500 * np.eye(5) - 750 * (np.eye(5, k=1) + np.eye(5, k=-1))
    table = K if dense else np.c_[(*K.nonzero(), K[K != 0])]
    text = "\n".join(separator.join(f"{v:,.0f}".replace(",", mark) for v in row) for row in table)
    if mark not in ".,":
        np.testing.assert_array_equal(read(text), K)
        return
    with pytest.raises(ValueError, match=r"thousands.*decimal-point.*decimal-comma"):
        read(text)
    whole, fraction = ("decimal-comma", "decimal-point")[:: 1 if mark == "." else -1]
    np.testing.assert_array_equal(read(text, format=whole), K)
    np.testing.assert_array_equal(read(text, format=fraction), np.where(K > 0, 4.5, K))


@pytest.mark.parametrize("digits", [2, 3])
def test_rounded_indices_are_refused_and_exact_ones_are_not(read, digits):
    def diagonal(n, form):
        return "".join(f"{form(k)},{form(k)},0.5\n" for k in range(1, n + 1))

    for n in (10**digits + 3, 10**digits + 37):
        with pytest.raises(ValueError, match="rounded"):
            read(diagonal(n, lambda k: f"{k:.{digits}g}"))
    for n in (10**digits, 10**digits + 10):
        for form in (str, "{:.7e}".format, lambda k: f"{k:.0e}" if k == 10**digits else k):
            np.testing.assert_array_equal(read(diagonal(n, form)), np.eye(n) / 2)


@pytest.mark.parametrize("part", [np.tril, np.triu, np.array])
def test_abaqus_rows_go_by_node_and_degree_of_freedom(read, part):
    pairs = [(-1, 1), (3, 1), (3, 2), (3, 6), (10, 1), (10, 11), (200, 2)]
    K = np.random.default_rng(0).standard_normal((7, 7))
    K = K + K.T
    lines = [
        "{},{}, {},{}, {:.17e}\n".format(*pairs[i], *pairs[j], K[i, j])
        for i, j in zip(*part(K).nonzero(), strict=True)
    ]
    np.testing.assert_array_equal(read("".join(lines[::-1])), K)
    assert read("".join(lines), format="dense").shape == (len(lines), 5)


def test_what_was_read_is_logged_and_said_by_the_command(read, tmp_path, caplog, capsys):
    text = triplets("{k},{i},{j},{v},1999", 1, "Run 7\n,row,col,value,year\n")
    line = (
        f"read {tmp_path / 'table'}: 3 x 3 with 7 entries, as triplets, indices from 1, values "
        "from 'value'; skipped 1 line of comments or titles, the header, the row labels, "
        "column 'year'"
    )
    with caplog.at_level("INFO", "numba_scpg"):
        read(text)
    assert caplog.record_tuples == [("numba_scpg", logging.INFO, line)]
    assert main(["eig", str(tmp_path / "table"), "--format", "triplets+header"]) == 0
    assert capsys.readouterr().err.splitlines().count(f"numba-scpg: {line}") == 1


@pytest.mark.parametrize("format", ["csv", "dense+edges", "labels+no-labels", "dense+", ""])
def test_a_format_that_means_nothing_is_refused(read, format):
    with pytest.raises(ValueError, match="format must be"):
        read("1", format=format)
