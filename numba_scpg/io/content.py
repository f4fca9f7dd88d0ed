"""What a file holds, going by its first bytes."""

import bz2
import enum
import gzip
import io
import lzma
import re
import zlib
from typing import Any

from . import petsc
from .text import OPENING, SPREADSHEET, declares_format, decoded, why_not_a_table

DEEPEST = 4  # layers of compression and archives
_DECOMPRESSORS = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_WORKBOOKS = {"xlsx": b"xl/", "ods": b"opendocument.spreadsheet"}


class Kind(enum.Enum):
    MATRIX = enum.auto()  # in a format that says so
    ARCHIVE = enum.auto()
    TABLE = enum.auto()
    OTHER = enum.auto()


def decompressor(head: bytes) -> Any:
    return next(
        (opener for magic, opener in _DECOMPRESSORS.items() if head.startswith(magic)), None
    )


def binary_format(head: bytes) -> str | None:
    signs = {
        "tar": head[257:262] == b"ustar",
        "zip": head.startswith(b"PK\x03\x04"),
        "MATLAB 7.3": head.startswith((b"MATLAB 7.3", b"\x89HDF")),
        "MATLAB": head[124:128] in (b"\0\x01IM", b"\x01\0MI"),
        "NumPy": head.startswith(b"\x93NUMPY"),
        "PETSc": head.startswith(petsc.MAGIC),
    }
    return next((name for name, found in signs.items() if found), None)


def _first_member(head: bytes) -> bytes:
    return head[30 : 30 + int.from_bytes(head[26:28], "little")]


def why_not_an_archive(head: bytes) -> str | None:
    """A workbook is a zip archive too."""
    if re.match(rb"\[Content_Types]|_rels/|docProps/|xl/|mimetype$", _first_member(head)):
        kinds = (name for name, sign in _WORKBOOKS.items() if sign in head)
        return next(map(SPREADSHEET.format, kinds), "it is an office document, not a matrix")
    return None


def judge(stream: io.BufferedReader, depth: int = 0) -> tuple[Kind, str | None]:
    """What the stream holds and, if that is no matrix, why not."""
    if depth < DEEPEST and (decompress := decompressor(stream.peek(8))):
        try:
            return judge(io.BufferedReader(decompress(stream)), depth + 1)
        except (OSError, EOFError, zlib.error, lzma.LZMAError):  # reading it will say more
            return Kind.TABLE, None
    head = stream.read(OPENING)
    format = binary_format(head)
    if format == "zip" and (why := why_not_an_archive(head)):
        return Kind.OTHER, why
    if format == "tar" or (format == "zip" and not _first_member(head).endswith(b".npy")):
        return Kind.ARCHIVE, None
    if format or declares_format(text := decoded(head)):
        return Kind.MATRIX, None
    why = why_not_a_table(text, complete=len(head) < OPENING)
    return Kind.OTHER if why else Kind.TABLE, why
