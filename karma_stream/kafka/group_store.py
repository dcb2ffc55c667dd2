"""A group's state in Kafka: reading it back, taking it over, and trimming it."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator
from typing import Any

import msgspec
from kafka import TopicPartition, errors

from karma_stream.alerts.alert import Alert
from karma_stream.alerts.kinds import KINDS
from karma_stream.kafka import clients, journal
from karma_stream.kafka.clients import ServiceError
from karma_stream.kafka.connection import Connection
from karma_stream.kafka.journal import Entry, Journal
from karma_stream.kafka.learner_stage import LearnerStage
from karma_stream.kafka.limits import Limits
from karma_stream.kafka.outbox import Outbox, read_alert
from karma_stream.kafka.state_formats import GroupSettings, pack, unpack
from karma_stream.kafka.topics import LEARNER, SETTINGS, Topics, bounds, describe, grow_state
from karma_stream.kafka.transaction import Writer
from karma_stream.pipeline import intake_sections
from karma_stream.pipeline.intake import Intake
from karma_stream.pipeline.windowing import Windowing
from karma_stream.storage.container import as_sections

log = logging.getLogger(__name__)

# Long enough for the broker to abort a dead producer's transaction by itself.
_PATIENCE = 2 * clients.TRANSACTION_TIMEOUT
# The offsets that usually hold the latest settings, their marker and the entry before.
_SETTINGS_SPAN = 4


class WindowsLostError(ServiceError):
    """The learner's snapshot is whole, but the windows since are not."""


class GroupStore:
    """The state and windows topics of one group."""

    def __init__(self, connection: Connection, topics: Topics) -> None:
        self.topics = topics
        self.windows = TopicPartition(topics.windows, 0)
        self.limits = Limits()
        self.admin = clients.admin(connection)
        self._connection = connection
        self._may_delete = True
        self._past: Intake | None = None

    def close(self) -> None:
        """Close the admin client."""
        clients.close(self.admin)

    def settings(self, wait: bool) -> GroupSettings | None:
        """Return the group's settings. Without `wait`, an open transaction counts as nothing."""
        partition = TopicPartition(self.topics.state, SETTINGS)
        first, end = bounds(self.admin, partition, committed=not wait)
        span = _SETTINGS_SPAN
        while True:  # from the end, as the keys' past at the start may be large
            start = max(first, end - span)
            messages = (record.value for record in self._read(partition, start, end))
            if start > first:
                journal.first_entry(messages)  # which may have begun earlier
            if (stored := journal.join(messages)).snapshot or start == first:
                return unpack(stored.snapshot[0], GroupSettings) if stored.snapshot else None
            span *= 2

    def past(self, agreed: GroupSettings) -> Intake:
        """The keys of the model file that the group started from. They are read once."""
        if self._past is None:
            partition = TopicPartition(self.topics.state, SETTINGS)
            records = self._read(partition, *bounds(self.admin, partition, committed=True))
            items = journal.join(journal.first_entry(each.value for each in records)).snapshot
            past = Intake(Windowing.checked(**agreed.windowing), True, agreed.learner["max_keys"])
            intake_sections.restore(as_sections(items), past)
            past.resume()
            self._past = past
        return self._past

    def put_settings(self, writer: Writer, settings: GroupSettings, group: str) -> None:
        """Replace the group's settings. `writer` must have been made before they were read."""
        outbox = Outbox(self.topics, settings.topic, group)
        outbox.entries.append(Entry(SETTINGS, True, [pack(settings)]))
        writer.commit(outbox, {}, None)

    def journal(self, state_partition: int) -> Journal:
        """Read a journal to its very end, waiting for any open transaction to be decided."""
        partition = TopicPartition(self.topics.state, state_partition)
        records = self._read(partition, *bounds(self.admin, partition))
        return journal.join(record.value for record in records)

    def learning(self) -> LearnerStage:
        """Restore the learner as of the last commit."""
        stored = self.journal(LEARNER)
        first, end = bounds(self.admin, self.windows)
        try:
            learning = LearnerStage(
                stored, lambda at, to: self._read(self.windows, at, min(to, end))
            )
            intact = first <= learning.position <= end
        except errors.OffsetOutOfRangeError:
            intact = False
        if intact:
            if learning.lacks_log:
                learning.recall(self._alerts())
            return learning
        if self.journal(LEARNER) != stored:
            raise errors.KafkaTimeoutError("the learner moved on while it was being read")
        raise WindowsLostError(
            f"{self.topics.windows} has lost windows; use a new --group. `karma-stream export` "
            "saves the model as of its last snapshot, for --model"
        )

    def learner_url(self, group: str) -> str:
        """Return where the copy that last learned answers, or "" if it did not say."""
        stored = self.admin.list_group_offsets({group: [self.windows]})[group].get(self.windows)
        return stored.metadata if stored and stored.metadata else ""

    def writer(self, state_partition: int, url: str = "") -> Writer:
        """Connect the writer of a state partition, which fences the one before it."""
        return Writer(self._connection, self.topics, state_partition, self.limits, url)

    def take_over(self, state_partitions: list[int], url: str) -> Writer:
        """Abort what earlier owners left open, which would hold up readers until it timed out."""
        grow_state(self.admin, self.topics, max(state_partitions) + 1)
        listed = self.admin.list_transactions(state_filters=["Ongoing"]).values()
        ongoing = {each.transactional_id for listings in listed for each in listings}
        for partition in state_partitions[1:]:
            if self.topics.transactional_id(partition) in ongoing:
                self.writer(partition).close()
        return self.writer(state_partitions[0], url)

    def trim(self, partition: TopicPartition, offset: int) -> None:
        """Delete a partition's messages before `offset`. A later call makes up for a failure."""
        if not self._may_delete:
            return
        try:
            self.admin.delete_records({partition: offset}, timeout_ms=5_000)
        except errors.KafkaError as error:
            self._may_delete = not isinstance(error, errors.AuthorizationError)
            log.warning("Cannot trim %s, which grows until that works: %s", partition.topic, error)

    def _alerts(self) -> Iterator[Alert]:
        if not describe(self.admin, self.topics.alerts):
            return
        partition = TopicPartition(self.topics.alerts, 0)
        for record in self._read(partition, *bounds(self.admin, partition)):
            if (message := read_alert(record.value)) and message["kind"] in KINDS:
                yield msgspec.convert(message, Alert)

    def _read(self, partition: TopicPartition, start: int, stop: int) -> Iterator[Any]:
        if start >= stop:
            return
        with clients.closing(clients.consumer(self._connection, fetch_max_wait_ms=100)) as reader:
            reader.assign([partition])
            reader.seek(partition, start)
            position, deadline = start, time.monotonic() + _PATIENCE
            # Transaction markers take offsets too, so only the position can tell the end.
            while position < stop:
                records = reader.poll(timeout_ms=20).get(partition, [])
                yield from (record for record in records if record.offset < stop)
                reached = reader.position(partition, timeout_ms=1_000) or position
                if reached > position:
                    position, deadline = reached, time.monotonic() + _PATIENCE
                elif time.monotonic() > deadline:
                    raise errors.KafkaTimeoutError(f"reading {partition.topic} made no progress")
