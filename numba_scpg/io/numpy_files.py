"""NumPy's ``.npy`` and ``.npz`` files, and SciPy's sparse ``.npz``. Nothing is ever unpickled."""

import math
import zipfile
from typing import IO, Any

import numpy as np
import scipy.sparse as sp

from .limits import Limit
from .variables import choose_variable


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
    if {"format", "shape", "data"} <= declared.keys():
        if variable is not None:
            raise ValueError(
                "it holds one sparse matrix and no named variables: leave out variable"
            )
        return sp.load_npz(stream)
    shapes = {name: shape for name, (shape, dtype) in declared.items() if dtype.kind in "biufc"}
    if not shapes and any(dtype.hasobject for _, dtype in declared.values()):
        raise _pickled()
    with np.load(stream, allow_pickle=False) as arrays:
        return arrays[choose_variable(shapes, variable)]
