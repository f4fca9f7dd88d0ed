"""Choosing the matrix in a file that holds named variables."""

import shlex
from collections.abc import Mapping, Sequence

_MOST_LISTED = 8


class SeveralMatrices(ValueError):
    """A file needs `variable`. An archive that holds the file puts its name before each choice."""

    def __init__(self, names: Sequence[str], preface: str = "") -> None:
        super().__init__(f"{preface}it holds {_how_to_choose(names)}")
        self.names, self.preface = names, preface


def _how_to_choose(names: Sequence[str]) -> str:
    listed = list(names[:_MOST_LISTED])
    if len(names) > _MOST_LISTED:
        listed.append(f"{len(names) - _MOST_LISTED} more")
    held = " and ".join(filter(None, [", ".join(listed[:-1]), listed[-1]]))
    options = " or ".join(f"--variable {shlex.quote(name)}" for name in names[:2])
    return f"{held}. Choose one: {options} on the command line, variable={names[0]!r} in Python"


def choose_variable(shapes: Mapping[str, tuple[int, ...]], wanted: str | None) -> str:
    """`wanted`, else the collection's ``Problem.A``, else the only numeric matrix."""
    if wanted is None and "Problem.A" in shapes:
        return "Problem.A"
    if wanted is not None and wanted in shapes:
        return wanted
    flat = [name for name, shape in shapes.items() if len(shape) == 2]
    matrices = [name for name in flat if min(shapes[name]) > 1] or flat
    if wanted is None and len(matrices) == 1:
        return matrices[0]
    if not matrices:
        raise ValueError("it holds no numeric matrix")
    raise SeveralMatrices(
        matrices, "" if wanted is None else f"it has no matrix named {wanted!r}; "
    )


def refuse_variable(variable: str | None) -> None:
    if variable is not None:
        raise ValueError("its one matrix has no such name: leave out variable (--variable)")
