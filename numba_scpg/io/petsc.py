"""PETSc's binary matrices: a header, each row's length, the columns, and the values, big-endian.

The file does not say whether its numbers are real or complex. Only one choice
leaves the end of the file, or the start of another object, after the values.
"""

import numpy as np
import scipy.sparse as sp

from .limits import Limit
from .triplets import assemble
from .variables import SeveralMatrices

_MATRIX, _VECTOR, _INDEX_SET = 1211216, 1211214, 1211218
_DENSE = -1  # in place of the number of entries
_SCALARS = (">f8", ">c16")  # a file in single precision cannot be told from a cut one
MAGIC = tuple(kind.to_bytes(size, "big") for kind in (_MATRIX, _VECTOR) for size in (4, 8))


def _objects(data: bytes, index: np.dtype, scalar: np.dtype) -> list[tuple[int, ...]] | None:
    """Each matrix's rows, columns, entries and offset, if such numbers fill the file exactly."""
    matrices: list[tuple[int, ...]] = []
    at, size = 0, index.itemsize
    while at + 2 * size <= len(data):
        kind, rows, *more = np.frombuffer(
            data, index, min(4, (len(data) - at) // size), at
        ).tolist()
        if kind in (_VECTOR, _INDEX_SET) and rows >= 0:
            at += 2 * size + rows * (scalar.itemsize if kind == _VECTOR else size)
        elif kind == _MATRIX and len(more) == 2 and min(rows, more[0], more[1] - _DENSE) >= 0:
            columns, count = more
            matrices.append((rows, columns, count, at := at + 4 * size))
            if count == _DENSE:
                at += rows * columns * scalar.itemsize
            else:
                at += (rows + count) * size + count * scalar.itemsize
        else:
            return None
    return matrices if at == len(data) else None


def read_petsc(data: bytes, limit: Limit, variable: str | None) -> sp.csr_array:
    """Vectors are skipped. Several matrices are chosen among by their number, from 1."""
    index = np.dtype(">i8" if data[:4] == bytes(4) else ">i4")
    for scalar in map(np.dtype, _SCALARS):
        if (matrices := _objects(data, index, scalar)) is not None:
            break
    else:
        raise ValueError(
            "it does not hold what its PETSc header declares: fetch it again, or save it again "
            "in double precision"
        )
    if not matrices:
        raise ValueError("it holds PETSc vectors and no matrix")
    names = [str(k + 1) for k in range(len(matrices))]
    if variable not in names and (variable is not None or len(names) > 1):
        raise SeveralMatrices(names, "PETSc's matrices go by number; ")
    rows, columns, count, at = matrices[int(variable or 1) - 1]
    limit.check_declared(rows, columns, rows * columns if count == _DENSE else count)
    if count == _DENSE:
        count = rows * columns
        down, across = np.divmod(np.arange(count), max(columns, 1))
    else:
        lengths, across = np.split(np.frombuffer(data, index, rows + count, at).astype(int), [rows])
        inside = ((across >= 0) & (across < columns)).all()
        if lengths.min(initial=0) < 0 or lengths.sum() != count or not inside:
            raise ValueError("its rows' lengths or columns do not fit its size: save it again")
        down, at = np.repeat(np.arange(rows), lengths), at + (rows + count) * index.itemsize
    values = np.frombuffer(data, scalar, count, at).astype(complex if scalar.kind == "c" else float)
    return assemble(down, across, values, (rows, columns), "general")
