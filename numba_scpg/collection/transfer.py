"""Copy one file from the site or its mirror, and explain every way that can fail."""

import os
import shutil
import sys
from pathlib import Path
from typing import IO, Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from ..errors import DownloadError
from ..io.limits import Limit
from . import manners

SITE = "https://sparse.tamu.edu"
_TIMEOUTS = (10, 30)  # seconds to connect, and between two bytes
_ALTERNATIVES = (
    "Pass the path of a matrix file instead, or set NUMBA_SCPG_MIRROR to a reachable URL or a "
    "folder laid out like the site. Matrices already in the cache work offline"
)


class Transient(DownloadError):
    """A failure that another attempt may get past."""


def source() -> str:
    return os.environ.get("NUMBA_SCPG_MIRROR") or SITE


def transfer(relative: str, target: Path, limit: Limit) -> None:
    base = source()
    if urlsplit(base).scheme in ("http", "https"):
        with manners.request(base, relative), target.open("wb") as file:
            _download(f"{base.rstrip('/')}/{relative}", _Limited(file, limit))
        return
    folder = Path(
        url2pathname(urlsplit(base).path) if base.startswith("file:") else base
    ).expanduser()
    if not folder.is_dir():
        raise DownloadError(
            f"NUMBA_SCPG_MIRROR is {base!r}, which is neither an http(s) URL nor a folder"
        )
    if not (folder / relative).is_file():
        raise DownloadError(f"the mirror {folder} has no {relative}. {_ALTERNATIVES}")
    shutil.copyfile(folder / relative, target)


class _Limited:
    def __init__(self, file: IO[bytes], limit: Limit) -> None:
        self._file, self._limit = file, limit
        self.flush = file.flush

    def write(self, data: bytes) -> None:
        self._limit.check(self._file.tell() + len(data), f"the length of {self._file.name}")
        self._file.write(data)


def _download(url: str, file: Any) -> None:
    import pooch
    import requests
    from tqdm import tqdm
    from urllib3.exceptions import MaxRetryError

    name, silent = url.rpartition("/")[2], not sys.stderr.isatty()
    with tqdm(desc=name, total=0, unit="B", unit_scale=True, leave=False, disable=silent) as bar:
        download = pooch.HTTPDownloader(None if silent else _Bar(bar), 1 << 16, timeout=_TIMEOUTS)
        try:
            download(url, file, None)
        except requests.HTTPError as error:
            assert error.response is not None
            manners.note_retry_after(source(), error.response.headers.get("Retry-After"))
            raise _refusal(url, error.response) from None
        except requests.exceptions.SSLError:
            raise DownloadError(
                f"the certificate of {url} cannot be verified. {_ALTERNATIVES}"
            ) from None
        except requests.RequestException as error:
            if isinstance(error, ValueError | requests.TooManyRedirects):
                raise DownloadError(
                    f"{url} cannot be followed ({error}). {_ALTERNATIVES}"
                ) from None
            if error.args and isinstance(error.args[0], MaxRetryError):  # it never connected
                message = f"cannot reach {url}: there is no network, or the site is down"
                raise DownloadError(f"{message}. {_ALTERNATIVES}") from None
            raise Transient(f"the connection to {url} was cut or timed out") from None


class _Bar:
    """A tqdm bar for pooch, which tests its bar for truth: a bar of unknown length has none."""

    def __init__(self, bar: Any) -> None:
        self._bar, self.total = bar, 0

    def update(self, size: int) -> None:
        self._bar.total = self.total or None
        self._bar.update(size)

    def reset(self) -> None:
        self._bar.reset()

    def close(self) -> None:
        self._bar.close()


def _refusal(url: str, response: Any) -> DownloadError:
    status = response.status_code
    if status >= 500 or status in (408, 429) or "Retry-After" in response.headers:
        return Transient(f"{url} answered HTTP {status}")
    if status == 404:
        return manners.NotFound(
            f"{url} was not found (HTTP 404): the site or mirror lacks it. {_ALTERNATIVES}"
        )
    return DownloadError(
        f"{url} was refused (HTTP {status}), as can happen during bulk downloads: wait and try "
        f"again. {_ALTERNATIVES}"
    )
