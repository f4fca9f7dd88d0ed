"""Numbers as Fortran and other locales write them."""

import re

# Fortran writes the exponent's letter as D or Q too, and leaves it out before three digits.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[edq]([+-]?\d+)|([+-]\d{3}))?", re.I | re.A)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.I)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[,.]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,.\xa0\u202f])\d{3}(?:\1\d{3})*(?!\1)[,.]\d+")


def parse_number(text: str) -> float | None:
    """The whole of `text` as a number, or None."""
    if match := _NUMBER.fullmatch(text):
        return float(f"{match[1]}e{match[2] or match[3] or 0}")
    return float(text) if _NOT_FINITE.fullmatch(text) else None


class Numerals:
    """Reads one file's numbers, with a decimal point or comma.

    In 1,500 or 1.500 the mark could separate thousands. The file's other numbers must settle that.
    """

    def __init__(self) -> None:
        self._doubtful: dict[str, int] = {}  # for each mark, the first line that is in doubt
        self._decimal: set[str] = set()

    def read(self, text: str, line: int) -> float:
        if grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped[1], "")
        value = parse_number(text.replace(",", "."))
        if value is None:
            raise ValueError(f"{text[:40]!r} on line {line} is not a number: correct that entry")
        mark = "," if "," in text else "."
        if _THOUSANDS.fullmatch(text):
            self._doubtful.setdefault(mark, line)
        elif mark in text:
            self._decimal.add(mark)
        return value

    def finish(self) -> None:
        for mark, line in self._doubtful.items():
            if self._decimal != {mark} and (mark == "," or "," in self._decimal):
                raise ValueError(
                    f"the {'comma' if mark == ',' else 'point'} on line {line} could mark decimals "
                    "or thousands: write numbers with a decimal point and no separator"
                )
