"""Requests to servers that answer slowly, or whose certificates are private."""

import socketserver
import threading
import time
from contextlib import contextmanager, suppress

import pytest

from karma_stream.endpoint import Endpoint, RequestError
from karma_stream.kafka.connection import Connection
from karma_stream.tls import trusting
from tests.messages.web import certified, web_server


@contextmanager
def dripping(start, tls=None):
    """A server that sends `start`, and then a byte now and then for as long as it is let."""

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError):
                peer = tls.wrap_socket(self.request, server_side=True) if tls else self.request
                peer.recv(1 << 16)
                peer.sendall(start)
                while True:
                    peer.sendall(b"x")
                    time.sleep(0.02)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http{'s' * bool(tls)}://127.0.0.1:{server.server_address[1]}"
        server.shutdown()


OK = b"HTTP/1.1 200 OK\r\n"


@pytest.mark.parametrize("is_secure", [False, True])
@pytest.mark.parametrize("start", [OK + b"A: ", OK + b"\r\n", OK + b"Content-Length: 9999\r\n\r\n"])
def test_a_whole_request_has_a_deadline(start, is_secure, tmp_path):
    ca, tls = certified(tmp_path) if is_secure else (None, None)
    with dripping(start, tls) as url, pytest.raises(RequestError, match=r"timed out after 0.3 s"):
        Endpoint(url, "--x", 0.3, ca and trusting(ca)).request()


def test_a_post_is_accepted_by_its_status_alone():
    with dripping(OK + b"\r\n") as url:
        assert Endpoint(url, "--x").send("", b"{}") is None


def test_the_token_server_is_trusted_by_tls_ca(tmp_path):
    ca, tls = certified(tmp_path)
    with web_server(lambda *_: (200, {"access_token": "t"}), tls) as url:
        login = {"sasl_token_url": url, "sasl_username": "me", "sasl_password": "x"}
        config = Connection("127.0.0.1:1", tls_ca=ca, **login).config
        assert config["sasl_oauth_token_provider"].token() == "t"
