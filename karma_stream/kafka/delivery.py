"""Carry the alerts topic to one receiver.

Each receiver is a consumer group of its own, whose offset moves only once an alert is accepted.
A slow receiver therefore holds up nothing else, and a restart loses nothing.
"""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable
from typing import Any

from kafka import KafkaConsumer, OffsetAndMetadata, TopicPartition

from karma_stream.endpoint import Endpoint
from karma_stream.kafka import clients
from karma_stream.kafka.membership import Membership
from karma_stream.kafka.outbox import read_alert
from karma_stream.kafka.replica_status import ReplicaStatus
from karma_stream.kafka.serve_options import ServeOptions
from karma_stream.kafka.state_formats import Bookmark
from karma_stream.kafka.topics import Topics
from karma_stream.live import alertmanager
from karma_stream.live.receiver import NEWS_FOR, Address, Raised, Receiver, is_wanted
from karma_stream.live.webhook import Webhook

log = logging.getLogger(__name__)

# Seconds of posting between polls, which let the group rebalance.
_POSTING = 5.0
# One instance that hangs delays the others by this many seconds.
_INSTANCE_TIMEOUT = 5


def deliveries(
    settings: ServeOptions, status: ReplicaStatus, stop: threading.Event
) -> list[Delivery]:
    """Return one for each receiver that the options name."""

    def report() -> str:
        return f"{status.url}/report.html"

    makers: dict[str, Callable[[], Receiver]] = {}
    if settings.webhook:
        hook = Address("webhook", Endpoint(settings.webhook, "--webhook"), "", status)
        makers["webhook"] = lambda: Webhook(hook, report())
    if settings.alertmanager:
        urls = (Endpoint(url, "--alertmanager", _INSTANCE_TIMEOUT) for url in settings.alertmanager)
        instances = [Address("alertmanager", url, alertmanager.PATH, status) for url in urls]
        makers["alertmanager"] = lambda: alertmanager.Alertmanager(
            instances, report(), lambda at: status.agreed.will_resolve(at)
        )
    return [Delivery(name, make, settings, status, stop) for name, make in makers.items()]


class Delivery(threading.Thread):
    """Of all copies that have this receiver, the one with the alerts' partition delivers."""

    def __init__(
        self,
        name: str,
        make: Callable[[], Receiver],
        settings: ServeOptions,
        status: ReplicaStatus,
        stop: threading.Event,
    ) -> None:
        super().__init__(name=name, daemon=True)
        self._make, self._settings, self._status, self._stopping = make, settings, status, stop
        self._partition = TopicPartition(Topics.of(settings.group).alerts, 0)
        for result in ("delivered", "failed", "refused"):
            status.metrics.deliveries.labels(
                name, result
            )  # a rule cannot see a counter's first value rise

    def run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._follow()
            except Exception as error:  # nothing may end delivery for good
                text = "Restarting the %s: %r"
                self._status.health.say(self.name, logging.WARNING, text, self.name, error)
                self._stopping.wait(1)

    def _follow(self) -> None:
        settings, reader = self._settings, None
        group, timeout = f"{settings.group}.{self.name}", settings.session_timeout
        consumer = clients.member(settings.connection, group, timeout, auto_offset_reset="earliest")
        with clients.closing(consumer):
            membership = Membership(consumer, [self._partition.topic])
            while not self._stopping.is_set():
                records = membership.gather().get(self._partition, [])
                if membership.member is None:
                    reader = None
                elif membership.changed:
                    membership.changed, ours = False, self._partition in consumer.assignment()
                    reader = _AlertFeed(consumer, self._partition, self._make()) if ours else None
                elif reader:
                    reader.take(records, settings.notify or self._status.agreed.notify)
                    reader.deliver(self._stopping)


class _AlertFeed:
    """Feeds a receiver from where the last one left off, and commits how far it has come."""

    def __init__(
        self, consumer: KafkaConsumer, partition: TopicPartition, receiver: Receiver
    ) -> None:
        self._consumer, self._partition, self._receiver = consumer, partition, receiver
        patience = 1000 * clients.TIMEOUT
        self._committed = stored = consumer.committed(partition, True, timeout_ms=patience)
        first = consumer.beginning_offsets([partition], patience)[partition]
        self._end = consumer.end_offsets([partition], patience)[partition]
        if stored is None or stored.offset > self._end:
            self._delivered, self._bookmark = first, Bookmark(first, time.time() - NEWS_FOR)
        else:
            self._delivered = stored.offset
            self._bookmark = Bookmark.read(stored.metadata) or Bookmark(stored.offset)
        self._position = max(first, min(self._bookmark.needed, self._delivered))
        consumer.seek(partition, self._position)
        consumer.resume(partition)

    def take(self, records: list[Any], notify: str) -> None:
        for record in records:
            alert, written = read_alert(record.value), record.timestamp / 1000
            if alert is None:
                log.error("Skipping a message in the alerts topic that is not an alert")
            elif is_wanted(alert, notify):
                news = record.offset >= self._delivered and written >= self._bookmark.since
                self._receiver.take(Raised(record.offset, written, alert, news))
        self._position = self._consumer.position(self._partition, timeout_ms=0) or self._position
        (self._consumer.pause if self._receiver.full else self._consumer.resume)(self._partition)

    def deliver(self, stop: threading.Event) -> None:
        deadline, more = time.monotonic() + _POSTING, True
        while more and time.monotonic() < deadline and not stop.is_set():
            more = self._receiver.post(self._position >= self._end)
            self._commit()

    def _commit(self) -> None:
        waiting = int(min(self._receiver.undelivered, self._position))
        self._delivered = max(self._delivered, waiting)
        self._bookmark.needed = int(min(self._receiver.needed, waiting))
        stored = OffsetAndMetadata(self._delivered, self._bookmark.write(), -1)
        if stored != self._committed:
            self._consumer.commit({self._partition: stored}, timeout_ms=1000 * clients.TIMEOUT)
            self._committed = stored
