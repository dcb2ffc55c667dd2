"""The HTTP server, and the address at which others find it."""

from __future__ import annotations

import ipaddress
import logging
import socket
import socketserver
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler
from typing import Any

from karma_stream.errors import SettingError
from karma_stream.live.routes import BASE_URL, TEXT, Answer, Routes
from karma_stream.live.service_status import ServiceStatus

log = logging.getLogger(__name__)

DEFAULT_ADDRESS = "127.0.0.1:9464"
# It is stored with an offset, for which brokers allow 4 KiB by default.
_LONGEST_URL = 1000


class WebServer(socketserver.ThreadingTCPServer):
    """Serves on a thread of its own from the moment it is made."""

    allow_reuse_address = True
    daemon_threads = True

    def __init__(self, host: str, port: int, routes: Routes) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)
        self.routes = routes
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("A request from %s failed", client_address, exc_info=True)


class _Handler(BaseHTTPRequestHandler):
    server: WebServer
    timeout = 30

    def do_GET(self) -> None:
        # The base class reads a request's bytes as Latin-1, and curl sends UTF-8 unescaped.
        path = self.path.partition("?")[0].encode("latin-1").decode(errors="replace")
        try:
            answer = self.server.routes.answer(path, self.headers.get("Accept", ""))
        except Exception:
            log.exception("Cannot answer %s", path)
            answer = Answer(500, TEXT, b"see the service's log\n")
        self._send(answer)

    def do_POST(self) -> None:
        self._send(Answer(405, TEXT, b"every route is read-only\n", (("Allow", "GET, HEAD"),)))

    do_HEAD = do_GET
    do_PUT = do_PATCH = do_DELETE = do_POST

    def _send(self, answer: Answer) -> None:
        self.send_response(answer.status)
        self.send_header("Content-Type", answer.content_type)
        self.send_header("Content-Length", str(len(answer.body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        for name, value in answer.headers:
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(answer.body)

    def log_message(self, format: str, *args: Any) -> None:
        pass


def start_web(
    status: ServiceStatus, routes: Routes, address: str | None, external: str | None
) -> WebServer:
    """Listen on `--http`. Without it, a second copy on a machine takes any free port."""
    host, _, port = (address or DEFAULT_ADDRESS).rpartition(":")
    host = host.strip("[]") or "127.0.0.1"
    if not port.isdecimal() or int(port) > 65535:
        raise SettingError(f"--http must be HOST:PORT or PORT, not {address!r}")
    if external and not (BASE_URL.fullmatch(external) and len(external) <= _LONGEST_URL):
        raise SettingError("--external-url must be like https://HOST:PORT/PATH, with no login")
    try:
        server = WebServer(host, int(port), routes)
    except OSError as error:
        if address:
            raise SettingError(f"--http {address}: {error.strerror}") from None
        server = WebServer(host, 0, routes)
    bound = server.server_address[1]
    status.url = external.rstrip("/") if external else _url(_reachable(host), bound)
    log.info("Report, metrics and health are at %s/", _url(host, bound))
    return server


def _url(host: str, port: int) -> str:
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _reachable(host: str) -> str:
    """For a server on every interface, the machine's address: containers' names seldom resolve."""
    if host not in ("0.0.0.0", "::"):
        return host
    name = socket.gethostname()
    with suppress(OSError):
        if not ipaddress.ip_address(address := socket.gethostbyname(name)).is_loopback:
            return address
    return name
