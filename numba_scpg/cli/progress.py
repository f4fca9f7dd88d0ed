"""What a command shows on standard error while it works."""

import shutil
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any

from .shared import say

_DELAY, _INTERVAL = 1.0, 0.2  # seconds before the first line, and between two
_LONG_STEP = 2.0


@contextmanager
def compile_notice() -> Iterator[None]:
    """Say so, once, if a kernel is compiled and not loaded from the cache."""
    from numba.core import event

    class Notice(event.Listener):
        said = False

        def on_start(self, details: Any) -> None:
            if not self.said:
                self.said = True
                say("compiling kernels on first use; this takes a few seconds, and is cached")

        def on_end(self, details: Any) -> None:
            pass

    with event.install_listener("numba:compile", Notice()):
        yield


class _Line:
    """The solver's latest state. A thread draws it, as a factorisation reports nothing."""

    def __init__(self) -> None:
        from ..kernels._clock import clock

        self._clock, self._start = clock, monotonic()
        self._state, self._reported = "starting", clock.now()
        self.finished = threading.Event()

    def update(self, now: Any) -> None:
        self._state = f"pass {now.passes}: {now.value:.10g}, residual {now.residual:.1e}"
        self._reported = self._clock.now()

    def _text(self) -> str:
        quiet = self._clock.now() - self._reported
        note = f" ({quiet:.0f} s in this step)" if quiet >= _LONG_STEP else ""
        note = " (compiling)" if self._clock.stopped else note
        return f"{monotonic() - self._start:.1f} s, {self._state}{note}"

    def draw(self) -> None:
        if self.finished.wait(_DELAY):
            return
        while not self.finished.is_set():
            text = self._text()[: shutil.get_terminal_size().columns - 1]
            print(f"\r\033[K{text}", end="", file=sys.stderr, flush=True)
            self.finished.wait(_INTERVAL)
        print("\r\033[K", end="", file=sys.stderr, flush=True)


@contextmanager
def solving() -> Iterator[Any]:
    """A solver callback that keeps one line up to date on a terminal; None elsewhere."""
    if not sys.stderr.isatty():
        yield None
        return
    line = _Line()
    drawing = threading.Thread(target=line.draw, daemon=True)
    drawing.start()
    try:
        yield line.update
    finally:
        line.finished.set()
        drawing.join()
