"""What the names in a header say: which columns hold the indices, and which the values."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ..numerals import is_number
from ..variables import SeveralMatrices

_INDICES = {
    "triplets": (r"i|rows?|level0", r"j|cols?|columns?|level1"),
    "edges": (r"source|src|from|u|node1", r"target|dst|to|v|node2"),
}
VALUE = r"vals?|values?|data|entry|weights?"
_LIKELY_VALUE = rf"{VALUE}|[vxsaw]|re|real\w*"  # only where no other column has numbers
_IMAGINARY = r"im|img|imag|imaginary(part)?|imagpart"


class Columns(NamedTuple):
    layout: str | None
    used: list[int]  # two of indices, then none for a pattern, one of values, or two if complex


def find(pattern: str, names: Sequence[str]) -> list[int]:
    bare = (re.sub(r"[\W_]|(?<=.)(node)?_?(id|index|idx)$", "", name.lower()) for name in names)
    return [k for k, name in enumerate(bare) if re.fullmatch(pattern, name)]


def index_columns(names: Sequence[str]) -> Columns | None:
    for layout, patterns in _INDICES.items():
        first, second = (find(pattern, names) for pattern in patterns)
        if len(first) == len(second) == 1:
            return Columns(layout, first + second)
    return None


def counts(cells: Sequence[str], starts: Sequence[int] = (0, 1)) -> bool:
    """Whether these only number the rows or the columns."""
    return any(list(cells) == [str(start + k) for k in range(len(cells))] for start in starts)


def distinct(cells: Sequence[str]) -> bool:
    return len(set(cells)) == len(cells)


def with_values(
    indices: Columns,
    names: Sequence[str],
    sample: Sequence[Sequence[str]],
    variable: str | None,
    weighted: bool,
) -> Columns:
    """Add the columns of values: those that are asked for, named as such, or alone in the running.

    `sample` is the top of each column. `weighted` lets a lone column of any name weigh edges.
    """
    others = [k for k, name in enumerate(names) if k not in indices.used]

    def called(pattern: str) -> list[int]:
        return [k for k in find(pattern, names) if k in others]

    imaginary = called(_IMAGINARY)
    numeric = [k for k in others if any(map(is_number, sample[k])) and k not in imaginary]
    numeric = [k for k in numeric if len(sample[k]) < 3 or not counts(sample[k])] or numeric
    numeric = numeric or called(_LIKELY_VALUE)
    numeric = numeric or [k for k in others if re.search(r"\d", "".join(sample[k]))]
    if variable is not None:
        values, imaginary = [k for k in others if names[k] == variable], []
    else:
        values = called(VALUE) or (called(r"re|real\w*") if imaginary else []) or numeric
        if indices.layout == "edges" and not weighted:  # a year or a serial number is no weight
            values = values if set(values) <= set(called(_LIKELY_VALUE)) else []
    if len(values) == 1 and len(imaginary) <= 1 and values != imaginary:
        return Columns(indices.layout, [*indices.used, *values, *imaginary])
    if numeric or variable is not None:
        wanted = "'value' or 'weight'" if variable is None else repr(variable)
        cause = f"{'no' if len(called(VALUE)) < 2 else 'more than one'} column is named {wanted}"
        if not numeric:
            raise ValueError(f"{cause}: leave out variable (--variable)")
        raise SeveralMatrices([names[k] for k in numeric], f"{cause}; ")
    return indices
