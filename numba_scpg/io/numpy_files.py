"""NumPy's ``.npy`` and ``.npz`` files, and SciPy's sparse ``.npz``. Nothing is ever unpickled."""

import math
import zipfile
from typing import IO, Any

import numpy as np
import scipy.sparse as sp

from .limits import Limit
from .variables import choose_variable

_PARTS = (("data", "indices", "indptr"), ("data", "row", "col"))


def _declared(stream: IO[bytes], limit: Limit) -> tuple[tuple[int, ...], np.dtype[Any]]:
    layout = np.lib.format
    first = layout.read_magic(stream) == (1, 0)
    shape, _, dtype = (layout.read_array_header_1_0 if first else layout.read_array_header_2_0)(
        stream
    )
    limit.check(math.prod(shape) * dtype.itemsize, "its declared size")
    return shape, dtype


def _pickled() -> ValueError:
    return ValueError(
        "it holds pickled objects, which could run code and are never loaded. "
        "Save a sparse matrix with scipy.sparse.save_npz"
    )


def read_npy(stream: IO[bytes], limit: Limit) -> Any:
    if _declared(stream, limit)[1].hasobject:
        raise _pickled()
    stream.seek(0)
    return np.load(stream, allow_pickle=False)


def read_npz(stream: IO[bytes], limit: Limit, variable: str | None) -> Any:
    with zipfile.ZipFile(stream) as archive:
        limit.check(
            sum(member.file_size for member in archive.infolist()), "its decompressed length"
        )
        declared = {}
        for name in archive.namelist():
            with archive.open(name) as member:
                declared[name.removesuffix(".npy")] = _declared(member, limit)
    stream.seek(0)
    saved_by_scipy = {"format", "shape", "data"} <= declared.keys()
    parts = next((names for names in _PARTS if set(names) <= declared.keys()), None)
    if saved_by_scipy and variable is not None:
        raise ValueError("it holds one sparse matrix and no named variables: leave out --variable")
    if saved_by_scipy:
        return sp.load_npz(stream)
    if parts and variable is None:
        with np.load(stream, allow_pickle=False) as arrays:
            return _from_parts(arrays, parts, limit)
    shapes = {name: shape for name, (shape, dtype) in declared.items() if dtype.kind in "biufc"}
    if not shapes and any(dtype.hasobject for _, dtype in declared.values()):
        raise _pickled()
    with np.load(stream, allow_pickle=False) as arrays:
        return arrays[choose_variable(shapes, variable)]


def _from_parts(arrays: Any, parts: tuple[str, ...], limit: Limit) -> Any:
    """A matrix from its CSR or COO arrays, saved by ``np.savez``. Without a shape it is square."""
    data, first, second = (arrays[name] for name in parts)
    if not (
        first.dtype.kind in "iu" and second.dtype.kind in "iu" and first.ndim == second.ndim == 1
    ):
        raise ValueError(
            f"its {parts[1]} and {parts[2]} must be vectors of integers: save it again"
        )
    compressed = "indptr" in parts
    n = len(second) - 1 if compressed else int(max(first.max(initial=0), second.max(initial=0))) + 1
    shape = tuple(map(int, arrays["shape"])) if "shape" in arrays else (n, n)
    if len(shape) != 2:
        raise ValueError(f"its shape is {shape}, which is not a matrix's: save it again")
    limit.check_declared(shape[0], shape[1], data.size)
    if not compressed:
        return sp.coo_array((data, (first, second)), shape)
    if second[-1:].tolist() != [len(data)]:
        raise ValueError(f"its indptr must run from 0 to its {len(data)} entries: save it again")
    return sp.csr_array((data, first, second), shape)
