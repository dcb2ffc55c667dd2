"""What each HTTP route answers."""

from __future__ import annotations

import re
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from karma_stream.live import lookups
from karma_stream.live.json_output import VERSION, encode
from karma_stream.live.service_status import ServiceStatus

TEXT = "text/plain; charset=utf-8"
# Drawing the report competes with the main loop, so a page is reused for this many seconds, or
# this many times as long as it took.
_REPORT_AGE, _TIMES_DRAWN = 5.0, 4
_REFRESH = 30  # seconds
_BROWSERS_ACCEPT = "application/xhtml+xml"
# With no login in it, and nothing that could end a header.
BASE_URL = re.compile(r"https?://[\w.:\[\]-]+(/[\w.~%/-]*)?", re.ASCII)

_LOOKUPS: dict[str, Callable[..., lookups.Document | None]] = {
    "/api/alerts": lookups.alerts,
    "/api/clusters": lookups.clusters,
    "/api/keys/(.+)": lookups.key,
    "/api/sources/(.+)": lookups.source,
}
_ROUTES = (
    "Try /report.html, /metrics, /healthz, /readyz, /api/alerts, /api/clusters, /api/keys/KEY or "
    "/api/sources/SOURCE\n"
)


class Answer(NamedTuple):
    status: int
    content_type: str
    body: bytes
    headers: tuple[tuple[str, str], ...] = ()


class Routes:
    """Nothing here changes the service."""

    def __init__(self, status: ServiceStatus, title: str, group: str) -> None:
        self._status, self._title, self._group = status, title, group
        self._drawing = threading.Lock()
        self._page, self._page_expires = b"", 0.0

    def answer(self, path: str, accept: str = "") -> Answer:
        """`path` is as it was sent, without its query, and `accept` the header of that name."""
        status = self._status
        if path == "/metrics":
            return Answer(200, CONTENT_TYPE_LATEST, generate_latest(status.metrics.registry))
        if path == "/healthz":
            return _verdict(status.health.unhealthy())
        if path == "/readyz":
            return _verdict(status.health.unready())
        if path in ("/", "/report.html"):
            return self._report(_BROWSERS_ACCEPT in accept)
        for pattern, look_up in _LOOKUPS.items():
            if found := re.fullmatch(pattern, path):
                return self._look_up(path, look_up, *map(unquote, found.groups()))
        return Answer(404, TEXT, _ROUTES.encode())

    def _look_up(self, path: str, look_up: Callable[..., Any], *name: str) -> Answer:
        if (view := self._status.view) is None:
            url, why = self._elsewhere(path)
            answer = self._json(307 if url else 503, {"error": why})
            return answer._replace(headers=(("Location", url),)) if url else answer
        with view.lock:
            document = look_up(view, *name)
        if document is None:
            return self._json(404, {"error": f"the group knows no {look_up.__name__} {name[0]!r}"})
        return self._json(200, document)

    def _report(self, for_browser: bool) -> Answer:
        from karma_stream.report import render

        if (view := self._status.view) is None:
            # Programs know the copy that learns by this route's status. A browser keeps a link's
            # anchor only through a redirect.
            url, why = self._elsewhere("/report.html")
            if url and for_browser:
                return Answer(307, TEXT, f"{why}\n".encode(), (("Location", url),))
            return _verdict(why)._replace(headers=(("Refresh", f"0; url={url}"),) if url else ())
        with self._drawing:
            if (began := time.monotonic()) >= self._page_expires:
                notes = [note for note in [view.engine.clusterer.choice] if note]
                warning = _warning(self._status.health.unready())
                page = render(
                    view.report, title=self._title, notes=notes, refresh=_REFRESH, warning=warning
                )
                age = max(_REPORT_AGE, _TIMES_DRAWN * (time.monotonic() - began))
                self._page, self._page_expires = page.encode(), time.monotonic() + age
            return Answer(200, "text/html; charset=utf-8", self._page)

    def _elsewhere(self, path: str) -> tuple[str | None, str]:
        """The same route on the copy that learns, if that is known, and a sentence on it."""
        status = self._status
        if why := status.health.unready():
            return None, why
        if status.learner_url == status.url or not BASE_URL.fullmatch(status.learner_url):
            return None, "another copy runs the learner; give each copy its own --external-url"
        url = status.learner_url + quote(path, safe="/%")
        return url, f"another copy runs the learner: {url}"

    def _json(self, status: int, document: dict[str, Any]) -> Answer:
        body = encode({"version": VERSION, "group": self._group} | document)
        return Answer(status, "application/json", body + b"\n")


def _warning(problem: str | None) -> str:
    return f"This may be out of date. The service is not ready: {problem}." if problem else ""


def _verdict(problem: str | None) -> Answer:
    return Answer(503 if problem else 200, TEXT, f"{problem or 'ok'}\n".encode())
