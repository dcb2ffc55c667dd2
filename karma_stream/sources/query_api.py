"""One range query to Prometheus, or to anything that has its query API."""

from __future__ import annotations

import json
import re
import ssl
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from karma_stream.endpoint import Endpoint, RequestError
from karma_stream.errors import SettingError

_PATH = "/api/v1/query_range"
# A little over the two minutes that Prometheus gives a query by default.
_TIMEOUT = 150
# These answers say that a query was too large or too slow, which a shorter range may cure.
_TOO_MUCH = re.compile("too many|too large|exceed|time-?out|timed out|limit", re.IGNORECASE)
_PROXY_TIMEOUTS = (408, 504, 524)
_TOO_MANY_REQUESTS = 429
# Warnings that start so are on how the query is written. Others tell of a store that failed.
_ON_THE_QUERY = "PromQL "
_HEADER = re.compile(r"([\w!#$%&'*+.^`|~-]+)\s*:\s*([ -~]*?)\s*", re.ASCII)
_TOKEN = re.compile(r"[!-~]+")
_PUNCTUATION = bytes.maketrans(b'[]",', b"    ")


@dataclass(frozen=True)
class PrometheusAccess:
    """How to reach the server. The fields are the commands' options."""

    url: str = field(repr=False)
    bearer_token: str | None = field(default=None, repr=False)
    bearer_token_file: Path | None = None
    headers: tuple[str, ...] = field(default=(), repr=False)
    tls: ssl.SSLContext | None = None


class Matrix(NamedTuple):
    """An answer. Each series has its `labels` as JSON, and `counts` of the times and values."""

    labels: list[bytes]
    counts: np.ndarray
    times: np.ndarray
    values: np.ndarray
    warnings: list[str]
    is_partial: bool


class _Series(msgspec.Struct, gc=False):
    """Left as JSON, since a Python object for each point would take most of the time and memory."""

    metric: msgspec.Raw = msgspec.Raw(b"{}")
    values: msgspec.Raw = msgspec.Raw(b"[]")  # a native histogram has none


class _Data(msgspec.Struct):
    result: list[_Series] | None


class _Response(msgspec.Struct):
    data: _Data
    warnings: list[str] | None = None
    is_partial: bool = msgspec.field(default=False, name="isPartial")  # from VictoriaMetrics


class QueryApi:
    """Making one checks the options."""

    def __init__(self, access: PrometheusAccess) -> None:
        self._endpoint = Endpoint(access.url, "--prometheus", _TIMEOUT, access.tls)
        self.host, self._token_file = self._endpoint.host, access.bearer_token_file
        for header in access.headers:
            if not (found := _HEADER.fullmatch(header)):
                raise SettingError("--header must be like 'X-Scope-OrgID: team-a', in ASCII")
            self._endpoint.set_header(*found.groups())
        if access.bearer_token and self._token_file:
            raise SettingError("give --bearer-token or --bearer-token-file, not both")
        if access.bearer_token:
            self._use_token("--bearer-token", access.bearer_token)
        self._read_token()

    def ask(self, query: str, ticks: range) -> Matrix:
        """`ticks` are in milliseconds. Raise `RequestError` unless a usable answer comes."""
        with suppress(SettingError):  # while the file is being replaced, the last token serves
            self._read_token()
        start, end, step = (f"{each / 1000:.3f}" for each in (ticks[0], ticks[-1], ticks.step))
        try:
            answer = self._endpoint.request(_PATH, query=query, start=start, end=end, step=step)
        except RequestError as error:
            with suppress(ValueError, KeyError, TypeError):
                error.reason = self._shown(json.loads(error.body)["error"])
            raise
        try:
            return self._matrix(msgspec.json.decode(answer, type=_Response))
        except (msgspec.MsgspecError, ValueError, RecursionError):
            raise RequestError(f"{self.host} does not answer as Prometheus does", 200) from None

    def _matrix(self, response: _Response) -> Matrix:
        result, warnings = response.data.result or [], response.warnings or []
        texts = [bytes(each.values) for each in result]
        counts = np.array([max(text.count(b"[") - 1, 0) for text in texts], np.int64)
        pairs = b" ".join(text for text, count in zip(texts, counts, strict=True) if count)
        numbers = np.fromstring(pairs.translate(_PUNCTUATION), sep=" ") if pairs else np.zeros(0)
        times, values = numbers.reshape(counts.sum(), 2).T
        failed = any(not each.startswith(_ON_THE_QUERY) for each in warnings)
        labels, shown = [bytes(each.metric) for each in result], list(map(self._shown, warnings))
        return Matrix(labels, counts, times, values, shown, response.is_partial or failed)

    def _shown(self, text: object) -> str:
        return f"{self._endpoint.without_secrets(str(text)):.300}"

    def _read_token(self) -> None:
        """Another program may keep the file fresh, so it is read for each request."""
        if path := self._token_file:
            try:
                token = path.read_text(encoding="utf-8-sig", errors="replace")
            except OSError as error:
                raise SettingError(f"--bearer-token-file {path}: {error.strerror}") from None
            self._use_token(f"--bearer-token-file {path}", token)

    def _use_token(self, option: str, token: str) -> None:
        if not _TOKEN.fullmatch(token := token.strip().removeprefix("Bearer ")):
            raise SettingError(f"{option} must hold one token, in ASCII and without spaces")
        self._endpoint.set_header("Authorization", f"Bearer {token}")


def is_too_much(error: RequestError) -> bool:
    """Whether a shorter range may get an answer."""
    if error.status in _PROXY_TIMEOUTS:
        return True
    return error.status != _TOO_MANY_REQUESTS and bool(_TOO_MUCH.search(str(error)))


def is_outage(error: RequestError) -> bool:
    """Whether the same request may get an answer later."""
    if error.status is None:
        return not error.denied
    return error.status in (_TOO_MANY_REQUESTS, *_PROXY_TIMEOUTS) or error.status >= 500


def is_about_the_query(error: RequestError) -> bool:
    """Whether the server could not parse or evaluate it. Other queries may still work."""
    return error.status in (400, 422)
