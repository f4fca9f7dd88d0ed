"""A clock that stands still while any thread compiles a kernel or loads one from the cache.

It is one clock for the process, as a solve waits for whichever of its threads compiles.
"""

import functools
import os
import threading
from collections.abc import Callable
from time import perf_counter
from typing import Any


class _Clock:
    def __init__(self) -> None:
        self._lost = 0.0
        self._stopped_at = 0.0
        self.release()

    def release(self) -> None:
        """Forget the threads that are compiling, which a forked child does not inherit."""
        self._lock, self._compilers = threading.RLock(), 0

    @property
    def stopped(self) -> bool:
        return self._compilers > 0

    def now(self) -> float:
        """Seconds from an arbitrary origin."""
        with self._lock:
            return (self._stopped_at if self._compilers else perf_counter()) - self._lost

    def not_counting(self, function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def uncounted(*args: Any, **named: Any) -> Any:
            with self._lock:
                if not self._compilers:
                    self._stopped_at = perf_counter()
                self._compilers += 1
            try:
                return function(*args, **named)
            finally:
                with self._lock:
                    self._compilers -= 1
                    if not self._compilers:
                        self._lost += perf_counter() - self._stopped_at

        return uncounted


clock = _Clock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=clock.release)
