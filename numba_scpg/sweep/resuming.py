"""Which of a file's rows still answer what a sweep asks."""

import functools
import warnings
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path

from ..collection.index import Entry
from .row import Row, fingerprint, lacking
from .table import UNRECORDED, Key, Settings, Stored

_WHOLE_FILE = ("tol", "seed", "largest")  # rows that differ in these cannot be compared
_READING = ("symmetrize", "read_as", "variable")  # these decide which matrix a file stands for


def keys_to_solve(
    path: Path,
    stored: Mapping[Key, Stored],
    wanted: Mapping[Key, Path | Entry],
    settings: Settings,
    retry_failed: bool,
) -> list[Key]:
    """Those that are missing, changed, to be completed or to be retried."""
    for earlier in stored.values():
        if any(earlier.settings.get(name) != settings.get(name) for name in _WHOLE_FILE):
            raise ValueError(
                f"{_other(path, earlier, settings)}: repeat them, or choose another file"
            )
    digest = functools.cache(fingerprint)

    def stands(key: Key) -> bool:
        row, place = stored[key].row, wanted[key]
        if row.status != "ok" and retry_failed:
            return False
        if row.status == "ok" and row.value is None:
            return False
        if isinstance(place, Entry):  # the collection never changes a matrix; a mirror could
            sizes = (row.n, row.nnz) in ((place.rows, place.nnz), (None, None))
            return sizes or "variable" in stored[key].settings
        return _is_older(place, row) if _unrecorded(row) else row.contents == digest(place)

    kept = {key: stored[key] for key in wanted if key in stored and stands(key)}
    _check_readings(path, list(kept.values()), settings, retry_failed)
    kept = {key: each for key, each in kept.items() if not _owes(each, settings, retry_failed)}
    trusted = sum(_unrecorded(kept[key].row) and isinstance(wanted[key], Path) for key in kept)
    if trusted:
        warnings.warn(
            f"format 1 did not record the files' contents. Such rows of {path} ({trusted} in all) "
            "are kept, as their files have not been touched since. Delete a row to redo it",
            stacklevel=3,
        )
    return [key for key in wanted if key not in kept]


def _owes(earlier: Stored, settings: Settings, retry_failed: bool) -> bool:
    """Whether a good row lacks something that is now asked for."""
    row = earlier.row
    if row.status != "ok" or _read_otherwise(earlier, settings):  # that is another matrix
        return False
    if "certify" in settings and row.bound is None:
        return True
    worth_trying = retry_failed or "spectrum" not in earlier.settings
    return "spectrum" in settings and bool(lacking(row)) and worth_trying


def is_same_matrix(new: Row, earlier: Stored, settings: Settings) -> bool:
    same_file = bool(new.contents) and new.contents == earlier.row.contents
    return same_file and not _read_otherwise(earlier, settings)


def is_worse(new: Row, earlier: Row) -> bool:
    """Whether a new row would lose a converged value, of contents not known to have changed."""
    changed = (
        new.contents and earlier.contents not in ("", new.contents) and not _unrecorded(earlier)
    )
    return not changed and _worth(new) < _worth(earlier)


def _worth(row: Row) -> int:
    return 0 if row.value is None else {"ok": 2, "not-certified": 1}.get(row.status, 0)


def _unrecorded(row: Row) -> bool:
    return row.contents.startswith(UNRECORDED)


def _is_older(file: Path, row: Row) -> bool:
    try:
        status, solved = file.stat(), datetime.fromisoformat(row.contents.removeprefix(UNRECORDED))
    except (OSError, ValueError):
        return False
    # A file that is moved or copied into place can keep an old time of modification.
    return max(status.st_mtime, status.st_ctime) <= solved.timestamp() + 1e-6


def _read_otherwise(earlier: Stored, settings: Settings) -> bool:
    # What was solved without being symmetrised is symmetric, and would not change.
    names = _READING if "symmetrize" in earlier.settings else _READING[1:]
    return any(earlier.settings.get(name) != settings.get(name) for name in names)


def _check_readings(path: Path, kept: list[Stored], settings: Settings, retry_failed: bool) -> None:
    others = [each for each in kept if each.row.status == "ok" and _read_otherwise(each, settings)]
    if others and not retry_failed:
        raise ValueError(
            f"{_other(path, others[0], settings)}: repeat them, choose another file, or add "
            "--retry-failed to use these for only the rows that are missing or failed"
        )
    if others:
        warnings.warn(
            f"rows that were read with other options are kept ({len(others)} in all), such as "
            f"that of {others[0].row.matrix}. The settings column shows each row's options",
            stacklevel=4,
        )


def _other(path: Path, earlier: Stored, settings: Settings) -> str:
    then, now = (
        " ".join(f"{name}={value}" for name, value in each.items())
        for each in (earlier.settings, settings)
    )
    return f"{path} was made with other settings ({then}) than these ({now})"
