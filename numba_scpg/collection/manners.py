"""When not to ask a site: while it wants a pause, and once it refuses everything."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC
from email.utils import parsedate_to_datetime

from ..errors import DownloadError

_LONGEST_WAIT = 120.0  # seconds
_MOST_REFUSALS = 5  # files in a row

_not_before: dict[str, float] = {}  # by site, on the monotonic clock
_refused: ContextVar[set[str] | None] = ContextVar("refused", default=None)


class NotFound(DownloadError):
    """The site answers, and lacks this file."""


class GivenUp(DownloadError):
    """The site was not asked."""


@contextmanager
def in_bulk() -> Iterator[None]:
    """Within this block, stop asking a site that has failed for several files in a row."""
    token = _refused.set(set())
    try:
        yield
    finally:
        _refused.reset(token)


def note_retry_after(site: str, header: str | None) -> None:
    """Remember a Retry-After header, which holds seconds or a date. Anything else is ignored."""
    text = (header or "").strip()
    try:
        if text.isdecimal():
            seconds = float(text)
        else:
            date = parsedate_to_datetime(text)
            seconds = date.replace(tzinfo=date.tzinfo or UTC).timestamp() - time.time()
    except (ValueError, OverflowError):
        return
    _not_before[site] = time.monotonic() + seconds


@contextmanager
def request(site: str, file: str) -> Iterator[None]:
    """Wait for the turn to ask for a file, and note how it went."""
    refused = _refused.get()
    refused = set() if refused is None else refused
    if len(refused - {file}) >= _MOST_REFUSALS:
        raise GivenUp(
            f"{_MOST_REFUSALS} downloads in a row failed, so {site} is asked for no more. "
            "Try again later, or set NUMBA_SCPG_MIRROR to another source"
        )
    _wait(site)
    try:
        yield
    except NotFound:
        refused.clear()
        raise
    except OSError:
        refused.add(file)
        raise
    refused.clear()


def _wait(site: str) -> None:
    seconds = _not_before.get(site, 0.0) - time.monotonic()
    if seconds > _LONGEST_WAIT:
        raise GivenUp(
            f"{site} has asked for no requests in the next {seconds:.0f} s. Try again after that, "
            "or set NUMBA_SCPG_MIRROR to another source"
        )
    if seconds > 2 and sys.stderr.isatty():
        print(f"waiting {seconds:.0f} s, as {site} asks", file=sys.stderr)
    if seconds > 0:
        time.sleep(seconds)
