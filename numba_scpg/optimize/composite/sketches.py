"""The random n x p matrices U whose columns span a step of Algorithm 1."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

_HASHES = 3


def _sampling(n: int, p: int, rng: np.random.Generator) -> Any:
    """Each column is ``sqrt(n/p) e_j`` for a uniform j."""
    return sp.csc_array(
        (np.full(p, np.sqrt(n / p)), rng.integers(n, size=p), np.arange(p + 1)), (n, p)
    )


def _gaussian(n: int, p: int, rng: np.random.Generator) -> Any:
    return rng.standard_normal((n, p)) / np.sqrt(p)


def hashing(n: int, p: int, rng: np.random.Generator, s: int = _HASHES) -> Any:
    """Each row has ``+-1/sqrt(s)`` in s distinct random columns."""
    s = min(s, p)
    columns = np.empty((n, s), np.int64)
    for k, top in enumerate(range(p - s, p)):  # Floyd's sampling without replacement
        drawn = rng.integers(top + 1, size=n)
        columns[:, k] = np.where((columns[:, :k] == drawn[:, None]).any(axis=1), top, drawn)
    signs = rng.choice([-1.0, 1.0], size=n * s) / np.sqrt(s)
    return sp.csr_array((signs, columns.ravel(), np.arange(n + 1, dtype=np.int64) * s), (n, p))


def _identity(n: int, p: int, rng: np.random.Generator) -> Any:
    return sp.eye_array(n, format="csr")


SKETCHES: dict[str, Callable[..., Any]] = {
    "sampling": _sampling,
    "gaussian": _gaussian,
    "hashing": hashing,
    "identity": _identity,
}
