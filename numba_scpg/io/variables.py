"""Choosing the matrix in a file that holds named variables."""

from collections.abc import Mapping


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
    held = " and ".join(filter(None, [", ".join(matrices[:-1]), matrices[-1]]))
    missing = "" if wanted is None else f"it has no matrix named {wanted!r}; "
    raise ValueError(
        f"{missing}it holds {held}. Choose one with --variable {matrices[0]} on the command line, "
        f"variable={matrices[0]!r} in Python"
    )
