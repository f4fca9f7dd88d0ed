"""What this machine offers, within the limits that a container or a batch system has set."""

import functools
import math
import os
import sys

from . import cgroups

_ASSUMED_MEMORY = 16 * 2**30

_granted_memory = math.inf


@functools.cache
def physical_memory() -> int:
    """Bytes of memory, or the limit on this process if that is less."""
    return int(min(_installed_memory(), cgroups.memory_limit(), _granted_memory))


def restrict_memory(limit: float) -> None:
    """Keep to a limit that the system does not know of, such as a Dask worker's."""
    global _granted_memory
    _granted_memory = limit
    physical_memory.cache_clear()


def available_cores() -> int:
    """The cores this process may use, less if the usual environment variables say so."""
    limits = (os.environ.get(name, "") for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"))
    # OpenMP takes a list, with a number for each level of nesting.
    outermost = (limit.partition(",")[0].strip().removeprefix("+") for limit in limits)
    asked = (int(limit) for limit in outermost if limit.isdecimal())
    return max(1, math.ceil(min(_allowed_cores(), _core_quota(), *asked)))


_core_quota = functools.cache(cgroups.core_quota)


def _installed_memory() -> int:
    if sys.platform == "win32":
        import psutil

        return psutil.virtual_memory().total
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (ValueError, OSError):
        return _ASSUMED_MEMORY


def _allowed_cores() -> int:
    if sys.platform == "win32":
        import psutil

        return len(psutil.Process().cpu_affinity())
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
