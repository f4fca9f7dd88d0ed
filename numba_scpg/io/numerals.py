"""Numbers as Fortran and other locales write them."""

import re

# Fortran writes the exponent's letter as D or Q too, and leaves it out before three digits.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[edq]([+-]?\d+)|([+-]\d{3}))?", re.I | re.A)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.I)
_COMPLEX = re.compile(r"\(?([-+.\de]*\d[-+.\de]*)[ij]\)?", re.I)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[,.]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,. '])\d{3}(?:\1\d{3})*(?:(?!\1)[,.]\d+)?")
_OTHER_MARK = {".": ",", ",": "."}


def parse_number(text: str) -> float | None:
    """The whole of `text` as a number, or None."""
    if match := _NUMBER.fullmatch(text):
        return float(f"{match[1]}e{match[2] or match[3] or 0}")
    return float(text) if _NOT_FINITE.fullmatch(text) else None


def parse_complex(text: str) -> complex | None:
    try:
        return complex(f"{match[1]}j") if (match := _COMPLEX.fullmatch(text)) else None
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    plain = parse_number(cell.replace(",", ".")) is not None and not cell.endswith(",")
    return plain or bool(_GROUPED.fullmatch(cell) or _COMPLEX.fullmatch(cell))


class MarkInDoubt(ValueError):
    def __init__(self, mark: str, line: int) -> None:
        super().__init__(
            f"the {'comma' if mark == ',' else 'point'} on line {line} could mark decimals "
            "or thousands: write numbers with a decimal point and no separator"
        )


class Numerals:
    """Reads one file's numbers, with a decimal point or comma.

    In 1,500 or 1.500 the mark could separate thousands. Unless the `decimal` mark is given, the
    file's other numbers must settle that.
    """

    def __init__(self, decimal: str | None = None) -> None:
        self._given = decimal
        self._doubtful: dict[str, int] = {}  # for each mark, the first line that is in doubt
        self._decimal: set[str] = set()

    def read(self, cell: str, line: int) -> float:
        text, wrong_mark = cell, _OTHER_MARK.get(self._given or "")
        if _THOUSANDS.fullmatch(text):
            if wrong_mark:
                text = text.replace(wrong_mark, "")
            else:
                self._doubtful.setdefault(text[-4], line)
        else:
            if grouped := _GROUPED.fullmatch(text):
                text = text.replace(grouped[1], "")
                self._decimal.update(_OTHER_MARK.get(grouped[1], ""))
            if (mark := "," if "," in text else ".") in text:
                self._decimal.add(mark)
        value = parse_number(text.replace(",", "."))
        if value is None or (wrong_mark and wrong_mark in text):
            raise ValueError(f"{cell[:40]!r} on line {line} is not a number: correct that entry")
        return value

    def finish(self) -> None:
        for mark, line in self._doubtful.items():
            if self._decimal != {mark} and (mark == "," or "," in self._decimal):
                raise MarkInDoubt(mark, line)
