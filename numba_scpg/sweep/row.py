"""A row of a sweep, and the mark of the contents that it was computed from."""

import hashlib
from dataclasses import dataclass
from pathlib import Path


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
        ``"ok"``, ``"not-converged"``, ``"not-certified"``, ``"timeout"``, ``"unsuitable"``,
        ``"unreadable"``, ``"download-failed"`` or ``"crashed"``.
    seconds : float or None
        For the solve, without reading and compiling.
    error : str
        What went wrong, or empty.
    bound : float or None
        With ``certify=True``: no eigenvalue lies below it, or above it with ``largest=True``.
    contents : str
        The start of the SHA-256 digest of the file that was read.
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
    bound: float | None = None
    contents: str = ""


def fingerprint(path: Path) -> str:
    """Empty for what cannot be read twice, or at all."""
    try:
        if not path.is_file():
            return ""
        with path.open("rb") as file:
            return f"sha256:{hashlib.file_digest(file, 'sha256').hexdigest()[:24]}"
    except OSError:
        return ""


def one_line(text: str) -> str:
    """Printable text, so that a row is one line and a torn one can be told by its end."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
