"""One connected life of a copy: take partitions, restore their state, then read and commit.

Any error ends the session, and with it all state in memory. The next starts from Kafka.
"""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Mapping
from dataclasses import astuple
from functools import partial
from typing import Any

from kafka import TopicPartition, errors

from karma_stream.formats.messages.decoder import Decoder
from karma_stream.kafka import clients, resuming_offsets
from karma_stream.kafka.group_store import GroupStore
from karma_stream.kafka.learner_stage import LearnerStage
from karma_stream.kafka.membership import Membership
from karma_stream.kafka.outbox import Outbox
from karma_stream.kafka.partition_stage import PartitionStage
from karma_stream.kafka.replica_status import ReplicaStatus
from karma_stream.kafka.serve_options import ServeOptions
from karma_stream.kafka.state_formats import TopicIds
from karma_stream.kafka.topics import BUFFERS, LEARNER, SETTINGS, ends, identify
from karma_stream.kafka.transaction import Writer

log = logging.getLogger(__name__)

_PROBE_EVERY = 2.0
# Beyond this many offsets of backlog, the learner's copy stops adding to it.
_MOST_LEARNER_LAG = 64


class Session:
    """The main loop."""

    def __init__(
        self, settings: ServeOptions, store: GroupStore, decoder: Decoder, status: ReplicaStatus
    ) -> None:
        self._settings, self._store = settings, store
        self._decoder, self._status = decoder, status
        self._intakes: dict[TopicPartition, PartitionStage] = {}
        self._learning: LearnerStage | None = None
        self._writer: Writer | None = None
        self._next_probe, self._settings_end = 0.0, -1
        self._topics = identify(store.admin, [settings.topic, *astuple(store.topics)])
        self._topic_ids = TopicIds(
            *(self._topics[n].id for n in (settings.topic, store.topics.state))
        )
        self._consumer = clients.member(
            settings.connection, settings.group, settings.session_timeout
        )
        self._membership = Membership(self._consumer, [settings.topic, store.topics.windows])

    def run(self, stop: threading.Event) -> None:
        """Work until `stop` is set."""
        while not stop.is_set():
            gathered = self._membership.gather()
            if self._membership.member is None:
                self._status.health.set_state("joining the group")
            elif self._membership.changed:
                self._membership.changed = False
                self._adopt()
            else:
                self._process(gathered, stop)
                if time.monotonic() >= self._next_probe:
                    self._probe()
                self._status.health.set_state("running")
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
        stages = self._stages()
        reached = {each: self._membership.position(each) for each in stages}
        # An offset left before a marker would count as lag, and as lost input once it expired.
        gathered = {each: [] for each in stages if reached[each] > stages[each].position} | gathered
        if gathered:
            self._check_topics()
        while gathered and not stop.is_set():
            outbox, offsets = self._outbox(), {}
            for partition, records in list(gathered.items()):
                stage = stages[partition]
                with self._status.metrics.timing(
                    "learning" if stage is self._learning else "intake"
                ):
                    del records[: stage.consume(records, outbox, reached[partition])]
                offsets[partition] = stage.position
                if not records:
                    del gathered[partition]
                if outbox.full():
                    break
            self._commit(outbox, offsets)
        if self._learning and self._intakes:
            behind = self._membership.lag(self._store.windows) > _MOST_LEARNER_LAG
            (self._consumer.pause if behind else self._consumer.resume)(*self._intakes)

    def _stages(self) -> dict[TopicPartition, PartitionStage | LearnerStage]:
        learning = {self._store.windows: self._learning} if self._learning else {}
        return {**self._intakes, **learning}

    def _check_topics(self) -> None:
        """The clients would go on at their old offsets in a new topic of the same name.

        They are also slow to see new partitions, whose keys would seem silent meanwhile.
        """
        with self._status.health.waiting():
            found = identify(self._store.admin, list(self._topics))
        for name, known in self._topics.items():
            if found[name].id != known.id:
                raise errors.KafkaError(f"topic {name} has been deleted")
            if name == self._settings.topic and found[name].partitions > known.partitions:
                raise errors.KafkaError(f"topic {name} has new partitions")

    def _commit(self, outbox: Outbox, offsets: Mapping[TopicPartition, int]) -> None:
        assert self._writer is not None
        with self._status.health.waiting():
            snapshots = self._writer.commit(outbox, offsets, self._membership.member)
            for partition, offset in snapshots.items():
                self._store.trim(TopicPartition(self._store.topics.state, partition), offset)
            if self._learning and LEARNER in snapshots:
                self._store.trim(self._store.windows, self._learning.snapshot_position)
        self._status.committed(outbox)

    def _probe(self) -> None:
        """Ask the broker for the lag. `poll` would not notice that the broker is gone."""
        self._check_topics()
        stages, settings = self._stages(), TopicPartition(self._store.topics.state, SETTINGS)
        with self._status.health.waiting():
            latest = ends(self._store.admin, [*stages, settings])
            learner = "" if self._learning else self._store.learner_url(self._settings.group)
        if latest[settings] != self._settings_end:
            self._settings_end = latest[settings]
            self._follow_settings()
        lags = {each: max(0, latest[each] - stage.position) for each, stage in stages.items()}
        unread = (each for each in stages.keys() - self._consumer.paused() if lags[each])
        self._status.health.stalls.note(
            {"{}-{}".format(*each): stages[each].position for each in unread}
        )
        self._status.learner_url = learner
        self._status.show(self._learning, self._intakes, lags)
        self._next_probe = time.monotonic() + _PROBE_EVERY

    def _follow_settings(self) -> None:
        """Any copy may have changed them as it started, and `name` at any time."""
        agreed = self._status.agreed = self._store.settings(wait=False) or self._status.agreed
        for stage in self._intakes.values():
            stage.tune(agreed.tuning())
        outbox = self._outbox()
        if self._learning and self._learning.adjust(agreed, outbox):
            self._commit(outbox, {self._store.windows: self._learning.position})
            log.info("The new settings hold from window %d", self._learning.engine.clusterer.count)

    def _adopt(self) -> None:
        """Take over the partitions that the group has just given this copy."""
        self._status.health.set_state("restoring state")
        store, assigned = self._store, self._consumer.assignment()
        inputs = sorted(each for each in assigned if each.topic == self._settings.topic)
        learns = store.windows in assigned
        self._fence([LEARNER] * learns + [BUFFERS + each.partition for each in inputs])

        # State in memory is still good if nobody has committed past it.
        kept, self._intakes, outbox = self._intakes, {}, self._outbox()
        for each in inputs:
            committed, intake = self._committed(each), kept.pop(each, None)
            if intake is None or intake.position != committed:
                intake = self._restore(each)
            offset = resuming_offsets.choose(
                intake, committed, self._topic_ids, self._status.agreed
            )
            offset = resuming_offsets.clamp(store.admin, each, offset, outbox)
            intake.tune(self._status.agreed.tuning())
            intake.start_at(offset, self._topic_ids, outbox)
            self._intakes[each] = intake
        if not learns:
            self._learning = None
        elif not self._learning or self._learning.position != self._committed(store.windows):
            self._learning = store.learning()
            self._status.resume_report(self._learning.view)
            self._learning.consume([], outbox)  # the entry's version tells which release learns
        offsets = {each: stage.position for each, stage in self._stages().items()}
        for each, offset in offsets.items():
            self._consumer.seek(each, offset)
            self._consumer.resume(each)
        if offsets:
            self._check_topics()
            self._commit(outbox, offsets)

        self._settings_end = -1
        self._probe()
        self._status.health.set_state("running")
        log.info(
            "Reading %s partitions %s%s",
            self._settings.topic,
            [each.partition for each in inputs],
            f" and learning, from window {self._learning.engine.clusterer.count:,}"
            if self._learning
            else "; another copy is learning",
        )

    def _fence(self, state_partitions: list[int]) -> None:
        if self._writer:
            self._writer.close()
            self._writer = None
        if state_partitions:
            self._writer = self._store.take_over(state_partitions, self._status.url)

    def _restore(self, partition: TopicPartition) -> PartitionStage:
        journal, agreed = self._store.journal(BUFFERS + partition.partition), self._status.agreed
        watch, past = (
            agreed.learner["watch"],
            partial(self._store.past, agreed) if agreed.has_past else None,
        )
        return PartitionStage(
            partition.partition, self._decoder, agreed.windowing, journal, watch, past
        )

    def _committed(self, partition: TopicPartition) -> int | None:
        return self._consumer.committed(partition, timeout_ms=1000 * clients.TIMEOUT)

    def _outbox(self) -> Outbox:
        return Outbox(
            self._store.topics, self._settings.topic, self._settings.group, self._store.limits
        )
