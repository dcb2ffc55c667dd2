"""The HTTP routes: metrics, health and the live report."""

from __future__ import annotations

import logging
import socket
import socketserver
import threading
import time
from http.server import BaseHTTPRequestHandler
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from karma_stream.errors import SettingError
from karma_stream.service.status import Status

log = logging.getLogger(__name__)

DEFAULT_ADDRESS = "127.0.0.1:9464"
# Drawing the report competes with the main loop, so a page is reused for a while.
_REPORT_AGE = 5.0
_TEXT = "text/plain; charset=utf-8"


class WebServer(socketserver.ThreadingTCPServer):
    """Serves on a thread of its own from the moment it is made."""

    allow_reuse_address = True
    daemon_threads = True

    def __init__(self, host: str, port: int, status: Status, title: str) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)
        self._status, self._title = status, title
        self._drawing = threading.Lock()
        self._page, self._page_expires = b"", 0.0
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def answer(self, path: str) -> tuple[int, str, bytes]:
        """Return the status, content type and body for a path."""
        status = self._status
        if path == "/metrics":
            return 200, CONTENT_TYPE_LATEST, generate_latest(status.registry)
        if path == "/healthz":
            return _verdict("the main loop has stalled" if status.stalled() else None)
        if path == "/readyz":
            return _verdict(status.unready())
        if path in ("/", "/report.html"):
            return self._report()
        return 404, _TEXT, b"Try /report.html, /metrics, /healthz or /readyz\n"

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("A request from %s failed", client_address, exc_info=True)

    def _report(self) -> tuple[int, str, bytes]:
        from karma_stream.report import render

        learning = self._status.learning
        if learning is None:
            elsewhere = "another copy runs the learner; its karma_learner metric is 1"
            return _verdict(self._status.unready() or elsewhere)
        with self._drawing:
            if time.monotonic() >= self._page_expires:
                notes = [note for note in [learning.learner.choice] if note]
                page = render(learning.history, title=self._title, notes=notes, refresh=30)
                self._page, self._page_expires = page.encode(), time.monotonic() + _REPORT_AGE
            return 200, "text/html; charset=utf-8", self._page


class _Handler(BaseHTTPRequestHandler):
    server: WebServer
    timeout = 30

    def do_GET(self) -> None:
        try:
            code, kind, body = self.server.answer(self.path.partition("?")[0])
        except Exception:
            log.exception("Cannot answer %s", self.path)
            code, kind, body = 500, _TEXT, b"see the service's log\n"
        self.send_response(code)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        pass


def start_web(address: str | None, status: Status, title: str) -> WebServer:
    """Listen on `address`. Without one, a second copy on a machine takes any free port."""
    host, _, port = (address or DEFAULT_ADDRESS).rpartition(":")
    host = host.strip("[]") or "127.0.0.1"
    if not port.isdecimal() or int(port) > 65535:
        raise SettingError(f"--http must be HOST:PORT or PORT, not {address!r}")
    try:
        server = WebServer(host, int(port), status, title)
    except OSError as error:
        if address:
            raise SettingError(f"--http {address}: {error.strerror}") from None
        server = WebServer(host, 0, status, title)
    shown = f"[{host}]" if ":" in host else host
    log.info("Report, metrics and health are at http://%s:%d/", shown, server.server_address[1])
    return server


def _verdict(problem: str | None) -> tuple[int, str, bytes]:
    return 503 if problem else 200, _TEXT, f"{problem or 'ok'}\n".encode()
