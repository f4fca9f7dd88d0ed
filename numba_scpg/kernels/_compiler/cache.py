"""Numba's cache on disk: quick to load, safe to upgrade, and usable if read-only or damaged."""

import contextlib
import functools
import hashlib
import pickle
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from numba.core import caching, config
from numba.core.runtime import rtsys

_RELATIVE_IMPORT = re.compile(rb"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.M)


@functools.cache
def _source(file: Path) -> tuple[bytes, list[Path]]:
    """A file's digest, and the files that it imports by relative name."""
    text = file.read_bytes()
    imported: list[Path] = []
    for dots, module, names in _RELATIVE_IMPORT.findall(text):
        target = file.parents[len(dots) - 1].joinpath(*module.decode().split("."))
        members = [target / name for name in re.findall(r"\w+", names.decode())]
        imported += [target / "__init__", *members] if target.is_dir() else [target]
    files = (path.with_suffix(".py") for path in imported)
    return hashlib.sha256(text).digest(), [path for path in files if path.is_file()]


@functools.cache
def _stamp(file: Path) -> bytes:
    """Numba looks only at a kernel's own file, and would keep an old copy of what it calls."""
    files = [file]
    for each in files:
        files += [other for other in dict.fromkeys(_source(each)[1]) if other not in files]
    return hashlib.sha256(b"".join(_source(each)[0] for each in files)).digest()


class _Anywhere(caching.InTreeCacheLocator):
    """The last resort, so that a cache can be read where none can be written."""

    @classmethod
    def from_function(cls, function: Any, file: str) -> Any:
        return cls(function, file)


class _Files(caching.CompileResultCacheImpl):
    _locator_classes = (*caching.CompileResultCacheImpl._locator_classes, _Anywhere)


class _Folder(caching.IndexDataCacheFile):
    """One kernel's files in one folder. What is damaged counts as absent, and is written over.

    Each file is named after its types. Numba's index of them loses entries when two processes
    write it at once.
    """

    def _name(self, key: Any) -> str:
        return self._data_name(zlib.crc32(repr(key).encode()))

    def save(self, key: Any, data: Any) -> None:
        # Damaged machine code would crash the process, so it is checked before LLVM sees it.
        packed = self._dump((key, data))
        seal = self._version, self._source_stamp, zlib.crc32(packed)
        self._save_data(self._name(key), (seal, packed))

    def load(self, key: Any) -> Any:
        with contextlib.suppress(Exception):  # unpickling damaged bytes can raise anything
            seal, packed = self._load_data(self._name(key))
            if seal == (self._version, self._source_stamp, zlib.crc32(packed)):
                saved_for, data = pickle.loads(packed)
                return data if saved_for == key else None  # two keys may share a name
        return None

    def flush(self) -> None:
        stem = self._data_name(0).removesuffix("0.nbc")
        for file in Path(self._cache_path).glob("*.nbc"):
            if file.name.startswith(stem):
                file.unlink()


class Cache(caching.FunctionCache):
    _impl_class = _Files

    def __init__(self, function: Any) -> None:
        self._function = function  # the rest waits: most kernels are not called in a process
        self._flushed = False

    @functools.cached_property
    def _folders(self) -> list[Any]:
        """The one to write in, and before it the usual one if that is only readable."""
        super().__init__(self._function)
        file = self._function.__code__.co_filename
        locator = caching.UserProvidedCacheLocator if config.CACHE_DIR else _Anywhere
        paths = dict.fromkeys([locator(self._function, file).get_cache_path(), self._cache_path])
        name, stamp = self._impl.filename_base, _stamp(Path(file))
        return [_Folder(path, name, stamp) for path in paths]

    @property
    def cache_path(self) -> str:
        return self._folders[-1]._cache_path

    def _stored(self, signature: Any, context: Any) -> Iterator[Any]:
        with contextlib.suppress(OSError):  # as when there is no source file
            for folder in [] if self._flushed else self._folders:
                yield folder.load(self._index_key(signature, context.codegen()))

    def flush(self) -> None:
        self._flushed = True  # a folder that is only readable keeps its files
        with contextlib.suppress(OSError):
            self._folders[-1].flush()

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first import its whole compiler, which takes longer than most solves.
        rtsys.initialize(context)
        stored = next(filter(None, self._stored(signature, context)), None)
        return stored and self._impl.rebuild(context, stored)

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs the next process time, and no more
            self._cache_file = self._folders[-1]
            self._save_overload(signature, result)
