"""Which of a folder's files are matrices, and an account of the others."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..io.archives import SUFFIXES, TEXT_SUFFIXES
from ..io.reader import why_not_a_matrix
from .row import one_line
from .table import is_a_sweep

_MOST_REASONS, _MOST_NAMES = 8, 3


class LeftOut(dict[Path, str]):
    """Files and folders, with the reason for each."""

    def forget(self, taken: Iterable[Path]) -> None:
        for path in taken:
            self.pop(path, None)

    def __str__(self) -> str:
        names = defaultdict(list)
        for path, reason in self.items():
            names[reason].append(path.name)
        lines = [
            f"{reason} ({len(found)}): {_first(found, _MOST_NAMES, ', ')}"
            for reason, found in sorted(names.items(), key=lambda item: -len(item[1]))
        ]
        count = "1 file was" if len(self) == 1 else f"{len(self)} files were"
        listed = _first(list(map(one_line, lines)), _MOST_REASONS, "\n  ")
        return f"{count} left out. To have one tried, name it by itself.\n  {listed}"


def _first(items: list[str], most: int, separator: str) -> str:
    return separator.join(items[:most] + [f"and {len(items) - most} more"] * (len(items) > most))


def matrix_files(folder: Path, out: Path, format: str | None, left_out: LeftOut) -> Iterator[Path]:
    """Those in and under a folder, in the order of their paths."""
    own = {out.name, f".{out.name}.lock", f".{out.name}.part"}
    # A damaged file with such a name deserves a row that says so.
    promising = SUFFIXES | TEXT_SUFFIXES if format else SUFFIXES
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        left_out[folder] = f"it is a folder that cannot be listed: {error.strerror}"
        return
    for path in paths:
        if (real := Path(os.path.realpath(path))).name in own and real.parent == out.parent:
            continue
        if path.name.startswith("."):
            left_out[path] = "it is hidden"
        elif os.path.isdir(path) and os.path.islink(path):  # it might lead back here
            left_out[path] = "it is a link to a folder"
        elif os.path.isdir(path):
            yield from matrix_files(path, out, format, left_out)
        elif not os.path.isfile(path):
            left_out[path] = "it is a broken link, or not an ordinary file"
        elif is_a_sweep(path):
            left_out[path] = "it holds a sweep's results"
        elif path.suffix.lower() not in promising and (reason := why_not_a_matrix(path)):
            left_out[path] = reason
        else:
            yield path
