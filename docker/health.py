"""The image's health check: exit with 0 if the service in this container says it is healthy."""

import os
import sys
from http.client import HTTPConnection

_LOOPBACK = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}


def problem(address: str) -> str | None:
    """What is wrong with the service that listens at HOST:PORT or PORT, if anything."""
    host, _, port = address.rpartition(":")
    host = host.strip("[]")
    try:
        # urllib would send the request to any proxy that the container has for its webhooks.
        connection = HTTPConnection(_LOOPBACK.get(host, host), int(port))
        connection.request("GET", "/healthz")
        answer = connection.getresponse()
        return None if answer.status == 200 else answer.read().decode()
    except (OSError, ValueError) as error:
        return f"No answer at KARMA_STREAM_HTTP={address}: {error}"


if __name__ == "__main__":
    sys.exit(problem(os.environ["KARMA_STREAM_HTTP"]))
