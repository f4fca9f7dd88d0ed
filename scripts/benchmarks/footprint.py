"""The memory that a call adds to its process at its peak, whichever library allocates it. Linux."""

import ctypes
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from scripts.benchmarks import harness


def _status(field: str) -> int:
    return 1024 * int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def attempt(
    call: harness.Call, summarise: Callable[[Any], dict[str, Any]], cap: float
) -> harness.Outcome:
    """`harness.attempt`, whose answer also holds `extra_bytes`."""
    with suppress(AttributeError):  # or the child would reuse freed pages without their counting
        ctypes.CDLL(None).malloc_trim(0)

    def watched() -> tuple[Any, int]:
        before, result = _status("VmRSS"), call()  # a fork starts the peak afresh
        return result, _status("VmHWM") - before

    return harness.attempt(watched, lambda both: summarise(both[0]) | {"extra_bytes": both[1]}, cap)
