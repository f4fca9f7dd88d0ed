"""Copy one file from the site or its mirror, and explain every way that can fail."""

import os
import shutil
import ssl
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from ..errors import DownloadError
from ..io.limits import Limit
from . import manners
from .address import split_login, without_logins

SITE = "https://sparse.tamu.edu"
_TIMEOUTS = (10, 30)  # seconds to connect, and between two bytes
# OpenSSL's words for a server that speaks plain HTTP, or only an outdated TLS.
_NEVER_AGREED = ("WRONG_VERSION_NUMBER", "UNSUPPORTED_PROTOCOL", "TLSV1_ALERT_PROTOCOL_VERSION")
_ALTERNATIVES = (
    "Pass the path of a matrix file instead, or set NUMBA_SCPG_MIRROR to a reachable URL or a "
    "folder laid out like the site. Matrices already in the cache work offline"
)


class Transient(DownloadError):
    """A failure that another attempt may get past."""


def _configured() -> str:
    return os.environ.get("NUMBA_SCPG_MIRROR") or SITE


def source() -> str:
    """The site or its mirror, as a message may name it."""
    return without_logins(_configured())


def transfer(relative: str, target: Path, limit: Limit) -> None:
    base = _configured()
    if base.lstrip().lower().startswith(("http:", "https:")):
        site, login = split_login(base.strip())
        with manners.request(source(), relative), target.open("wb") as file:
            _download(f"{site.rstrip('/')}/{relative}", login, _Limited(file, limit))
        return
    folder = Path(
        url2pathname(urlsplit(base).path) if base.startswith("file:") else base
    ).expanduser()
    if not folder.is_dir():
        raise DownloadError(
            f"NUMBA_SCPG_MIRROR is {source()!r}, which is neither an http(s) URL nor a folder"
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


def _download(url: str, login: tuple[bytes, bytes] | None, file: Any) -> None:
    import pooch
    import requests
    from tqdm import tqdm
    from urllib3.exceptions import LocationValueError

    name, silent = url.rpartition("/")[2], not sys.stderr.isatty()
    with tqdm(desc=name, total=0, unit="B", unit_scale=True, leave=False, disable=silent) as bar:
        progress = None if silent else _Bar(bar)
        download = pooch.HTTPDownloader(progress, 1 << 16, timeout=_TIMEOUTS, auth=login)
        try:
            download(url, file, None)
        except requests.HTTPError as error:
            assert error.response is not None
            manners.note_retry_after(source(), error.response.headers.get("Retry-After"))
            raise _refusal(without_logins(url), error.response) from None
        except (requests.RequestException, LocationValueError) as error:
            raise _failure(without_logins(url), error) from None
        except OSError as error:
            if "CA certificate bundle" not in str(error):  # requests gives it no class or number
                raise
            raise _unusable_bundle() from None


def _failure(url: str, error: Exception) -> DownloadError:
    import requests
    from urllib3.exceptions import MaxRetryError

    if isinstance(error, requests.exceptions.SSLError):
        return _tls_failure(url, error)
    if isinstance(error, ValueError | requests.TooManyRedirects):
        reason = without_logins(str(error))
        return DownloadError(f"{url} cannot be followed ({reason}). {_ALTERNATIVES}")
    if error.args and isinstance(error.args[0], MaxRetryError):  # it never connected
        message = f"cannot reach {url}: there is no network, or the site is down"
        return DownloadError(f"{message}. {_ALTERNATIVES}")
    return Transient(f"the connection to {url} was cut or timed out")


def _tls_failure(url: str, error: Exception) -> DownloadError:
    cause = next((each for each in _causes(error) if isinstance(each, ssl.SSLError)), None)
    if isinstance(cause, ssl.SSLCertVerificationError):
        return DownloadError(
            f"the certificate of {url} cannot be verified ({cause.verify_message}). If your "
            f"network has its own authority, name its file in REQUESTS_CA_BUNDLE. {_ALTERNATIVES}"
        )
    reason = getattr(cause, "reason", None) or ""
    if getattr(cause, "library", None) in ("X509", "PEM"):
        return _unusable_bundle()
    if reason in _NEVER_AGREED:
        return DownloadError(
            f"{url} does not offer a secure connection that can be used ({reason}): check "
            f"whether its address should begin with http://. {_ALTERNATIVES}"
        )
    return Transient(f"the secure connection to {url} was cut ({reason or 'no reason given'})")


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__


def _unusable_bundle() -> DownloadError:
    for name in ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"):
        if path := os.environ.get(name):
            return DownloadError(
                f"{name} is {path!r}, which is missing or is not a CA bundle: correct or unset it"
            )
    return DownloadError("the CA bundle is missing or damaged: reinstall the certifi package")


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
    if status == 401:
        return DownloadError(
            f"{url} needs a login, or refused this one (HTTP 401): give it as "
            "NUMBA_SCPG_MIRROR=https://user:password@host, or in ~/.netrc"
        )
    if status == 404:
        return manners.NotFound(
            f"{url} was not found (HTTP 404): the site or mirror lacks it. {_ALTERNATIVES}"
        )
    return DownloadError(
        f"{url} was refused (HTTP {status}), as can happen during bulk downloads: wait and try "
        f"again. {_ALTERNATIVES}"
    )
