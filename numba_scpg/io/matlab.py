"""MATLAB's ``.mat`` files: version 5 to 7 through SciPy, and 7.3 through h5py."""

import struct
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from ..errors import import_extra
from .limits import Limit
from .variables import choose_variable

_COMPRESSED = 15


def _inflated_length(stream: IO[bytes]) -> int:
    """The bytes that the file's variables declare, read from the first few of each."""
    tag = struct.Struct("<II" if stream.read(128)[126:] == b"IM" else ">II")
    total = 0
    while len(head := stream.read(tag.size)) == tag.size:
        kind, size = tag.unpack(head)
        end = stream.tell() + size
        if kind == _COMPRESSED:
            size = tag.unpack(zlib.decompressobj().decompress(stream.read(min(size, 4096)), 8))[1]
        total += size
        stream.seek(end)
    stream.seek(0)
    return total


def _numeric(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The numeric arrays in a variable; a struct's fields get dotted names."""
    if sp.issparse(value) or (isinstance(value, np.ndarray) and value.dtype.kind in "biufc"):
        yield name, value
    elif isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _numeric(f"{name}.{field}", value.flat[0][field])


def read_mat(stream: IO[bytes], limit: Limit, variable: str | None) -> Any:
    limit.check(_inflated_length(stream), "its decompressed length")
    contents = scipy.io.loadmat(stream)
    named = (item for item in contents.items() if not item[0].startswith("__"))
    arrays = dict(found for item in named for found in _numeric(*item))
    return arrays[choose_variable({name: array.shape for name, array in arrays.items()}, variable)]


def _hdf5_shape(node: Any) -> tuple[int, ...] | None:
    if "MATLAB_sparse" in node.attrs:
        return int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
    if not hasattr(node, "dtype") or node.attrs.get("MATLAB_class") in (b"char", "char"):
        return None
    numeric = node.dtype.kind in "biuf" or node.dtype.names == ("real", "imag")
    return node.shape[::-1] if numeric and "MATLAB_empty" not in node.attrs else None


def _hdf5_values(dataset: Any, limit: Limit) -> Any:
    limit.check(dataset.size * dataset.dtype.itemsize, "its declared size")
    if dataset.external or dataset.is_virtual:
        raise ValueError("its data is kept in other files, which are not followed: save it again")
    values = dataset[()]
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def read_mat_hdf5(stream: IO[bytes], limit: Limit, variable: str | None) -> Any:
    h5py = import_extra("h5py", "hdf5", "reading a MATLAB 7.3 file")
    with h5py.File(stream, "r") as file:
        paths: list[str] = []
        file.visit(paths.append)
        shapes = {
            path.replace("/", "."): shape
            for path in paths
            if not path.startswith("#") and "MATLAB_sparse" not in file[path].parent.attrs
            if (shape := _hdf5_shape(file[path])) is not None
        }
        name = choose_variable(shapes, variable)
        node = file[name.replace(".", "/")]
        if "MATLAB_sparse" not in node.attrs:
            return _hdf5_values(node, limit).T
        rows, columns = shapes[name]
        limit.check_declared(rows, columns, node["data"].size if "data" in node else 0)
        if "data" not in node:
            return sp.csr_array((rows, columns))
        data, indices, indptr = (_hdf5_values(node[part], limit) for part in ("data", "ir", "jc"))
        return sp.csc_array(
            (data, indices.astype(np.int64), indptr.astype(np.int64)), (rows, columns)
        )
