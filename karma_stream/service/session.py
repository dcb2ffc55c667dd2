"""One connected life of a copy: take partitions, restore their state, then read and commit.

Any error ends the session, and with it all state in memory. The next starts from Kafka.
"""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Mapping
from typing import Any

from kafka import TopicPartition

from karma_stream.io.messages.decoder import Decoder
from karma_stream.service import clients
from karma_stream.service.formats import GroupSettings
from karma_stream.service.intake import Intake
from karma_stream.service.learning import Learning
from karma_stream.service.membership import Membership
from karma_stream.service.outbox import Outbox
from karma_stream.service.settings import Settings
from karma_stream.service.status import Status
from karma_stream.service.store import Store
from karma_stream.service.topics import BUFFERS, LEARNER, bounds, ends, grow_state, topic_id
from karma_stream.service.transaction import Writer

log = logging.getLogger(__name__)

_PROBE_EVERY = 2.0
# Beyond this many offsets of backlog, the learner's copy stops adding to it.
_MOST_LEARNER_LAG = 64


class Session:
    """The main loop."""

    def __init__(
        self,
        settings: Settings,
        agreed: GroupSettings,
        store: Store,
        decoder: Decoder,
        status: Status,
    ) -> None:
        self._settings, self._agreed, self._store = settings, agreed, store
        self._decoder, self._status = decoder, status
        self._intakes: dict[TopicPartition, Intake] = {}
        self._learning: Learning | None = None
        self._writer: Writer | None = None
        self._next_probe = 0.0
        self._consumer = clients.member(
            settings.connection, settings.group, settings.session_timeout
        )
        self._membership = Membership(self._consumer, [settings.topic, store.topics.windows])

    def run(self, stop: threading.Event) -> None:
        """Work until `stop` is set."""
        while not stop.is_set():
            gathered = self._membership.gather()
            if self._membership.member is None:
                self._status.set_state("joining the group")
            elif self._membership.changed:
                self._membership.changed = False
                self._adopt()
            else:
                self._process(gathered, stop)
                self._probe()
        # With a fresh snapshot, a new release need not replay the old one's decisions.
        learning = self._learning
        current = self._membership.member and not self._membership.changed
        if current and learning and learning.position > learning.snapshot_position:
            outbox = self._outbox()
            learning.snapshot(outbox)
            self._commit(outbox, {self._store.windows: learning.position})

    def close(self) -> None:
        """Leave the group, so that its other copies take over at once."""
        self._status.show(None, {})
        if self._writer:
            self._writer.close()
        clients.close(self._consumer)

    def _process(self, gathered: dict[TopicPartition, list[Any]], stop: threading.Event) -> None:
        while gathered and not stop.is_set():
            outbox, positions = self._outbox(), {}
            for partition, records in list(gathered.items()):
                stage = self._intakes.get(partition) or self._learning
                assert stage is not None
                with self._status.timing("learning" if stage is self._learning else "intake"):
                    del records[: stage.consume(records, outbox)]
                positions[partition] = stage.position
                if not records:
                    del gathered[partition]
                if outbox.full():
                    break
            self._commit(outbox, positions)
        if self._learning and self._intakes:
            behind = self._membership.lag(self._store.windows) > _MOST_LEARNER_LAG
            (self._consumer.pause if behind else self._consumer.resume)(*self._intakes)

    def _commit(self, outbox: Outbox, positions: Mapping[TopicPartition, int]) -> None:
        assert self._writer is not None
        with self._status.waiting():
            snapshots = self._writer.commit(outbox, positions, self._membership.member)
            for partition, offset in snapshots.items():
                self._store.trim(TopicPartition(self._store.topics.state, partition), offset)
            if self._learning and LEARNER in snapshots:
                self._store.trim(self._store.windows, self._learning.snapshot_position)
        self._status.committed(outbox)

    def _probe(self) -> None:
        """Ask the broker for the lag. `poll` would not notice that the broker is gone."""
        self._status.set_state("running")
        if time.monotonic() < self._next_probe:
            return
        partitions = [*self._intakes, *([self._store.windows] if self._learning else [])]
        with self._status.waiting():
            latest = ends(self._store.admin, partitions or [self._store.windows])
        lags = {
            each: max(0, latest[each] - (self._consumer.position(each, timeout_ms=0) or 0))
            for each in partitions
        }
        self._status.show(self._learning, self._intakes, lags)
        self._next_probe = time.monotonic() + _PROBE_EVERY

    def _adopt(self) -> None:
        """Take over the partitions that the group has just given this copy."""
        self._status.set_state("restoring state")
        store, assigned = self._store, self._consumer.assignment()
        inputs = sorted(each for each in assigned if each.topic == self._settings.topic)
        learns = store.windows in assigned
        self._fence([LEARNER] * learns + [BUFFERS + each.partition for each in inputs])

        # State in memory is still good if nobody has committed past it.
        kept, self._intakes = self._intakes, {}
        for each in inputs:
            committed, intake = self._committed(each), kept.pop(each, None)
            if intake is None or intake.position != committed:
                intake = self._restore(each, committed)
            self._intakes[each] = intake
            self._start(each, intake)
        if not learns:
            self._learning = None
        elif not self._learning or self._learning.position != self._committed(store.windows):
            self._learning = store.learning()
            self._status.resume_report(self._learning)
        if self._learning:
            self._consumer.seek(store.windows, self._learning.position)
            self._consumer.resume(store.windows)

        self._next_probe = 0.0
        self._probe()
        log.info(
            "Reading %s partitions %s%s",
            self._settings.topic,
            [each.partition for each in inputs],
            f" and learning, from window {self._learning.learner.n_windows:,}"
            if self._learning
            else "; another copy is learning",
        )

    def _fence(self, state_partitions: list[int]) -> None:
        """Abort what earlier owners left open, which would hold up readers until it timed out."""
        connection, topics, admin = self._settings.connection, self._store.topics, self._store.admin
        if self._writer:
            self._writer.close()
            self._writer = None
        if not state_partitions:
            return
        grow_state(admin, topics, max(state_partitions) + 1)
        listed = admin.list_transactions(state_filters=["Ongoing"]).values()
        ongoing = {each.transactional_id for listings in listed for each in listings}
        for partition in state_partitions[1:]:
            if topics.transactional_id(partition) in ongoing:
                Writer(connection, topics, partition).close()
        self._writer = Writer(connection, topics, state_partitions[0])

    def _restore(self, partition: TopicPartition, committed: int | None) -> Intake:
        journal = self._store.journal(BUFFERS + partition.partition)
        windowing, watch = self._agreed.windowing, self._agreed.learner["watch"]
        intake = Intake(partition.partition, self._decoder, windowing, journal, watch)
        # The group's offset wins, as an operator may have moved it. The journal outlives it.
        if committed is not None:
            intake.position = committed
        elif topic_id(self._store.admin, partition.topic) != self._agreed.topic_id:
            intake.position = -1  # deleting the topic deleted its offsets, and ours mean nothing
        elif intake.position < 0:
            intake.position = self._agreed.start.get(partition.partition, -1)
        return intake

    def _start(self, partition: TopicPartition, intake: Intake) -> None:
        first, end = bounds(self._store.admin, partition)
        if intake.position > end:
            log.warning("%s-%d has shrunk; reading it from the start", *partition)
            intake.position = first
        elif intake.position < 0:
            intake.position = first
        elif intake.position < first:
            log.warning("%s-%d lost messages to retention before they were read", *partition)
            outbox = self._outbox()
            intake.skip_to(first, outbox)
            self._commit(outbox, {partition: first})
        self._consumer.seek(partition, intake.position)
        self._consumer.resume(partition)

    def _committed(self, partition: TopicPartition) -> int | None:
        return self._consumer.committed(partition, timeout_ms=1000 * clients.TIMEOUT)

    def _outbox(self) -> Outbox:
        return Outbox(self._store.topics, self._settings.topic, self._settings.group)
