"""A CSV file as a spreadsheet may have saved it, to be written back in the same dialect."""

import codecs
import csv
import io
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_LONGEST_PREFACE = 10  # lines above the header


class Damaged(ValueError):
    """A line is not CSV. The argument is its number."""


@dataclass
class Sheet:
    """The cells as text. Bytes of a legacy code page are carried through as surrogates."""

    header: list[str]
    records: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)  # where each record that was read starts
    preface: str = ""
    delimiter: str = ","
    newline: str = "\n"
    mark: bytes = b""
    ends_whole: bool = True  # the last record had its line end

    def encoded(self, records: Iterable[list[str]]) -> bytes:
        lines = (self.delimiter.join(map(self._quoted, cells)) + self.newline for cells in records)
        return self._bytes("".join(lines))

    def _quoted(self, cell: str) -> str:
        """Many spreadsheets split on semicolons, whatever the file's delimiter."""
        if ";" in cell[:-1] or any(mark in cell for mark in (self.delimiter, *'"\r\n')):
            return '"' + cell.replace('"', '""') + '"'
        return cell

    def contents(self) -> bytes:
        return self.mark + self._bytes(self.preface) + self.encoded([self.header, *self.records])

    def _bytes(self, text: str) -> bytes:
        return text.encode(_MARKS.get(self.mark, "utf-8"), "surrogateescape")


def legible(cell: str) -> str:
    """A cell that is not UTF-8 is taken to be in Windows's western code page."""
    raw = cell.encode("utf-8", "surrogateescape")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def column_name(cell: str) -> str:
    return cell.strip().lower()


def parse(contents: bytes, required: Collection[str]) -> Sheet | None:
    """None if no header has the required columns. A last line cut inside quotes is dropped."""
    mark = next((mark for mark in _MARKS if contents.startswith(mark)), b"")
    encoding = _MARKS.get(mark, "utf-8")
    errors = "surrogateescape" if encoding == "utf-8" else "ignore"
    lines = list(io.StringIO(contents[len(mark) :].decode(encoding, errors), newline=""))
    for start, line in enumerate(lines[:_LONGEST_PREFACE]):
        for delimiter in ",;\t|":
            names = {column_name(cell).strip('"') for cell in line.split(delimiter)}
            if names.issuperset(required):
                newline = re.search(r"[\r\n]*\Z", line)[0] or "\n"  # type: ignore[index]
                sheet = Sheet([], [], [], "".join(lines[:start]), delimiter, newline, mark)
                _read_records(sheet, lines, start)
                return sheet
    return None


def _read_records(sheet: Sheet, lines: list[str], start: int) -> None:
    reader = csv.reader(lines[start:], delimiter=sheet.delimiter, strict=True)
    sheet.ends_whole, number = lines[-1].endswith(("\n", "\r")), start + 1
    try:
        for cells in reader:
            sheet.records.append(cells)
            sheet.lines.append(number)
            number = start + reader.line_num + 1
    except csv.Error:
        if sheet.ends_whole or number < len(lines) or not sheet.records:
            raise Damaged(number) from None
        sheet.ends_whole = True
    sheet.header = sheet.records.pop(0)
    del sheet.lines[0]
