"""Tables of numbers that declare no format: triplets, edge lists and dense text.

A reading is chosen only where the shape, the header or the comments leave no other.
"""

import re
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..results import Array
from .cells import Grid
from .limits import Limit
from .matrix_market import BANNER
from .metis import as_metis, read_metis
from .triplets import assemble

_ROLES = {  # the names of the first index, the second and the value
    "triplets": (r"i|rows?", r"j|cols?|columns?", r"v|x|s|a|vals?|values?|data|entry|re|real"),
    "edges": (r"source|src|from|u|node1", r"target|dst|to|v|node2", r"w|weights?|values?"),
}
_MOST_COLUMNS = 8  # more names than these label a dense matrix
_IMAGINARY = r"im|imag|imaginary"
_GRAPH = re.compile(r"\b(undirected|sym (un|pos)?weighted|unordered pair)\b", re.I)
_DIRECTED = re.compile(r"\b(directed|asym|bip)\b", re.I)


def read_table(text: bytes, limit: Limit, format: str | None) -> sp.csr_array:
    if format == "metis":
        return read_metis(text, limit)
    if format is None and (graph := as_metis(text, limit)) is not None:
        lines = (line.split() for line in text.splitlines() if not line.startswith(b"%"))
        widths = {len(fields) for fields in lines if fields}
        if widths in ({2}, {3}):
            other = "edges" if widths == {2} else "triplets"
            raise _either(metis="a graph in METIS's format", **{other: f"a list of {other}"})
        return graph
    grid = Grid(text)
    named, columns = _named_columns(grid, format)
    if format is None:
        _refuse_bannerless_pattern(grid)
    table = grid.numbers(columns)
    reading = format or _reading(grid, table, named)
    if reading == "dense":
        table = table[1:] if _has_column_numbers(grid, table) else table
        limit.check_declared(len(table), table.shape[1], int(np.count_nonzero(table)))
        rows, across = np.nonzero(table)
        return assemble(rows, across, table[rows, across], table.shape, "general")
    stored = _entries(grid, table, limit, reading)
    if format is None and named != "triplets":
        reading = _graph_or_matrix(stored, reading, " ".join(grid.remarks))
    return _undirected(stored) if reading == "edges" else stored


def _graph_or_matrix(stored: sp.csr_array, reading: str, remarks: str) -> str:
    """Whether the entries are edges, which stand for their mirror images too."""
    if _GRAPH.search(remarks):
        return "edges"
    if reading == "triplets" and not _is_matrix(stored):
        raise _either(edges="an undirected graph with weights", triplets="a matrix's entries")
    mixed = reading == "edges" and 0 < _reciprocal(stored) < _off_diagonal(stored)
    if mixed or (reading == "edges" and _DIRECTED.search(remarks)):
        raise _either(edges="an undirected graph", triplets="a directed one")
    return reading


def _either(**readings: str) -> ValueError:
    choices = " or ".join(f"{what} (--format {name})" for name, what in readings.items())
    return ValueError(
        f"it could be {choices}. Say which with that option, "
        f"or in Python as format={next(iter(readings))!r}"
    )


def _named_columns(grid: Grid, format: str | None) -> tuple[str | None, list[int] | None]:
    """The reading that the header names, and its columns. NumPy puts a header in a comment."""
    names = grid.names
    if not names and grid.remarks:
        names = re.findall(r"\w+", grid.remarks[-1].lower())
        names = names if len(names) == len(grid.first) else []
    names = [re.sub(r"[\W_]|(?<=.)(node)?_?(id|index|idx)$", "", name) for name in names]

    def find(pattern: str, taken: Sequence[int | None] = ()) -> int | None:
        found = (k for k, name in enumerate(names) if re.fullmatch(pattern, name))
        return next((k for k in found if k not in taken), None)

    for reading, (first, second, value) in _ROLES.items():
        i, j = find(first), find(second)
        if i is None or j is None or format == "dense" or len(names) > _MOST_COLUMNS:
            continue
        others = [k for k in range(len(names)) if k not in (i, j)]
        values = [k for k in (find(value, (i, j)), find(_IMAGINARY)) if k is not None]
        if not values and len(others) == 1 and (reading == "triplets" or format):
            values = others
        if others and not values:
            raise ValueError(
                "no column is named 'value' or 'weight': give that name to the one with the "
                "entries, or keep only the two columns of indices"
            )
        return reading, [i, j, *values]
    return None, None


def _refuse_bannerless_pattern(grid: Grid) -> None:
    rows = grid.rows()
    (line, first), (_, second) = next(rows), next(rows, (0, []))
    if (len(first), len(second)) == (3, 2) and "".join(first).isdecimal():
        raise _no_banner(line, BANNER.replace("real", "pattern"))


def _no_banner(line: int, banner: str) -> ValueError:
    return ValueError(
        f"line {line} looks like Matrix Market's size line, but there is no banner, so the "
        f"symmetry is unknown. If one triangle is stored, add the line '{banner}' at the top; "
        "with both, end that in 'general'"
    )


def _are_indices(table: Array) -> Array:
    """For each row, whether its first two numbers could be indices."""
    pair = table[:, :2]
    return ((pair.real >= 0) & (pair == np.floor(pair.real)) & np.isfinite(pair)).all(axis=1)


def _has_column_numbers(grid: Grid, table: Array) -> bool:
    """Whether the first row is the header that pandas gives to unnamed columns."""
    rows, width = table.shape
    return rows == width + 1 and grid.first == list(map(str, range(width)))


def _reading(grid: Grid, table: Array, named: str | None) -> str:
    rows, width = table.shape
    square = rows == width or _has_column_numbers(grid, table)
    if not named and (not 2 <= width <= 4 or not _are_indices(table).all()):
        return "dense" if square or not 2 <= width <= 3 else "triplets"
    reading = named or ("edges" if width == 2 else "triplets")
    if not named and width == 3 and _has_size_line(grid, table.real):
        banner = _no_banner(grid.line_of(0), BANNER)
        dense = ", and for a dense matrix --format dense" * square
        raise ValueError(f"{banner}. If that line is an entry, use --format triplets{dense}")
    if not named and (square or width == 4):
        what = {2: "a list of edges", 3: "triplets", 4: "triplets with complex values"}[width]
        raise _either(dense="a dense matrix", **{reading: what})
    if not named and rows > 1:
        _check_first_line(grid, table.real, reading)
    return reading


def _has_size_line(grid: Grid, table: Array) -> bool:
    """Whether it would be a sound Matrix Market file, had it a banner."""
    first, indices = table[0], table[1:, :2]
    inside = ((indices >= 1) & (indices <= first[:2])).all()
    return bool(grid.separator is None and first[2] == len(indices) > 0 and inside)


def _check_first_line(grid: Grid, table: Array, reading: str) -> None:
    """Refuse a first line that may give the size, or number the columns."""
    first, rest, line = table[0], table[1:], grid.line_of(0)
    keep = f"If it is an entry, use --format {reading} (in Python, format={reading!r})"
    if reading == "edges":
        sized = first[0] >= rest.max() and first[1] == len(rest)
    else:
        sized = (first[:2] >= rest[:, :2].max(axis=0)).all() and grid.first[2].isdecimal()
    if sized:
        raise ValueError(f"line {line} may give the size: if so, delete it. {keep}")
    if grid.first == ["0", "1", "2"] and grid.separator and not grid.names:
        above, below = ((rest[:, :2] == at).all(axis=1) for at in ((0, 1), (1, 0)))
        if above.any() or rest[below, 2].sum() != 2:
            raise ValueError(f"line {line} may number the columns: if so, delete it. {keep}")


def _entries(grid: Grid, table: Array, limit: Limit, reading: str) -> sp.csr_array:
    """The square matrix of the entries as they are listed. Indices start at 0 if one is 0."""
    width = table.shape[1]
    if not 2 <= width <= (4 if reading == "triplets" else 3):
        raise ValueError(
            f"its lines have {width} fields, where {reading} have two indices and a value: "
            "remove the other columns, or use --format dense"
        )
    if not (valid := _are_indices(table)).all():
        raise ValueError(
            f"line {grid.line_of(int(valid.argmin()))} does not start with two indices, whole "
            "numbers from 0 or 1: correct it, or use --format dense if this is a dense matrix"
        )
    indices = table[:, :2].real
    base = int(indices.min() > 0)
    n = int(indices.max()) + 1 - base
    limit.check_declared(n, n, len(table))
    rows, columns = (indices - base).astype(np.int32).T
    values = np.ones(len(table)) if width == 2 else table[:, 2]
    values = values + 1j * table[:, 3] if width == 4 else values
    matrix = assemble(rows, columns, values, (n, n), "general")
    if width == 2:
        matrix.data[:] = 1.0  # an edge that is listed again is the same edge
    return matrix


def _pattern(matrix: sp.csr_array) -> sp.csr_array:
    return sp.csr_array(matrix != 0)


def _off_diagonal(matrix: sp.csr_array) -> int:
    return int(matrix.count_nonzero() - np.count_nonzero(matrix.diagonal()))


def _reciprocal(matrix: sp.csr_array) -> int:
    return _off_diagonal(_pattern(matrix).multiply(_pattern(matrix).T))


def _is_matrix(stored: sp.csr_array) -> bool:
    """Whether it has what a list of undirected edges lacks: a diagonal, or mirrored entries."""
    return bool(stored.diagonal().any() or _reciprocal(stored) or not stored.count_nonzero())


def _undirected(stored: sp.csr_array) -> sp.csr_array:
    """Each edge in both directions. One that is listed in both counts once."""
    mirror = sp.csr_array(stored.conj().T)
    twice = sp.csr_array(stored.multiply(_pattern(mirror)))
    rows, columns = (twice != twice.conj().T).nonzero()
    if len(rows):
        raise ValueError(
            f"the edge between vertices {rows[0] + 1} and {columns[0] + 1}, counting from 1, has "
            "two weights: correct one, or use --format triplets --symmetrize average"
        )
    return sp.csr_array((stored - twice) + mirror)
