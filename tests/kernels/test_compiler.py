"""The cache on disk, and kernels that are called from other compiled code."""

import os
import tracemalloc

import numba
import numpy as np
import pytest
from support import python

from numba_scpg import gallery, kernels
from numba_scpg.kernels import _jit

needs_our_cache = pytest.mark.skipif(
    numba.version_info.short not in _jit._TESTED_VERSIONS, reason="Numba's own cache is used"
)

_RUN = """
import errno, sys
from numba.core import caching

def refuse(*args):
    raise OSError(getattr(errno, sys.argv[1]), "refused")

if sys.argv[1] == "EROFS":  # permissions would not stop root
    caching._CacheLocator.ensure_cache_path = refuse
if sys.argv[1] == "ENOSPC":
    caching.IndexDataCacheFile._save_data = refuse
if sys.argv[1] == "untested":
    from numba_scpg.kernels import _jit
    _jit._TESTED_VERSIONS.clear()
from toy.outer import outer
if sys.argv[1] == "recompile":
    outer.recompile()  # before any call
    outer(1)
    outer.recompile()
print(outer(1), len(outer.stats.cache_misses))
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "toy").mkdir()
    head = "from numba_scpg.kernels._jit import kernel\n"
    (tmp_path / "toy" / "outer.py").write_text(
        f"{head}from .inner import inner\n@kernel\ndef outer(x): return 10 * inner(x)"
    )
    (tmp_path / "toy" / "inner.py").write_text(
        f"{head}from .size import SIZE\n@kernel\ndef inner(x): return x + SIZE"
    )

    def run(size, fault="none", **variables):
        (tmp_path / "toy" / "size.py").write_text(f"SIZE = {size}")
        env = os.environ | variables | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        result = python(_RUN, fault, cwd=tmp_path, env=env)
        assert result.returncode == 0, result.stderr
        return tuple(map(int, result.stdout.split()))

    return run


@needs_our_cache
def test_a_full_disk_a_read_only_image_and_an_upgrade(run):
    assert run(1, "ENOSPC") == run(1) == (20, 1)
    assert run(1, "EROFS") == (20, 0)
    assert run(22, "EROFS") == (230, 1)


def _zeroed_inside(content):
    middle = len(content) // 4
    return content[:middle] + bytes(200) + content[middle + 200 :]


@needs_our_cache
def test_a_damaged_cache_costs_one_compilation(run, tmp_path):
    run(1)
    for damage in (lambda _: b"", _zeroed_inside):
        for file in (tmp_path / "cache").rglob("*.nbc"):
            file.write_bytes(damage(file.read_bytes()))
        assert [run(1), run(1)] == [(20, 1), (20, 0)]
    assert run(1, "recompile") == (20, 1)


def test_other_versions_of_numba_with_a_damaged_cache_and_the_jit_disabled(run, tmp_path):
    run(1, "untested")
    for file in (tmp_path / "cache").rglob("*.nbi"):
        file.write_bytes(b"")
    assert run(1, "untested", NUMBA_DISABLE_JIT="1") == (20, 1)


def test_disabling_the_jit_affects_only_the_callers_own_functions(tmp_path):
    code = """
import types, numba, numpy as np
from numba_scpg import gallery, kernels
A, out = gallery.laplacian(3), np.empty(3)
kernels.matvec(A.indptr, A.indices, A.data, np.ones(3), out)
assert list(out) == [1, 0, 1] and kernels.matvec.signatures
assert isinstance(numba.njit(lambda: 0), types.FunctionType)
"""
    variables = {"NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    result = python(code, env=os.environ | variables)
    assert result.returncode == 0, result.stderr


def test_a_public_kernel_is_a_first_class_function():
    A, out = gallery.laplacian(3), np.zeros(3)
    args = (A.indptr, A.indices, A.data, np.ones(3), out)
    kinds = tuple(map(numba.typeof, args))
    function = numba.types.FunctionType(numba.void(*kinds))

    @numba.njit(numba.void(function, numba.types.Tuple(kinds)))
    def apply(kernel, args):
        kernel(*args)

    apply(kernels.matvec, args)
    np.testing.assert_array_equal(out, [1, 0, 1])


def _walk(table, flags, narrow, out, start, stop):
    """Every kind of index and of range, in code that Python can run too."""
    for i in range(start, stop):
        out[i, -1] += table[i, -2] * narrow[np.uint8(i % 3)]
        out[np.uint64(i % 4), 0] = flags[i]
        flags[-1] = i - 2
    for i in range(stop, start, -2):
        for j in range(np.uint64(1), np.uint64(3)):
            out[i % 4][j] += i
    for j in range(np.int32(stop)):
        narrow[np.int32(j - 3)] = 2.5 * j
    for j, entry in enumerate(table[1]):
        out[1, j] -= entry


def test_indices_and_ranges_mean_what_they_do_in_python():
    compiled = _jit.kernel(_walk)
    for order in "CF":
        for ends in (0, 4), (-4, 2), (3, 3), (3, -1):
            table = np.arange(12.0).reshape((4, 3), order=order)
            given = table, np.arange(4) % 2 == 0, np.int16([3, -4, 5]), np.ones((4, 3), order=order)
            found, expected = ([each.copy("K") for each in given] for _ in range(2))
            compiled(*found, *ends)
            _walk(*expected, *ends)
            np.testing.assert_equal(found, expected)


def _assign(target, source):
    target[:] = source


def test_numbas_own_functions_keep_their_messages():
    with pytest.raises(ValueError, match=r"shape \(3,\) from input of shape \(2,\)"):
        _jit.kernel(_assign)(np.ones(3), np.ones(2))


def test_a_kernel_frees_what_it_allocates():
    A, state = gallery.laplacian(20_000), np.zeros(1, np.uint64)
    args = (A.indptr, A.indices, A.data, np.zeros(20_000), 1e-8, 2, state)
    kernels.smallest_eigenpair(*args)
    tracemalloc.start()
    kernels.smallest_eigenpair(*args)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept < 20_000 < peak
