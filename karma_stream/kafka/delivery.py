"""Carry the alerts topic to one receiver.

Each receiver is a consumer group of its own, whose offset moves only once an alert is accepted.
A slow receiver therefore holds up nothing else, and a restart loses nothing.
"""

from __future__ import annotations

import logging
import threading
from typing import Any

from kafka import KafkaConsumer, OffsetAndMetadata, TopicPartition

from karma_stream.kafka import clients
from karma_stream.kafka.membership import Membership
from karma_stream.kafka.outbox import read_alert
from karma_stream.kafka.replica_status import ReplicaStatus
from karma_stream.kafka.serve_options import ServeOptions
from karma_stream.kafka.topics import Topics
from karma_stream.live.alert_feed import AlertFeed, Delivered
from karma_stream.live.delivery_threads import DeliveryThread, MakeReceiver, receivers

log = logging.getLogger(__name__)

_PATIENCE = 1000 * clients.TIMEOUT  # milliseconds


def deliveries(
    settings: ServeOptions, status: ReplicaStatus, stop: threading.Event
) -> list[Delivery]:
    """Return one for each receiver that the options name."""
    makers = receivers(settings, status, lambda at: status.agreed.will_resolve(at))
    return [Delivery(name, make, settings, status, stop) for name, make in makers.items()]


class Delivery(DeliveryThread):
    """Of all copies that have this receiver, the one with the alerts' partition delivers."""

    def __init__(
        self,
        name: str,
        make: MakeReceiver,
        settings: ServeOptions,
        status: ReplicaStatus,
        stop: threading.Event,
    ) -> None:
        super().__init__(name, make, status, stop)
        self._settings, self._status = settings, status
        self._partition = TopicPartition(Topics.of(settings.group).alerts, 0)

    def follow(self) -> None:
        settings, feed = self._settings, None
        group, timeout = f"{settings.group}.{self.name}", settings.session_timeout
        consumer = clients.member(settings.connection, group, timeout, auto_offset_reset="earliest")
        with clients.closing(consumer):
            membership = Membership(consumer, [self._partition.topic])
            while not self.stopping.is_set():
                records = membership.gather().get(self._partition, [])
                if membership.member is None:
                    feed = None
                elif membership.changed:
                    membership.changed, ours = False, self._partition in consumer.assignment()
                    feed = self._take_over(consumer) if ours else None
                elif feed:
                    self._take(consumer, feed, records)
                    feed.deliver(self.stopping)

    def _take_over(self, consumer: KafkaConsumer) -> AlertFeed:
        """Feed a new receiver from where the last one left off."""
        partition = self._partition

        def commit(place: Delivered) -> None:
            consumer.commit({partition: OffsetAndMetadata(*place, -1)}, timeout_ms=_PATIENCE)

        stored = consumer.committed(partition, True, timeout_ms=_PATIENCE)
        first = consumer.beginning_offsets([partition], _PATIENCE)[partition]
        end = consumer.end_offsets([partition], _PATIENCE)[partition]
        place = stored and Delivered(stored.offset, stored.metadata)
        feed = AlertFeed(self.make_receiver(), first, end, place, commit)
        consumer.seek(partition, feed.position)
        consumer.resume(partition)
        return feed

    def _take(self, consumer: KafkaConsumer, feed: AlertFeed, records: list[Any]) -> None:
        notify = self._settings.notify or self._status.agreed.notify
        for record in records:
            if (alert := read_alert(record.value)) is None:
                log.error("Skipping a message in the alerts topic that is not an alert")
            else:
                feed.take(record.offset, record.timestamp / 1000, alert, notify)
        feed.position = consumer.position(self._partition, timeout_ms=0) or feed.position
        (consumer.pause if feed.receiver.full else consumer.resume)(self._partition)
