"""Samples and windows to a topic, as the JSON that the service reads."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import msgspec
import numpy as np
from kafka import errors

from karma_stream.kafka import clients
from karma_stream.kafka.connection import Connection
from karma_stream.kafka.limits import Limits
from karma_stream.kafka.topics import check_name, describe
from karma_stream.windows.window import Window

# The client would buffer a whole file.
_MOST_PENDING = 5_000


def send(connection: Connection, topic: str, records: Iterable[Any], rate: float | None) -> int:
    """Send each window or sample, at most `rate` a second, and return how many were stored."""
    check_name("--topic", topic)
    with clients.no_retries():
        limits = _prepare(connection, topic)
        with clients.closing(clients.producer(connection, limits.batch)) as producer:
            pending: deque[Any] = deque()
            count, start = 0, time.monotonic()
            try:
                for record in records:
                    if rate and (early := start + count / rate - time.monotonic()) > 0.001:
                        time.sleep(early)
                    # The key keeps a series in one partition, even a series that has no name.
                    key = b"series" if record.key is None else str(record.key).encode()
                    pending.append(producer.send(topic, _encode(record), key))
                    count += 1
                    if len(pending) > _MOST_PENDING:
                        _confirm(pending.popleft())
            finally:
                for sent in pending:
                    _confirm(sent)
    return count


def _confirm(sent: Any) -> None:
    if not sent.succeeded():
        sent.get()


def _encode(record: Any) -> bytes:
    body = {"key": record.key, "time": record.time}
    if isinstance(record, Window):
        body["series"] = np.asarray(record.series).tolist()
    else:
        body["value"] = float(record.value)
    return msgspec.json.encode(body)


def _prepare(connection: Connection, topic: str) -> Limits:
    with clients.closing(clients.admin(connection)) as admin:
        if not describe(admin, topic):
            with suppress(errors.TopicAlreadyExistsError):
                admin.create_topics([topic])
            admin.wait_for_topics([topic])
        return Limits.of(admin, [topic])
