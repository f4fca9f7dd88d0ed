"""`read_matrix`: unwrap a file's containers, and tell its format by its content."""

import bz2
import errno
import gzip
import io
import lzma
import os
import tarfile
import zipfile
from pathlib import Path
from typing import IO, Any

import scipy.sparse as sp

from ..errors import TooLargeError
from ..gate import arguments
from ..gate.sparse import as_csr, symmetrized
from . import FORMATS
from .archives import choose_member, is_evident
from .limits import Limit
from .matlab import read_mat, read_mat_hdf5
from .numpy_files import read_npy, read_npz
from .text import HEAD, read_text, why_not_text
from .variables import SeveralMatrices

_DECOMPRESSORS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DEEPEST = 4


def read_matrix(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    symmetrize: str | None = None,
    max_bytes: float | None = None,
    format: str | None = None,
) -> sp.csr_array:
    """Read a matrix file, whose format is told by its content.

    Matrix Market, Rutherford-Boeing, Harwell-Boeing, MATLAB, ``.npy``, ``.npz`` and METIS files are
    read, and text with triplets, edges or a dense matrix. Each may be plain, compressed with gzip,
    bzip2 or xz, or in a tar or zip archive such as the collection's.

    Parameters
    ----------
    path : str or path
    variable : str, optional
        Which matrix to take from a ``.mat`` or ``.npz`` file, or from an archive, with several.
    symmetrize : {"lower", "upper", "average"}, optional
        Mirror one triangle, or take ``(A + A') / 2``. By default the matrix is as the file has it.
    max_bytes : float, optional
        Refuse a file that declares or decompresses to more: by default 2^40. The machine's memory
        is a limit too.
    format : {"triplets", "edges", "dense", "metis"}, optional
        How to read text that could be more than one of these. It has no effect on a file that
        declares its own format.

    Returns
    -------
    scipy.sparse.csr_array
        In double precision, with repeated entries summed and explicit zeros left out.

    Raises
    ------
    ValueError
        If the file cannot be read exactly. The message gives the cause and the remedy.
    """
    if format is not None:
        arguments.choice("format", format, FORMATS)
    reader = _Reader(Limit(max_bytes), variable, format)
    if Path(path).is_dir():
        raise IsADirectoryError(f"{path} is a folder: name a matrix file in it")
    with open(path, "rb") as file:
        try:
            matrix = reader.read_file(file)
        except (ValueError, TypeError) as error:
            kind = TooLargeError if isinstance(error, TooLargeError) else ValueError
            raise kind(f"cannot read {path}: {error}") from None
        except (ImportError, MemoryError):
            raise
        except Exception as error:  # each library has its own ways to fail on a damaged file
            # A damaged offset makes a seek invalid. Any other refusal by the system is its own.
            if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
                raise OSError(error.errno, f"{error.strerror}, while reading {path}") from None
            message = (
                f"cannot read {path}: it is damaged or cut short ({error}). Fetch or save it again"
            )
            raise ValueError(message) from error
    if not matrix.data.all():
        matrix.eliminate_zeros()
    return matrix if symmetrize is None else symmetrized(matrix, symmetrize, str(path))


def why_not_a_matrix(path: Path) -> str | None:
    """A short reason, from the first bytes of the content. None if it looks like a matrix."""
    try:
        with open(path, "rb") as file:
            head = file.read(1 << 16)
            for magic, decompress in _DECOMPRESSORS.items():
                if head.startswith(magic):
                    file.seek(0)
                    head = decompress(file).read(1 << 16)
                    break
    except Exception:  # reading it will say what is wrong
        return None
    binary = head.startswith((b"PK\x03\x04", b"MATLAB", b"\x89HDF", b"\x93NUMPY"))
    return None if binary or head[257:262] == b"ustar" else why_not_text(head)


class _Passed(Exception):
    """A tar archive's matrix turned out to be a member that the stream has already passed."""


class _Reader:
    def __init__(self, limit: Limit, variable: str | None, format: str | None) -> None:
        self._limit, self._variable, self._format = limit, variable, format
        self._chosen: dict[int, tuple[str, str | None]] = {}  # in the tar archive at each depth

    def read_file(self, file: io.BufferedReader) -> sp.csr_array:
        if not file.seekable():
            file = io.BufferedReader(io.BytesIO(self._limit.guard(file).read()))
        while True:
            try:
                return self._read(file, 0, self._variable)
            except _Passed:
                file.seek(0)

    def _read(self, stream: io.BufferedReader, depth: int, variable: str | None) -> sp.csr_array:
        if depth > _DEEPEST:
            raise ValueError("it is packed in too many layers: unpack it first")
        head = stream.peek(HEAD)[:HEAD]
        for magic, decompress in _DECOMPRESSORS.items():
            if head.startswith(magic):
                inner = self._limit.guard(decompress(stream))
                matrix = self._read(inner, depth + 1, variable)
                while not inner.closed and inner.read(1 << 20):  # the checksum is at the very end
                    pass
                return matrix
        if head[257:262] == b"ustar":
            return self._read_tar(stream, depth, variable)
        if head.startswith(b"PK\x03\x04"):
            return self._read_zip(_seekable(stream), depth, variable)
        if head.startswith((b"MATLAB 7.3", b"\x89HDF")):
            return self._checked(read_mat_hdf5(_seekable(stream), self._limit, variable))
        if head[124:128] in (b"\0\x01IM", b"\x01\0MI"):
            return self._checked(read_mat(_seekable(stream), self._limit, variable))
        if head.startswith(b"\x93NUMPY"):
            matrix = self._checked(read_npy(_seekable(stream), self._limit))
        else:
            matrix = read_text(stream, self._limit, self._format)
        if variable is not None:
            raise ValueError("its one matrix has no such name: leave out variable (--variable)")
        return matrix

    def _checked(self, matrix: Any) -> sp.csr_array:
        if matrix.ndim == 2:
            entries = matrix.data.size if sp.issparse(matrix) else (matrix != 0).sum()
            self._limit.check_declared(matrix.shape[0], matrix.shape[1], int(entries))
        return as_csr(matrix, "the matrix")[0]

    def _read_tar(self, stream: IO[bytes], depth: int, variable: str | None) -> sp.csr_array:
        """Read the likely member on the way: only the end shows whether it has a rival."""
        names: list[str] = []
        read: dict[tuple[str, str | None], sp.csr_array] = {}
        with tarfile.open(fileobj=stream, mode="r|", bufsize=1 << 16) as archive:
            for member in filter(tarfile.TarInfo.isfile, archive):
                names.append(member.name)
                guess = (member.name, None) if is_evident(member.name, variable) else (None, None)
                name, inside = self._chosen.get(depth, guess)
                if name == member.name and not read:
                    self._limit.check(member.size, "its decompressed length")
                    contents = archive.extractfile(member)
                    read[name, inside] = self._read_member(contents, name, depth, inside)
        choice = choose_member(names, variable)
        if choice in read:
            return read[choice]
        self._chosen[depth] = choice
        raise _Passed

    def _read_zip(self, stream: IO[bytes], depth: int, variable: str | None) -> sp.csr_array:
        with zipfile.ZipFile(stream) as archive:
            if all(name.endswith(".npy") for name in archive.namelist()):
                return self._checked(read_npz(stream, self._limit, variable))
            name, inside = choose_member(archive.namelist(), variable)
            return self._read_member(archive.open(name), name, depth, inside)

    def _read_member(
        self, member: Any, name: str, depth: int, variable: str | None
    ) -> sp.csr_array:
        try:
            return self._read(self._limit.guard(member), depth + 1, variable)
        except SeveralMatrices as error:
            raise SeveralMatrices(
                [f"{name}:{each}" for each in error.names], error.preface
            ) from None


def _seekable(stream: io.BufferedReader) -> IO[bytes]:
    return stream if stream.seekable() else io.BytesIO(stream.read())
