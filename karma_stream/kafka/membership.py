"""One copy's place in the consumer group."""

from __future__ import annotations

import time
from typing import Any

from kafka import ConsumerRebalanceListener, KafkaConsumer, TopicPartition

# A transaction gathers input for this long, or for the longer time while there is a backlog.
_GATHER = 0.04
_GATHER_BACKLOG = 0.3
_BACKLOG = 5_000
_MOST_RECORDS = 20_000
# A join that completes between two polls is thrown away, so idle polls are long.
_IDLE_POLL_MS = 500


class Membership(ConsumerRebalanceListener):
    """Notes rebalances for the main loop. The callbacks run on the client's thread, within `poll`.

    `member` is the group metadata as of the last assignment, or None during a rebalance. It is
    kept because an evicted consumer's own metadata has no generation, and the broker accepts
    offsets without a generation from anyone.
    """

    def __init__(self, consumer: KafkaConsumer, topics: list[str]) -> None:
        self.member: Any = None
        self.changed = False
        self._consumer = consumer
        # A member that joins before it knows the topics shares out nothing, and seems ready.
        for topic in topics:
            consumer.partitions_for_topic(topic)
        consumer.subscribe(topics, listener=self)

    def on_partitions_revoked(self, revoked: Any) -> None:
        self.member = None

    def on_partitions_lost(self, lost: Any) -> None:
        self.member = None

    def on_partitions_assigned(self, assigned: Any) -> None:
        # Hold each partition until its state is restored. Any position will do meanwhile: it
        # stops the client from waiting on a dead copy's open transaction for the real one.
        for partition in assigned:
            self._consumer.seek(partition, 0)
            self._consumer.pause(partition)
        self.member, self.changed = self._consumer.group_metadata(), True

    def gather(self) -> dict[TopicPartition, list[Any]]:
        """Return records for one transaction; none if the group rebalanced meanwhile."""
        gathered = self._consumer.poll(timeout_ms=_IDLE_POLL_MS)
        start, count = time.monotonic(), sum(map(len, gathered.values()))
        while 0 < count < _MOST_RECORDS and self._stable():
            limit = _GATHER_BACKLOG if sum(map(self.lag, gathered)) > _BACKLOG else _GATHER
            left = start + limit - time.monotonic()
            if left <= 0:
                break
            polled = self._consumer.poll(timeout_ms=1000 * min(left, _GATHER))
            for partition, records in polled.items():
                gathered.setdefault(partition, []).extend(records)
                count += len(records)
        return gathered if self._stable() else {}

    def position(self, partition: TopicPartition) -> int:
        """Return the offset after all that was gathered, which passes markers of transactions."""
        return self._consumer.position(partition, timeout_ms=0) or 0

    def lag(self, partition: TopicPartition) -> int:
        """Return how far the consumer was behind at its last fetch, in offsets."""
        end = self._consumer.highwater(partition)
        position = self._consumer.position(partition, timeout_ms=0)
        return 0 if end is None or position is None else max(0, end - position)

    def _stable(self) -> bool:
        return self.member is not None and not self.changed
