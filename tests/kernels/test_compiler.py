"""The cache on disk, and kernels that are called from other compiled code."""

import os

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
    caching.IndexDataCacheFile.save = refuse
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
    for pattern, damage in [("*.nbi", lambda _: b""), ("*.nbc", _zeroed_inside)]:
        for file in (tmp_path / "cache").rglob(pattern):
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
