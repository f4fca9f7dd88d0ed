"""Which member of a tar or zip archive holds the matrix."""

from collections.abc import Sequence
from pathlib import PurePosixPath

from .variables import SeveralMatrices

_HARWELL_BOEING = [f".{value}{symmetry}a" for value in "rcip" for symmetry in "suhzr"]
_COMPRESSED = {".gz", ".bz2", ".xz"}
_MATRICES = {".mtx", ".mm", ".rb", ".hb", ".mat", ".npy", ".npz", *_HARWELL_BOEING}
_GRAPHS = {".edges", ".edgelist", ".graph"}
_ARCHIVES = {".tar", ".tgz", ".zip"}
TEXT_SUFFIXES = {".csv", ".tsv", ".txt", ".dat"}  # these often hold something else
SUFFIXES = {*_MATRICES, *_GRAPHS, *_ARCHIVES, *_COMPRESSED}


def _unpacked(name: str) -> PurePosixPath:
    path = PurePosixPath(name)
    return path.with_suffix("") if path.suffix.lower() in _COMPRESSED else path


def _likeliest(names: Sequence[str]) -> list[str]:
    paths = {name: _unpacked(name) for name in names}
    shown = [name for name in names if not paths[name].name.lower().startswith((".", "readme"))]
    for suffixes in (_MATRICES, _GRAPHS, _ARCHIVES, TEXT_SUFFIXES):
        if found := [name for name in shown if paths[name].suffix.lower() in suffixes]:
            return found
    return []


def _is_called(name: str, wanted: str) -> bool:
    path = _unpacked(name)
    return wanted in (path.stem, path.name, PurePosixPath(name).name, name)


def is_evident(name: str, variable: str | None) -> bool:
    """In the collection's archives the matrix is Name/Name.mtx, and others lie beside it."""
    path = _unpacked(name)
    called = _is_called(name, variable) if variable else path.stem == path.parent.name
    return called and path.suffix.lower() in _MATRICES


def choose_member(names: Sequence[str], variable: str | None) -> tuple[str, str | None]:
    """The member, and the variable to take from it. ``member:variable`` names both."""
    for wanted, inside in ((variable, None), (variable or "").partition(":")[::2]):
        called = [name for name in names if wanted and _is_called(name, wanted)]
        if called := [name for name in called if name == wanted] or _likeliest(called):
            return _lone(called), inside
    matrices = _likeliest(names)
    evident = [name for name in matrices if variable is None and is_evident(name, None)]
    return _lone(evident or matrices), variable


def _lone(names: list[str]) -> str:
    if not names:
        raise ValueError("the archive holds no matrix file, such as Name/Name.mtx")
    if len(names) == 1:
        return names[0]
    if len(set(names)) == 1:
        raise ValueError(f"the archive holds {names[0]} more than once: unpack it first")
    raise SeveralMatrices(list(dict.fromkeys(names)))
