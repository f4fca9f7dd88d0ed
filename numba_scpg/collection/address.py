"""A mirror's login is taken out of its URL, so that no library's message or log can repeat it.

`urlsplit` is no help: a password is often pasted in unescaped, and its errors quote the password.
"""

import re
from urllib.parse import unquote_to_bytes

_URL = re.compile(r"(\w+:/*)(.*)@(.*)", re.S)
_HOST_THEN_PATH = re.compile(r"([\w.-]+|\[[\w:.]+\])(:\d+)?/")
# From a scheme, or from what may be a user's name without one, to the last @.
_LOGIN = re.compile(r"(\w+:/+)(?![\w.-]+/).*@|^[^/\\:]{2,}:(?!/).*@", re.S)


def split_login(url: str) -> tuple[str, tuple[bytes, bytes] | None]:
    """The URL without its user and password, and those."""
    parts = _URL.fullmatch(url)
    if parts is None or _HOST_THEN_PATH.match(parts[2]):  # then the @ belongs to the path
        return url, None
    user, _, password = parts[2].partition(":")
    return parts[1] + parts[3], (unquote_to_bytes(user), unquote_to_bytes(password))


def without_logins(text: str) -> str:
    """Text with whatever might be a login left out, even of a mistyped URL."""
    return _LOGIN.sub(r"\1", text)
