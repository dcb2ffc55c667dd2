"""The one commit sequence: input offsets, outputs and state, all or none."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

from kafka import KafkaProducer, OffsetAndMetadata, TopicPartition, errors
from kafka.partitioner import murmur2

from karma_stream.kafka import clients, journal
from karma_stream.kafka.connection import Connection
from karma_stream.kafka.limits import Limits
from karma_stream.kafka.outbox import Outbox
from karma_stream.kafka.topics import Topics

# The client would buffer a snapshot of any size.
_MOST_PENDING = 8 << 20
# The client can wait for ever on a broker that has died, where a new client finds its successor.
_STEP_SECONDS = 20


class Writer:
    """A transactional producer. Making one aborts whatever its namesake left open.

    `url` is stored with each offset, and tells others where the copy that reads there answers.
    """

    def __init__(
        self,
        connection: Connection,
        topics: Topics,
        state_partition: int,
        limits: Limits | None = None,
        url: str = "",
    ) -> None:
        self._state, self._limits, self._url = topics.state, limits or Limits(), url
        self._producer: KafkaProducer = clients.producer(
            connection,
            transactional_id=topics.transactional_id(state_partition),
            transaction_timeout_ms=clients.TRANSACTION_TIMEOUT * 1000,
            linger_ms=1000,  # a commit flushes
            batch_size=self._limits.batch,
        )
        self._pending: list[tuple[str, Any]] = []
        self._pending_bytes = 0
        try:
            self._producer.init_transactions()
        except BaseException:
            self.close()
            raise

    def commit(
        self, outbox: Outbox, positions: Mapping[TopicPartition, int], member: Any
    ) -> dict[int, int]:
        """Commit, and return the offset at which each snapshot starts, by state partition.

        `member` is the consumer's group metadata: the broker refuses the offsets, and with them
        the transaction, if the group has moved on since. After any error the outcome is unknown,
        so the writer and all state in memory must be thrown away.
        """
        try:
            return self._commit(outbox, positions, member)
        except errors.KafkaError:
            # Left open, the transaction would hold up every reader until it timed out.
            with suppress(errors.KafkaError):
                clients.within(3, self._producer.abort_transaction)
            raise

    def close(self) -> None:
        """Close the producer."""
        clients.close(self._producer)

    def _commit(
        self, outbox: Outbox, positions: Mapping[TopicPartition, int], member: Any
    ) -> dict[int, int]:
        self._producer.begin_transaction()
        self._send(outbox.messages)
        snapshots = {}
        for entry in outbox.entries:
            parts = journal.split(entry, self._limits.room(self._state))
            first = self._send((self._state, entry.partition, None, part) for part in parts)
            if entry.snapshot:
                snapshots[entry.partition] = first
        self._flush()
        if positions:
            offsets = {each: OffsetAndMetadata(at, self._url, -1) for each, at in positions.items()}
            _step(lambda: self._producer.send_offsets_to_transaction(offsets, member))
        _step(self._producer.commit_transaction)
        return {partition: first.get().offset for partition, first in snapshots.items()}

    def _send(self, messages: Iterable[tuple[str, int | None, bytes | None, bytes]]) -> Any:
        first, counts = None, {}
        for topic, partition, key, value in messages:
            if partition is None and key is not None:
                if topic not in counts:
                    counts[topic] = len(self._producer.partitions_for(topic))
                partition = _hash(key) % counts[topic]
            sent = self._producer.send(topic, value, key, partition=partition)
            first = first or sent
            self._pending.append((topic, sent))
            self._pending_bytes += len(value)
            if self._pending_bytes > _MOST_PENDING:
                self._flush()
        return first

    def _flush(self) -> None:
        # `flush` gives up early if a batch had to be split, and returns normally if sends failed.
        # Only the sends themselves tell how they ended.
        with suppress(errors.UnknownError):
            _step(self._producer.flush)
        for topic, sent in self._pending:
            if not sent.succeeded():
                _confirm(topic, sent)
        self._pending, self._pending_bytes = [], 0


def _confirm(topic: str, sent: Any) -> None:
    try:
        sent.get(_STEP_SECONDS)
    except errors.KafkaError as error:
        raise errors.KafkaError(f"writing to {topic}", error) from None


def _step(call: Callable[[], None]) -> None:
    clients.within(_STEP_SECONDS, call)


@lru_cache(maxsize=1 << 14)
def _hash(key: bytes) -> int:
    """Kafka's usual hash, which the client would work out in Python for every message."""
    return murmur2(key) & 0x7FFFFFFF
