"""Delimited text as a grid of cells: its separator, comments, titles, header and row labels."""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from ..results import Array
from .numerals import Numerals, parse_number

COMMENT_MARKS = ("#", "%", "//", "!")
_REMARK = re.compile(r"\s(?:#|%|//)\s*\S.*")  # with a space before it: 50% is no number
_COMMENT_LINE = re.compile(rb"\n[#%] .*")
_NETWORKX = re.compile(r"\{(?:'weight': (?:np\.\w+\()?([^,{}()]+)\)?)?\}$")
_COMPLEX = re.compile(r"\(?([-+.\de]+)[ij]\)?", re.I)
_COUNTER_NAMES = ("", "unnamed: 0")
_SAMPLE = 200  # lines that decide the separator and the width


class NoNumbers(ValueError):
    """The text is no table of numbers at all."""


def _tidy(line: str) -> str:
    line = line.replace("\u2212", "-").replace("\ufeff", "").replace("\x1a", "").strip()
    return _NETWORKX.sub(lambda weight: weight[1] or "", _REMARK.sub("", line))


def _is_comment(line: str) -> bool:
    return line.lstrip('"').startswith(COMMENT_MARKS) and not re.match(r"#[A-Z/0]+[!?,;\t]", line)


def _split(line: str, separator: str | None) -> list[str]:
    """The cells up to the last that is filled."""
    if separator is None:
        return [cell.strip("\"'") for cell in line.rstrip("; ").split()]
    quoted = '"' in line
    cells = (
        next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        if quoted
        else line.split(separator)
    )
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_number(cell: str) -> bool:
    return parse_number(cell.replace(",", ".")) is not None or bool(_COMPLEX.fullmatch(cell))


def _separator(lines: Sequence[str]) -> str | None:
    """The one that parts most lines into numbers alone. None stands for any white space."""

    def score(separator: str | None) -> int:
        rows = (list(filter(None, _split(line, separator))) for line in lines)
        return sum(
            len(row) > 1 and sum(map(_is_number, row)) >= max(len(row) - 1, 2) for row in rows
        )

    return max((";", "|", None, ",", "\t"), key=score)


def _counts(cells: Sequence[str]) -> bool:
    """Whether these are column numbers, from 0 or 1."""
    return any(list(cells) == [str(start + k) for k in range(len(cells))] for start in (0, 1))


class Grid:
    """The data lines of a text, and what stands above them.

    Attributes
    ----------
    names : list of str
        The header's name for each column, in lower case. Empty if there is no header.
    remarks : list of str
        The comments and titles above the data.
    first : list of str
        The first data line's cells.
    """

    def __init__(self, text: bytes) -> None:
        self._text, self._start, self._labels = text, 1, 0
        self.names: list[str] = []
        self.remarks: list[str] = []
        sample = self._sample()
        self.separator = _separator([line for _, line in sample])
        rows = [(number, self._cells(line)) for number, line in sample]
        self._find_data([row for row in rows if row[1]], dict(sample))

    def _lines(self) -> Iterator[tuple[int, str]]:
        lines = itertools.islice(enumerate(io.BytesIO(self._text), 1), self._start - 1, None)
        for number, line in lines:
            if tidy := _tidy(line.decode(errors="replace")):
                yield number, tidy

    def _cells(self, line: str) -> list[str]:
        return _split(line, self.separator)

    def _sample(self) -> list[tuple[int, str]]:
        sample, size = [], 0
        for number, line in self._lines():
            if not _is_comment(line):
                sample.append((number, line))
                size += len(line)
            elif not sample:
                self.remarks.append(line)
            if len(sample) >= _SAMPLE or (len(sample) > 8 and size > 50_000):
                break
        return sample

    def _find_data(self, rows: list[tuple[int, list[str]]], lines: dict[int, str]) -> None:
        numeric = [cells for _, cells in rows if 2 * sum(map(_is_number, cells)) > len(cells)]
        numeric = numeric or [cells for _, cells in rows if sum(map(_is_number, cells)) > 1]
        if not numeric:
            raise NoNumbers
        width = len(numeric[len(numeric) // 2])
        above = ""
        for (number, cells), (_, below) in zip(rows, [*rows[1:], (0, [])], strict=True):
            if not _is_heading(cells, below, width):
                break
            self.remarks.append(above := lines[number])
        self._start = number
        self._take_header(above, [row for line, row in rows if line >= number])
        self.first = cells[self._labels :]

    def _take_header(self, line: str, data: list[list[str]]) -> None:
        """Set aside the columns on the left that are empty or hold the rows' labels."""
        first, tabs = data[0], self.separator is None and "\t" in line
        names = _split(line.lower(), "\t" if tabs else self.separator)
        margin = self._labels = min(next(k for k, cell in enumerate(row) if cell) for row in data)
        if len(names) == len(first) - 1 > 1:  # R leaves out the corner; white space cannot show it
            deliberate = len(first) > 3 or tabs or '"' in line or _counts(names)
            if first[0].lower() == names[0] or (deliberate and _counts([row[0] for row in data])):
                names = ["", *names]
        # An empty cell at the end of the first line must not cost the header its meaning.
        if len(names) - len(first) in (0, 1):
            named = not _is_number(first[margin]) and first[margin].lower() in names[margin + 1 :]
            self._labels += len(names) == len(first) and (names[margin] in _COUNTER_NAMES or named)
            self.names = names[self._labels :]

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each data line's number and cells."""
        for number, line in self._lines():
            if not _is_comment(line) and (cells := self._cells(line)):
                yield number, cells[self._labels :]

    def line_of(self, row: int) -> int:
        return next(itertools.islice(self.rows(), row, None))[0]

    def numbers(self, columns: Sequence[int] | None = None) -> Array:
        """All the columns, or those given, with a row for each data line."""
        try:
            clean = np.loadtxt(
                io.BytesIO(_COMMENT_LINE.sub(b"\n", self._text)),
                delimiter=self.separator,
                comments=None,
                skiprows=self._start - 1,
                ndmin=2,
                encoding="latin-1",
            )[:, self._labels :]
            return clean if columns is None else clean[:, columns]
        except (ValueError, IndexError):
            return self._numbers_by_line(columns)

    def _numbers_by_line(self, columns: Sequence[int] | None) -> Array:
        numerals, width = Numerals(), len(self.names if columns and self.names else self.first)
        wanted = range(width) if columns is None else columns
        values: list[complex] = []
        for number, cells in self.rows():
            if not max(wanted) < len(cells) <= width:
                raise ValueError(
                    f"line {number} has {len(cells)} fields where {width} are expected, going by "
                    "the first lines: correct or delete it"
                )
            values += (_value(cells[k], number, numerals) for k in wanted)
        numerals.finish()
        return np.array(values).reshape(-1, len(wanted))


def _is_heading(cells: list[str], below: list[str], width: int) -> bool:
    """Whether a line is a title or a header. A data line with one bad cell is neither."""
    filled = list(filter(None, cells))
    numbers = sum(map(_is_number, filled))
    if numbers == len(filled):  # only column numbers can be a header, over labelled rows
        labelled = len(list(filter(None, below))) == len(filled) + 1
        return labelled and len(filled) > (1 if filled[0] == "0" else 2) and _counts(filled)
    return not _is_number(filled[0]) and (2 * numbers < len(filled) or len(cells) != width)


def _value(cell: str, line: int, numerals: Numerals) -> complex:
    if match := _COMPLEX.fullmatch(cell):
        try:
            return complex(f"{match[1]}j")
        except ValueError:
            pass
    return numerals.read(cell, line)
