"""A time limit on a whole HTTP request.

A socket's timeout starts again with each byte, so a server that sends slowly never reaches it.
"""

import socket
import ssl
import threading
import urllib.request
from contextlib import suppress
from http.client import HTTPConnection, HTTPResponse
from typing import Any, Self


class Deadline(urllib.request.HTTPSHandler, urllib.request.HTTPHandler):
    """A handler for urllib, which cuts its connections off once `seconds` have passed.

    The time runs within a `with` block. Afterwards `passed` says whether it ran out.
    """

    def __init__(self, seconds: float, tls: ssl.SSLContext | None) -> None:
        super().__init__(context=tls)
        self.passed = False
        self._sockets: list[socket.socket] = []
        self._timer = threading.Timer(seconds, self._cut_off)
        self._timer.daemon = True

    def __enter__(self) -> Self:
        self._timer.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._timer.cancel()
        self._timer.join()
        for each in self._sockets:
            each.close()

    def do_open(self, http_class: Any, req: urllib.request.Request, **options: Any) -> HTTPResponse:
        def connection(*arguments: Any, **keywords: Any) -> HTTPConnection:
            made = http_class(*arguments, **keywords)
            vars(made)["_create_connection"] = self._connect
            return made

        return super().do_open(connection, req, **options)

    def _connect(self, *arguments: Any) -> socket.socket:
        made = socket.create_connection(*arguments)
        self._sockets.append(made.dup())  # TLS takes the original away
        if self.passed:
            self._cut_off()
        return made

    def _cut_off(self) -> None:
        self.passed = True
        for each in self._sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
