"""What this machine offers."""

import functools
import os
from pathlib import Path

_ASSUMED_MEMORY = 16 * 2**30


@functools.cache
def physical_memory() -> int:
    """Bytes of memory, or a container's limit if that is less; 16 GiB where neither is known."""
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return _ASSUMED_MEMORY
    try:
        return min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return total


def available_cores() -> int:
    """The cores this process may use, less if the usual environment variables say so."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = (os.environ.get(name, "") for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"))
    return min([cores or 1, *(max(1, int(limit)) for limit in limits if limit.isdigit())])
