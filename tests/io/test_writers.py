"""Matrices saved by the real writers, across their options, are read right or refused.

A refusal must offer an option that leads to the matrix, unless the file is in no layout of ours.
"""

import csv
import io
import itertools
import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp

from numba_scpg import read_matrix

SEPARATORS = [",", ";", "\t", " "]
KINDS = ["real", "whole", "binary"]


def symmetric(kind, n, seed, diagonal=True):
    """Connected, so that a list of its entries mentions every row."""
    rng = np.random.default_rng(seed)
    pattern = np.triu(rng.random((n, n)) < 0.4, 1) | np.eye(n, k=1, dtype=bool)
    pattern[0, 2] = True
    values = {
        "real": (rng.integers(1, 4000, (n, n)) + 0.5) / 8,
        "whole": rng.integers(1, 9, (n, n)),
        "binary": np.ones((n, n), int),
    }[kind]
    upper = pattern * values
    return upper + upper.T + diagonal * np.diag(values[0])


def labels_for(n):
    return {
        "default": None,
        "from 1": range(1, n + 1),
        "years": range(2001, 2001 + n),
        "floats": np.arange(n) / 4 + 0.25,
        "letters": list("uvwxyzijsabc"[:n]),
        "phrases": [f"gene {k}, caf\xe9" for k in range(n)],
        "dates": pd.date_range("2020-01-01", periods=n),
    }


def numpy_files(kind, n, seed):
    A = symmetric(kind, n, seed)
    i, j = A.nonzero()
    for separator, fmt, header in itertools.product(
        [*SEPARATORS, ", "], ["%.18e", "%.9g", "%12.5f"], [False, True]
    ):
        tables = {
            "A": A,
            "i j value": np.c_[i, j, A[i, j]],
            "row col x": np.c_[i + 1, j + 1, A[i, j]],
        }
        for title, table in tables.items():
            text = io.StringIO()
            np.savetxt(text, table, fmt, separator, header=title * header, footer="end" * header)
            yield (title, separator, fmt, header), text.getvalue(), A
    H = A + 1j * (np.triu(A, 1) - np.tril(A, -1))
    np.savetxt(text := io.StringIO(), H, delimiter=",")
    yield "complex", text.getvalue(), H


def pandas_dense(kind, n, seed):
    A = symmetric(kind, n, seed)
    for name, labels in labels_for(n).items():
        frame = pd.DataFrame(A, labels, labels)
        for separator, header, index in itertools.product(SEPARATORS, *[[True, False]] * 2):
            options = {"sep": separator, "header": header, "index": index}
            yield (name, options), frame.to_csv(**options), A
        for options in (
            {"index_label": "id"},
            {"index_label": False},
            {"quoting": csv.QUOTE_ALL},
            {"quoting": csv.QUOTE_NONNUMERIC, "lineterminator": "\r\n"},
            {"sep": ";", "decimal": ","},
            {"float_format": "%.6f"},
        ):
            yield (name, options), frame.to_csv(**options), A
        if name in ("default", "letters"):
            yield (name, "to_string"), frame.to_string(), A
            yield (name, "stack"), frame.stack().to_csv(), A
            yield (name, "stack, reset"), frame.stack().reset_index().to_csv(index=False), A


def pandas_lists(kind, n, seed):
    A, W = symmetric(kind, n, seed), symmetric(kind, n, seed, diagonal=False)
    (i, j), (u, v) = A.nonzero(), np.triu(W).nonzero()
    words = np.array([f"n{k}" for k in range(n)])
    order = list(dict.fromkeys(np.c_[u, v].ravel()))
    tables = [
        ([i, j, A[i, j]], A, ["row col data", "a b c", None]),
        ([i + 1, j + 1, A[i, j]], A, ["i j H", None]),
        ([u, v, W[u, v]], W, ["source target weight", "u v w", "a b c", None]),
        ([u, v], W != 0, ["from to", "a b"]),
        ([words[u], words[v], W[u, v]], W[order][:, order], ["source target weight", "a b c"]),
        ([words[u], words[v]], W[order][:, order] != 0, ["from to", "gene1 gene2"]),
    ]
    for columns, expected, headers in tables:
        for names in headers:
            frame = pd.DataFrame(
                dict(zip(names.split() if names else range(3), columns, strict=True))
            )
            for separator, header, index in itertools.product(SEPARATORS, *[[True, False]] * 2):
                options = {"sep": separator, "header": header, "index": index}
                yield (names, options), frame.to_csv(**options), expected
            if columns[0].dtype.kind == "i":
                shuffled = frame.sample(frac=1, random_state=seed)
                for header in (True, False)[: 1 + (len(frame) >= 8)]:
                    yield (names, "shuffled", header), shuffled.to_csv(header=header), expected


def networkx_files(kind, n, seed):
    numbered = nx.from_numpy_array(symmetric(kind, n, seed, diagonal=False))
    for name, graph in {
        "numbers": numbered,
        "names": nx.relabel_nodes(numbered, lambda k: f"\xe0{k}"),
    }.items():
        order = list(dict.fromkeys(itertools.chain(*graph.edges)))
        order = order if name == "names" else sorted(order)
        W = nx.to_numpy_array(graph, order)
        for separator, data in itertools.product(SEPARATORS, [True, False, ["weight"]]):
            nx.write_edgelist(graph, text := io.BytesIO(), delimiter=separator, data=data)
            yield (name, separator, data), text.getvalue().decode(), W if data else W != 0
        yield (name, "frame"), nx.to_pandas_edgelist(graph).to_csv(), W


WRITERS = [numpy_files, pandas_dense, pandas_lists, networkx_files]


def is_right(matrix, expected):
    return matrix.shape == expected.shape and np.array_equal(matrix.toarray(), expected)


def outcome(path, expected, format=None):
    try:
        return "right" if is_right(read_matrix(path, format=format), expected) else "misread"
    except ValueError as error:
        options = set(re.findall(r"--format ([\w+-]+)", str(error))) - {format}
        deeper = format is None or "+" not in format
        if deeper and {outcome(path, expected, each) for each in options} & {"right", "asks"}:
            return "asks"
        return f"refused: {error}"


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("writer", WRITERS)
def test_text_is_read_right_or_the_refusal_leads_there(tmp_path, writer, kind):
    outcomes = []
    for case, text, expected in writer(kind, 6 + KINDS.index(kind), seed=1):
        (tmp_path / "A").write_bytes(text.encode())
        outcomes.append(outcome(tmp_path / "A", expected))
        assert outcomes[-1] in ("right", "asks"), (case, text)
    # Asking is for lists that name nothing. A square, and all that NumPy writes, need no option.
    assert outcomes.count("asks") <= (writer in (pandas_lists, networkx_files)) * len(outcomes) / 2


@pytest.mark.parametrize("kind", KINDS)
def test_scipys_writers(tmp_path, kind):
    A = symmetric(kind, 7, seed=2)
    for matrix, symmetry, precision in itertools.product(
        [A, sp.coo_array(A)], ["general", "symmetric"], [None, 17]
    ):
        scipy.io.mmwrite(tmp_path / "A.mtx", matrix, "a\nb", None, precision, symmetry)
        assert is_right(read_matrix(tmp_path / "A.mtx"), A)
    scipy.io.hb_write(tmp_path / "A.hb", sp.csc_array(A))
    assert is_right(read_matrix(tmp_path / "A.hb"), A)
