"""Text files: their encodings and line ends, and what to say of one that is not a matrix."""

import codecs
import io
import re
from typing import IO

import scipy.sparse as sp

from .harwell_boeing import is_harwell_boeing, read_harwell_boeing
from .limits import Limit
from .matrix_market import BANNER, read_matrix_market

HEAD = 4096

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
    b"%\0%\0": "utf-16-le",
    b"\0%\0%": "utf-16-be",
}
_BANNER = re.compile(rb"\s*%+\s*matrixmarket", re.I)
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
    rb"(?s).*\0": (
        "its format is not known. Matrix Market, Rutherford-Boeing, Harwell-Boeing, "
        "MATLAB (version 5 or later), .npy and .npz files are read"
    ),
}


def _encoding(head: bytes) -> str | None:
    """How to decode the file, or None if it already is bytes with plain line ends."""
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    lone_returns = re.search(rb"\r[^\r\n]", head) and (_BANNER.match(head) or b"\0" not in head)
    return marked or ("utf-8" if lone_returns else None)


class _Recoded(io.RawIOBase):
    def __init__(self, stream: IO[bytes], encoding: str) -> None:
        self._text = io.TextIOWrapper(stream, encoding, errors="replace")

    def read(self, size: int = -1) -> bytes:
        return self._text.read(max(size // 4, 1)).encode()


def read_text(stream: io.BufferedReader, limit: Limit) -> sp.csr_array:
    if encoding := _encoding(stream.peek(HEAD)[:HEAD]):
        stream = limit.guard(_Recoded(stream, encoding))  # type: ignore[arg-type]
    head = stream.peek(HEAD)[:HEAD]
    if _BANNER.match(head):
        return read_matrix_market(stream, limit)
    if is_harwell_boeing(head):
        return read_harwell_boeing(stream, limit)
    for pattern, message in _NOT_MATRICES.items():
        if re.match(pattern, head, re.I):
            raise ValueError(message)
    raise ValueError(
        "it has no banner on its first line, so the symmetry is unknown. If it is Matrix Market "
        f"data with one triangle, add the line '{BANNER}' at the top; "
        "with both, end that in 'general'"
    )
