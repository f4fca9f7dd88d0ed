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
from toy.outer import outer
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

    def run(size, fault="none"):
        (tmp_path / "toy" / "size.py").write_text(f"SIZE = {size}")
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        result = python(_RUN, fault, cwd=tmp_path, env=env)
        assert result.returncode == 0, result.stderr
        return tuple(map(int, result.stdout.split()))

    return run


@needs_our_cache
def test_a_full_disk_a_read_only_image_and_an_upgrade(run):
    assert run(1, "ENOSPC") == run(1) == (20, 1)
    assert run(1, "EROFS") == (20, 0)
    assert run(22, "EROFS") == (230, 1)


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
