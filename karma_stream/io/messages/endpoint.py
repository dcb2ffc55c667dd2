"""An HTTP address whose path and login are secrets."""

from __future__ import annotations

import base64
import urllib.request
from contextlib import suppress
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError, URLError
from urllib.parse import unquote, urlencode, urlsplit

from karma_stream.errors import KarmaError, SettingError

_TIMEOUT = 30
_ERROR_BYTES = 4096


class RequestError(KarmaError):
    """A request failed. `status` is None if there was no answer; `body` is how one began."""

    def __init__(self, message: str, status: int | None = None, body: bytes = b"") -> None:
        super().__init__(message)
        self.status, self.body = status, body


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    # Following one would turn a POST into a GET, and hand the login to another host.
    def redirect_request(self, *args: Any) -> None:
        return None


class Endpoint:
    """A URL, with `user:password@` for basic authentication. Errors name only its host."""

    def __init__(self, url: str, option: str, timeout: float = _TIMEOUT) -> None:
        self._timeout = timeout
        try:
            parts = urlsplit(url.strip())
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if not usable or not url.isascii() or " " in url.strip():
            raise SettingError(f"{option} must be a URL that starts with http:// or https://")
        self.host = parts.netloc.rpartition("@")[2]
        self._parts = parts._replace(netloc=self.host)
        self._headers = {"Content-Type": "application/json", "User-Agent": "karma-stream"}
        if parts.username is not None:
            login = f"{unquote(parts.username)}:{unquote(parts.password or '')}".encode()
            self._headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"
        self._opener = urllib.request.build_opener(_NoRedirects)

    def request(self, path: str = "", body: bytes | None = None, **query: str) -> bytes:
        """GET `path` below the URL, or POST `body` to it, and return the answer."""
        parts = self._parts
        if path:
            parts = parts._replace(path=parts.path.rstrip("/").removesuffix(path) + path)
        if query:
            parts = parts._replace(query="&".join(filter(None, (parts.query, urlencode(query)))))
        request = urllib.request.Request(parts.geturl(), body, self._headers)
        try:
            with self._opener.open(request, timeout=self._timeout) as response:
                return response.read()
        except HTTPError as error:
            said = b""
            with error, suppress(OSError, HTTPException):
                said = error.read(_ERROR_BYTES)
            raise RequestError(f"{self.host} answered {error.code}", error.code, said) from None
        except (OSError, HTTPException, ValueError) as error:
            cause = error.reason if isinstance(error, URLError) else type(error).__name__
            raise RequestError(f"{self.host} did not answer: {cause}") from None
