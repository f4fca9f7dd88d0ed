"""The cells of a grid as numbers: at once where they are plain, and otherwise line by line."""

import io
import itertools
import re
from collections import defaultdict
from typing import Any

import numpy as np

from ...results import Array
from ..numerals import MarkInDoubt, Numerals, parse_complex
from .cells import Grid

_MARKS = {"decimal-point": ".", "decimal-comma": ","}
_DECIMAL_POINT = re.compile(  # one that cannot separate thousands
    rb"\.(?:(?<=\d{4}\.)|(?<!\w\.)|(?<=\b0\.)|(?<=\d\.)(?!\d{3}\b))\d*(?:[eEdD][+-]?\d+)?(?![\w.])"
)
_THOUSANDS_POINT = re.compile(rb"(?<![\w.])[1-9]\d{0,2}\.\d{3}(?![\w.])")

Values = tuple[Array, list[str]]


def read_values(grid: Grid, columns: list[int], named: int, asked: list[str]) -> Values:
    """These columns, and the names in the first `named` of them, which are replaced by numbers."""
    data = grid.data()
    decimal = next((_MARKS[word] for word in asked if word in _MARKS), None)
    try:
        found = _at_once(grid, data, columns, named) if decimal != "," else None
        found = found or _by_line(grid, columns, named, Numerals(decimal))
        if decimal is None:
            _check_points(grid, data, columns[named:], len(found[0]))
    except MarkInDoubt as error:
        options = " or ".join(f"--format {'+'.join([*asked, word])}" for word in _MARKS)
        raise ValueError(f"{error}, or say which marks decimals: {options}") from None
    return found


def _at_once(grid: Grid, data: bytes, columns: list[int], named: int) -> Values | None:
    """NumPy's reader is many times as fast, and fails on all that needs a closer look."""
    spaced = grid.separator == "\t" and not any(grid.wordy)  # tabs may only align
    for separator in [grid.separator] + [None] * spaced:
        codes: dict[str, int] = defaultdict(itertools.count().__next__)
        # Unlike usecols, converters keep the check that every line has the same length.
        converters: Any = dict.fromkeys(set(range(grid.width)).difference(columns), len)
        converters |= dict.fromkeys(columns[:named], codes.__getitem__)
        try:
            table = np.loadtxt(
                io.BytesIO(data),
                delimiter=separator,
                comments=None,
                converters=converters,
                quotechar='"',
                ndmin=2,
                encoding="utf-8",
            )
        except ValueError:
            continue
        untidy = re.search(
            r"\n[\s']|[ \t';]\n|\s[#%/]", "\n".join(["", *codes, ""]) if codes else ""
        )
        if not untidy and table.shape[1] == grid.width == len(grid.names or grid.first):
            side_by_side = columns == list(range(columns[0], grid.width))
            return table[:, columns[0] :] if side_by_side else table[:, columns], list(codes)
    return None


def _by_line(grid: Grid, columns: list[int], named: int, numerals: Numerals) -> Values:
    codes: dict[str, int] = {}
    values: list[complex] = []
    width, last = len(grid.names) or grid.width, max(columns)
    for line, cells in grid.rows():
        if not last < len(cells) <= width or not all(cells[k] for k in columns[:named]):
            raise ValueError(
                f"line {line} has {sum(map(bool, cells))} fields where {width} are expected, "
                "going by the header and the other lines: correct or delete it"
            )
        values += (float(codes.setdefault(cells[k], len(codes))) for k in columns[:named])
        for k in columns[named:]:
            value = parse_complex(cells[k])
            values.append(numerals.read(cells[k], line) if value is None else value)
    numerals.finish()
    return np.array(values).reshape(-1, len(columns)), list(codes)


def _check_points(grid: Grid, data: bytes, columns: list[int], rows: int) -> None:
    """Refuse 4.500 if no number shows that points mark decimals, and there is a sign of thousands.

    The signs are semicolons, or a needless last zero though some numbers of a column have no point.
    """
    if b"." not in data or _DECIMAL_POINT.search(data) or not _THOUSANDS_POINT.search(data):
        return
    always_pointed = sum(all("." in cell for cell in column) for column in grid.sample)
    mixed = data.count(b".") != rows * always_pointed
    if grid.separator == ";" or (mixed and re.search(rb"\.\d\d0", data)):
        for line, cells in grid.rows():
            if any(_THOUSANDS_POINT.fullmatch(cells[k].lstrip("+-").encode()) for k in columns):
                raise MarkInDoubt(".", line)
