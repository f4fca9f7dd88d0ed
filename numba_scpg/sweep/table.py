"""The sweep's CSV file: appended to a row at a time, and safe to resume after a kill."""

import csv
import io
import os
from collections.abc import Iterable
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import Any

FORMAT = 1
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "'")  # the last makes the escape reversible


@dataclass(frozen=True)
class Row:
    """The outcome of one method on one matrix. Numbers that were never found are None.

    Attributes
    ----------
    matrix : str
        ``Group/Name``, or a path: relative if the file is in or under the CSV file's folder.
    method : str
    n, nnz, passes : int or None
    value, residual : float or None
    status : str
        ``"ok"``, ``"not-converged"``, ``"timeout"``, ``"unsuitable"``, ``"unreadable"``,
        ``"download-failed"`` or ``"crashed"``.
    seconds : float or None
        For the solve, without reading and compiling.
    error : str
        What went wrong, or empty.
    """

    matrix: str
    method: str
    n: int | None = None
    nnz: int | None = None
    value: float | None = None
    residual: float | None = None
    status: str = "ok"
    passes: int | None = None
    seconds: float | None = None
    error: str = ""


_COLUMNS = [*(field.name for field in fields(Row)), "settings"]
_NUMBERS: dict[str, Any] = {"n": int, "nnz": int, "passes": int}
_NUMBERS |= {"value": float, "residual": float, "seconds": float}


def one_line(text: str) -> str:
    """Printable text, so that a row is one line and a torn one can be told by its end."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _line(cells: Iterable[Any]) -> bytes:
    def escaped(cell: Any) -> Any:
        if not isinstance(cell, str):
            return cell
        return "'" * cell.lstrip().startswith(_FORMULA_STARTS) + one_line(cell)

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(map(escaped, cells))
    return text.getvalue().encode()


def _parse_row(line: str) -> tuple[Row, str]:
    *cells, settings = next(csv.reader([line], strict=True))
    values = [
        (_NUMBERS[name](cell) if cell else None) if name in _NUMBERS else cell.removeprefix("'")
        for name, cell in zip(_COLUMNS[:-1], cells, strict=True)
    ]
    if not settings.endswith(";"):
        raise ValueError("its settings are cut short")
    return Row(*values), settings  # type: ignore[arg-type]


def _parse(path: Path) -> tuple[list[tuple[Row, str]], int]:
    """The rows with their settings, and the length of the file without a torn last line."""
    contents = path.read_bytes()
    if _line(_COLUMNS)[:-1].startswith(contents):
        return [], 0
    lines = contents.decode("utf-8-sig", "replace").split("\n")
    if lines[0].replace('"', "").rstrip().split(",") != _COLUMNS:
        raise ValueError(f"{path} exists and is not a sweep's file: choose another name")
    rows = []
    for number, line in enumerate(lines[1:], 2):
        try:
            rows += [_parse_row(line)] if line.strip(", \r") else []
        except (ValueError, csv.Error):
            if number == len(lines):
                return rows, contents.rfind(b"\n") + 1
            raise ValueError(
                f"line {number} of {path} is damaged: delete that line to redo it"
            ) from None
    return rows, len(contents)


def read(path: str | os.PathLike[str]) -> list[Row]:
    """Read a sweep's file.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    list of Row
        In the order they finished.
    """
    return [row for row, _ in _parse(Path(path))[0]]


class Table:
    """A sweep's file, locked for this process and open for appending."""

    def __init__(self, path: Path, settings: dict[str, Any]) -> None:
        from filelock import FileLock, Timeout

        self._path = path
        given = {"format": FORMAT, **{k: v for k, v in settings.items() if v is not None}}
        self._settings = one_line(" ".join(f"{name}={value}" for name, value in given.items()))
        self._settings = self._settings.replace(";", ",") + ";"  # the mark of a whole row
        self._lock = FileLock(path.with_name(f".{path.name}.lock"))
        try:
            self._lock.acquire(timeout=0)
        except Timeout:
            raise ValueError(
                f"another sweep is writing {path}: wait, or choose another name"
            ) from None
        try:
            self.rows = self._resume()
        except BaseException:
            self.close()
            raise

    def _resume(self) -> dict[tuple[str, str], Row]:
        stored, length = _parse(self._path) if self._path.exists() else ([], 0)
        for _, settings in stored:
            if settings != self._settings:
                raise ValueError(
                    f"{self._path} was made with other settings ({settings}) than these "
                    f"({self._settings}): repeat them, or choose another file"
                )
        with self._path.open("ab+") as file:
            file.truncate(length)
            file.seek(max(length - 1, 0))
            if file.read(1) != b"\n":
                file.write(b"\n" if length else _line(_COLUMNS))
        return {(row.matrix, row.method): row for row, _ in stored}

    def _write(self, path: Path, mode: str, head: bytes, rows: Iterable[Row]) -> None:
        with path.open(mode) as file:
            file.write(head + b"".join(_line((*astuple(row), self._settings)) for row in rows))
            file.flush()
            os.fsync(file.fileno())

    def add(self, row: Row) -> None:
        """Append a row, or replace the one for the same matrix and method in one atomic step."""
        replaces = (row.matrix, row.method) in self.rows
        self.rows[row.matrix, row.method] = row
        if replaces:
            draft = self._path.with_name(f".{self._path.name}.part")
            self._write(draft, "wb", _line(_COLUMNS), self.rows.values())
            draft.replace(self._path)
        else:
            self._write(self._path, "ab", b"", [row])

    def close(self) -> None:
        self._lock.release()
        Path(self._lock.lock_file).unlink(missing_ok=True)
