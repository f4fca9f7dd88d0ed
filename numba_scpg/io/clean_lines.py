"""A fast proof that Matrix Market data lines hold nothing that SciPy's reader would misread.

That reader takes the longest number it can from each field and ignores the rest of the line.
Here every line is matched against the strict grammar at once. Each class of characters is a bit
mask over the text, and one marker bit for each line moves along it: a shift steps over one
character, and an addition carries the marker through a whole run.
"""

import numpy as np

from ..results import Array

_PIECE = 1 << 19  # bytes whose masks stay in the cache
_ONE, _TOP = np.uint64(1), np.uint64(63)


def _mask(selected: Array) -> Array:
    return np.packbits(selected, bitorder="little").view("<u8")


def _step(markers: Array) -> Array:
    moved = markers << _ONE
    moved[1:] |= markers[:-1] >> _TOP
    return moved


def _optional(markers: Array, kind: Array) -> Array:
    taken = markers & kind
    return (markers ^ taken) | _step(taken) if taken.any() else markers


def _any_run(markers: Array, kind: Array) -> Array:
    total = markers + kind
    # A run that spans a whole word loses its marker, and the line counts as unclean.
    total[1:] += total[:-1] < kind[:-1]
    return total & ~kind


def _run(markers: Array, kind: Array) -> Array:
    return _any_run(markers & kind, kind)


def _count_clean(text: Array, indices: int, values: int, whole: bool) -> int | None:
    digit, blank = _mask(text - np.uint8(48) < 10), _mask((text == 32) | (text == 9))
    minus, is_newline = _mask(text == 45), text == 10
    newline = _mask(is_newline)
    starts = _step(newline) & _mask(text != 0)  # nothing starts in the padding
    starts[0] |= _ONE
    at = _any_run(starts, blank)
    for field in range(indices + values):
        at = _run(at, blank) if field else at
        if field < indices or whole:
            at = _run(at if field < indices else _optional(at, minus), digit)
            continue
        point, letter = _mask(text == 46), _mask(text | np.uint8(32) == 101)
        at = _optional(at, minus)
        at = _any_run(_optional(_run(at, digit), point) | _step(at & point) & digit, digit)
        if letter.any():
            exponent = _optional(_step(at & letter), minus | _mask(text == 43))
            at = at & ~letter | _run(exponent, digit)
    if not np.array_equal(at, newline):
        at = _optional(_any_run(at, blank), _mask(text == 13))
    return int(np.count_nonzero(is_newline)) if np.array_equal(at, newline) else None


def count_clean_lines(text: bytes, indices: int, values: int, whole: bool) -> int | None:
    """The number of lines, if each is so many indices and then values; otherwise None.

    `text` ends in a newline. With `whole`, the values are integers.
    """
    lines = start = 0
    while start < len(text):
        end = text.find(b"\n", start + _PIECE) + 1 or len(text)
        piece = np.zeros((end - start) // 64 * 64 + 64, np.uint8)
        piece[: end - start] = np.frombuffer(text, np.uint8, end - start, start)
        count = _count_clean(piece, indices, values, whole)
        if count is None:
            return None
        lines, start = lines + count, end
    return lines
