"""Python threads over kernels that release the GIL.

Numba's own thread pools are avoided: OpenMP kills a forked child, and the workqueue layer aborts
when two Python threads use it. These threads live for one call only.
"""

import atexit
import ctypes
import functools
import operator
import os
import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, TypeVar

from ..gate import arguments
from .machine import available_cores

T = TypeVar("T")

# With fewer matrix entries to a thread, waking it costs more than it saves.
_ENTRIES_PER_THREAD = 1_000_000
# Passes are bound by memory, so more threads than this gain nothing.
_MOST_BY_DEFAULT = 16


def thread_count(threads: int | None, entries: int) -> int:
    """How many of the threads asked for are worth using on a matrix with so many entries."""
    useful = max(1, entries // _ENTRIES_PER_THREAD)
    if threads is not None:
        return min(useful, arguments.integer("threads", threads))
    return 1 if useful == 1 else min(useful, available_cores(), _MOST_BY_DEFAULT)


class Team:
    """Runs ``task(0), ..., task(size - 1)`` at once; the calling thread takes the first."""

    def __init__(self, size: int) -> None:
        self.size = size
        # A thread each, as tasks may wait for one another.
        self._helpers = [ThreadPoolExecutor(1) for _ in range(1, size)]

    def map(self, task: Callable[[int], T]) -> list[T]:
        others = [helper.submit(task, t) for t, helper in enumerate(self._helpers, 1)]
        return [task(0), *(future.result() for future in others)]

    def sum(self, task: Callable[[int], Any]) -> Any:
        """The results added in a fixed order, so that timing cannot change the rounding."""
        return functools.reduce(operator.add, self.map(task))

    def close(self) -> None:
        for helper in self._helpers:
            helper.shutdown()


class Background:
    """One thread for library calls that cannot be interrupted, so that their caller can be."""

    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._latest: Future[Any] = Future()
        self._thread = threading.Thread(target=self._serve, name="numba_scpg", daemon=True)
        self._thread.start()

    def _serve(self) -> None:
        with _shielded_from_exit():
            while (job := self._jobs.get()) is not None:
                function, future = job
                try:
                    future.set_result(function())
                except Exception as error:
                    future.set_exception(error)

    def call(self, function: Callable[[], T], give_up: Callable[[], bool]) -> T:
        """Return ``function()``, or raise TimeoutError once ``give_up()`` is true."""
        future: Future[T] = Future()
        self._latest = future
        self._jobs.put((function, future))
        while not wait([future], timeout=0.05).done:
            if give_up():
                raise TimeoutError
        return future.result()

    def close(self, last: Callable[[], Any]) -> None:
        """End the thread after `last`. A call that was given up on finishes unwatched."""
        self._jobs.put((last, Future()))
        self._jobs.put(None)
        if self._latest.done():
            self._thread.join()


@contextmanager
def _shielded_from_exit() -> Iterator[None]:
    """Should the process exit first, keep it from tearing down what this thread is using.

    SciPy keeps SuperLU's allocations in the thread's state, and OpenBLAS unmaps its buffers when
    it is unloaded. Either turns an orderly exit during a factorisation into a crash.
    """
    address = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThreadState_GetDict", ctypes.pythonapi))()
    state = ctypes.cast(address, ctypes.py_object)

    def shield() -> None:
        ctypes.pythonapi.Py_IncRef(state)
        if os.name == "posix" and hasattr(libc := ctypes.CDLL(None), "on_exit"):
            libc.on_exit(libc._exit, None)  # once Python has finished, leave with its status

    atexit.register(shield)
    try:
        yield
    finally:
        atexit.unregister(shield)
