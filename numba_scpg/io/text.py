"""Text files: their encodings and line ends, and what to say of one that is not a matrix."""

import codecs
import io
import re
from typing import IO

import scipy.sparse as sp

from .cells import COMMENT_MARKS, Grid, NoNumbers
from .harwell_boeing import is_harwell_boeing, read_harwell_boeing
from .limits import Limit
from .matrix_market import find_banner, read_matrix_market
from .tables import read_table

HEAD = 4096
_LONGEST_LINE = 1 << 24
_COPIES = 3  # of a table's text while it is read: as bytes, and as numbers

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_UNMARKED = {rb"(?:[\t-~]\0){4}": "utf-16-le", rb"(?:\0[\t-~]){4}": "utf-16-be"}
_COMMENTS = tuple(mark.encode() for mark in COMMENT_MARKS)
_UNKNOWN = (
    "its format is not known. These are read: Matrix Market, Rutherford-Boeing, Harwell-Boeing, "
    "MATLAB (version 5 or later), .npy, .npz, METIS graphs, and text with triplets (i, j, value), "
    "with edges (two vertex numbers a line) or with a dense matrix"
)
_NOT_MATRICES = {
    rb"\s*<(!doctype|html|head|body|\?xml|!--)": (
        "it is a web page, not a matrix: download the file itself, not the page about it"
    ),
    rb"version https://git-lfs": "it is a Git LFS pointer, not the matrix: run 'git lfs pull'",
    rb"\x80[\x02-\x05]": (
        "it is a pickle, which could run code and is never loaded: use scipy.sparse.save_npz"
    ),
    rb"\x28\xb5\x2f\xfd": "it is compressed with Zstandard: unpack it first",
    rb"# Created by Octave": "it is in Octave's text format: save it with 'save -v7'",
    rb"\s*\Z": "it is an empty file: fetch or save it again",
    rb"(?s).*\0": _UNKNOWN,
}


def _encoding(head: bytes) -> str | None:
    """How to decode the file, or None if it already is bytes with plain line ends."""
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    marked = marked or next(
        (name for form, name in _UNMARKED.items() if re.match(form, head)), None
    )
    lone_returns = re.search(rb"\r[^\r\n]", head) and (head[:1] == b"%" or b"\0" not in head)
    return marked or ("utf-8" if lone_returns else None)


class _Recoded(io.RawIOBase):
    def __init__(self, stream: IO[bytes], encoding: str) -> None:
        self._text = io.TextIOWrapper(stream, encoding, errors="replace")

    def read(self, size: int = -1) -> bytes:
        return self._text.read(max(size // 4, 1)).encode()


def _opening(stream: io.BufferedReader, limit: Limit) -> list[bytes]:
    """The comments and empty lines at the top, and the line after them."""
    lines, size = [], 0
    while True:
        lines.append(line := stream.readline(_LONGEST_LINE))
        limit.check(size := size + len(line), "its length")
        if not line or not (line.isspace() or line.lstrip().startswith(_COMMENTS)):
            return lines


def why_not_text(head: bytes) -> str | None:
    """Why a file that starts with these bytes is in none of the text formats."""
    if encoding := _encoding(head):
        head = io.TextIOWrapper(io.BytesIO(head), encoding, errors="replace").read().encode()
    if find_banner(head.split(b"\n")) is not None or is_harwell_boeing(head):
        return None
    for pattern, message in _NOT_MATRICES.items():
        if re.match(pattern, head, re.I):
            return re.split("[:.] ", message)[0]
    try:
        Grid(head)
    except NoNumbers:
        return "it is text with no table of numbers"
    return None


def read_text(stream: io.BufferedReader, limit: Limit, format: str | None = None) -> sp.csr_array:
    if encoding := _encoding(stream.peek(HEAD)[:HEAD]):
        stream = limit.guard(_Recoded(stream, encoding))  # type: ignore[arg-type]
    head = stream.peek(HEAD)[:HEAD]
    if find_banner(head.split(b"\n")) is None:
        if is_harwell_boeing(head):
            return read_harwell_boeing(stream, limit)
        for pattern, message in _NOT_MATRICES.items():
            if re.match(pattern, head, re.I):
                raise ValueError(message)
    opening = _opening(stream, limit)
    if (banner := find_banner(opening)) is not None:
        return read_matrix_market(opening, banner, stream, limit)
    parts, size = opening, sum(map(len, opening))
    while part := stream.read(1 << 24):
        parts.append(part)
        limit.check(_COPIES * (size := size + len(part)), "the memory to read its text")
    text = b"".join(parts)
    parts.clear()
    try:
        return read_table(text, limit, format)
    except NoNumbers:
        raise ValueError(_UNKNOWN) from None
