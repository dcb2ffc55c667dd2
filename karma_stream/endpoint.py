"""An HTTP address whose path and login are secrets."""

from __future__ import annotations

import base64
import re
import ssl
import time
import urllib.request
from contextlib import suppress
from email.utils import parsedate_to_datetime
from http.client import HTTPException, HTTPResponse
from typing import Any
from urllib.error import HTTPError, URLError
from urllib.parse import unquote, urlencode, urlsplit

from karma_stream.deadline import Deadline
from karma_stream.errors import KarmaError, SettingError

_TIMEOUT = 30
_ERROR_BYTES = 4096
# Bounds the memory of one answer. A page from Prometheus is about a tenth of this.
_LONGEST_ANSWER = 256 << 20
_LONGEST_REASON = 200
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 30.0
# Whatever a server asks for, it is tried again within this many seconds.
_LONGEST_RETRY_AFTER = 3600.0
# A shorter part of a URL, such as "v2", is no secret, and hiding it would garble other words.
_SHORTEST_SECRET = 4


class RequestError(KarmaError):
    """A request failed. `status` is None if there was no answer; `body` is how one began.

    `reason` is that body as one short line, without the URL's secrets. `retry_after` is the
    seconds that the server asked for. `denied` says that a login or a certificate was refused.
    """

    def __init__(self, message: str, status: int | None = None, body: bytes = b"") -> None:
        super().__init__(message)
        self.status, self.body = status, body
        self.reason, self.retry_after, self.denied = "", 0.0, status in (401, 403)

    def __str__(self) -> str:
        return ": ".join(filter(None, (self.args[0], self.reason)))


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    # Following one would turn a POST into a GET, and hand the login to another host.
    def redirect_request(self, *args: Any) -> None:
        return None


class Endpoint:
    """A URL, with `user:password@` for basic authentication. Errors name only its host.

    `timeout` is the seconds that a whole request may take.
    """

    def __init__(
        self, url: str, option: str, timeout: float = _TIMEOUT, tls: ssl.SSLContext | None = None
    ) -> None:
        self._timeout = timeout
        try:
            parts = urlsplit(url.strip())
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if not usable or not url.isascii() or " " in url.strip():
            raise SettingError(f"{option} must be a URL that starts with http:// or https://")
        self.host = parts.netloc.rpartition("@")[2]
        self._parts, self._tls = parts._replace(netloc=self.host), tls
        self._headers = {"Content-Type": "application/json", "User-Agent": "karma-stream"}
        self._secrets = set(re.split("[/&=]", f"{parts.path}/{parts.query}"))
        if parts.username is not None:
            self.log_in(unquote(parts.username), unquote(parts.password or ""))

    def log_in(self, user: str, password: str) -> None:
        """Use basic authentication from now on."""
        login = base64.b64encode(f"{user}:{password}".encode()).decode()
        self.set_header("Authorization", f"Basic {login}")
        self._secrets.add(password)

    def set_header(self, name: str, value: str) -> None:
        """Send this header from now on. Its value is a secret, with or without a scheme."""
        self._headers[name.title()] = value
        self._secrets |= {value, value.rpartition(" ")[2]}

    def post_form(self, **fields: str) -> bytes:
        """POST a form to the URL, and return the answer."""
        headers = self._headers | {"Content-Type": "application/x-www-form-urlencoded"}
        form = urlencode(fields).encode()
        return self._open(urllib.request.Request(self._parts.geturl(), form, headers))

    def request(self, path: str = "", **query: str) -> bytes:
        """GET `path` below the URL, and return the answer."""
        return self._open(urllib.request.Request(self._url(path, query), None, self._headers))

    def send(self, path: str, body: bytes) -> None:
        """POST to `path` below the URL. The status says it all, so the answer is not waited for."""
        self._open(urllib.request.Request(self._url(path, {}), body, self._headers), reads=False)

    def without_secrets(self, text: str) -> str:
        """Many servers repeat the path or a header in their answer."""
        secrets = {form for secret in self._secrets for form in (secret, unquote(secret))}
        for secret in sorted(secrets, key=len, reverse=True):
            text = text.replace(secret, "…") if len(secret) >= _SHORTEST_SECRET else text
        return text

    def _url(self, path: str, query: dict[str, str]) -> str:
        parts = self._parts
        if path:
            parts = parts._replace(path=parts.path.rstrip("/").removesuffix(path) + path)
        if query:
            parts = parts._replace(query="&".join(filter(None, (parts.query, urlencode(query)))))
        return parts.geturl()

    def _open(self, request: urllib.request.Request, reads: bool = True) -> bytes:
        answer, cause = b"", None
        with Deadline(self._timeout, self._tls) as deadline:
            opener = urllib.request.build_opener(_NoRedirects, deadline)
            try:
                with opener.open(request, timeout=self._timeout) as response:
                    answer = self._read(response) if reads else b""
            except HTTPError as error:
                raise self._explain(error) from None
            except (OSError, HTTPException, ValueError) as error:
                cause = error.reason if isinstance(error, URLError) else type(error).__name__
        # An answer that was cut off can look whole, as the end of a connection may end one.
        if deadline.passed or cause == TimeoutError.__name__:
            cause = f"timed out after {self._timeout:g} s"
        if cause is None:
            return answer
        failure = RequestError(f"{self.host} did not answer: {cause}")
        failure.denied = isinstance(cause, ssl.SSLCertVerificationError)
        raise failure

    def _read(self, response: HTTPResponse) -> bytes:
        answer = response.read(_LONGEST_ANSWER + 1)
        if len(answer) > _LONGEST_ANSWER:
            limit = f"the limit of {_LONGEST_ANSWER >> 20} MB"
            raise RequestError(f"the answer of {self.host} exceeds {limit}", response.status)
        return answer + response.read()  # which raises if the answer is shorter than it said

    def _explain(self, error: HTTPError) -> RequestError:
        body = b""
        with error, suppress(OSError, HTTPException):
            body = error.read(_ERROR_BYTES)
        failure = RequestError(f"{self.host} answered {error.code}", error.code, body)
        failure.retry_after = _seconds(error.headers.get("Retry-After", ""))
        text = self.without_secrets(body.decode(errors="replace"))
        failure.reason = " ".join(re.sub("<[^<>]*>", " ", text).split())[:_LONGEST_REASON]
        return failure


def pause_after(failures: int, error: RequestError) -> float:
    """The seconds to wait before the next try. `failures` counts those in a row before this one."""
    pause = min(_FIRST_PAUSE * 2 ** min(failures, 10), _LONGEST_PAUSE)
    return max(pause, min(error.retry_after, _LONGEST_RETRY_AFTER))


def _seconds(retry_after: str) -> float:
    """The header holds seconds or a date."""
    if re.fullmatch(r"\s*[0-9]+(\.[0-9]+)?\s*", retry_after):
        return float(retry_after)
    try:
        return max(0.0, parsedate_to_datetime(retry_after).timestamp() - time.time())
    except (ValueError, OverflowError):
        return 0.0
