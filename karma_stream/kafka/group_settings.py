"""The settings that a group's copies share: proposed by the first, checked by the rest."""

from __future__ import annotations

import logging
import time
from contextlib import closing
from dataclasses import asdict, replace

from kafka import TopicPartition

from karma_stream.alerts.rule_fields import checked_rules
from karma_stream.errors import SettingError
from karma_stream.formats.messages.message import MAX_WINDOW
from karma_stream.kafka.clients import ServiceError
from karma_stream.kafka.group_store import GroupStore
from karma_stream.kafka.journal import Entry
from karma_stream.kafka.learner_stage import first_snapshot
from karma_stream.kafka.outbox import Outbox
from karma_stream.kafka.serve_options import ServeOptions
from karma_stream.kafka.state_formats import GroupSettings, pack
from karma_stream.kafka.topics import SETTINGS, bounds, identify
from karma_stream.kafka.transaction import Writer
from karma_stream.live import first_model
from karma_stream.live.first_model import as_stored, conflicts
from karma_stream.pipeline.windowing import Windowing
from karma_stream.storage.container import as_items

log = logging.getLogger(__name__)


class Proposal:
    """The learner and settings that this copy would start a new group with.

    Making one checks the options, before anything is written to Kafka.
    """

    def __init__(self, settings: ServeOptions) -> None:
        self._settings, self._established = settings, False
        self._adjustments, self._model = (
            first_model.adjustments(settings),
            first_model.first_model(settings),
        )
        self._digest = first_model.model_digest(settings)
        if settings.model:
            self._model.resumed_intake(self._model.windowing())  # so that damage shows now
        if settings.windowing.keys() & {"window", "joint"}:
            self._windowing()

    def establish(self, store: GroupStore, input_partitions: int) -> GroupSettings:
        """Return the group's settings, writing ours if it has none. Refuse ones that conflict."""
        stored = store.settings(wait=False)
        if stored is None and self._established:
            raise ServiceError(
                f"{store.topics.state} has been deleted, and the group's model with it; "
                "a restart begins from an empty one"
            )
        if stored is None:
            # Of two copies that start together, the later fences the earlier here.
            with closing(store.writer(SETTINGS)) as writer:
                stored = store.settings(wait=True) or self._found(store, writer, input_partitions)
        self._check(stored)
        if conflicts(self._adjustments, stored.learner):
            with closing(store.writer(SETTINGS)) as writer:
                stored = self._adjust(store.settings(wait=True) or stored, store, writer)
        # A copy that only reconnects must not undo what one that started later has asked for.
        self._adjustments, self._established = {}, True
        return stored

    def _adjust(self, stored: GroupSettings, store: GroupStore, writer: Writer) -> GroupSettings:
        """Store the new values. The copy that learns takes them from there."""
        now, before = time.time(), stored.learner
        resolved = stored.will_resolve(now)
        stored.learner = before | as_stored(self._adjustments)
        # New rules must be valid in the stored zone, and the stored rules in a new zone.
        checked_rules(stored.learner["rules"], stored.learner["timezone"])
        if stored.will_resolve(now) and not resolved:
            stored.resolving_since = now
        store.put_settings(writer, stored, self._settings.group)
        for change in first_model.changes(before, stored.learner):
            log.info("The group's %s", change)
        if stored.learner["watch"] and not before["watch"]:
            log.info("Each copy watches single keys from its next start")
        return stored

    def _windowing(self) -> Windowing:
        """Return every windowing option, from the user, the model file or the defaults."""
        windowing = self._model.windowing(first_model.DEFAULT_WINDOW, **self._settings.windowing)
        if windowing.window > MAX_WINDOW:
            raise SettingError(f"--window may be at most {MAX_WINDOW:,} on Kafka")
        return windowing

    def _found(self, store: GroupStore, writer: Writer, input_partitions: int) -> GroupSettings:
        settings, windowing = self._settings, self._windowing()
        start = {
            partition: bounds(store.admin, TopicPartition(settings.topic, partition))[1]
            for partition in range(input_partitions if settings.from_latest else 0)
        }
        parameters = as_stored(asdict(self._model.engine.settings))
        identity = identify(store.admin, [settings.topic])[settings.topic].id
        stored = GroupSettings(
            settings.topic,
            windowing._asdict(),
            parameters,
            self._digest,
            start,
            identity,
            notify="pages",
        )
        self._model.metadata.update(windowing.metadata())
        outbox = Outbox(store.topics, settings.topic, settings.group)
        if self._model.samples:
            # Nobody knows yet in which partition a key will turn up, so every copy must find it.
            stored.has_past = True
            outbox.entries.append(Entry(SETTINGS, True, as_items(self._model.samples)))
        outbox.entries += [
            Entry(SETTINGS, True, [pack(stored)]),
            first_snapshot(self._model, bounds(store.admin, store.windows)[1]),
        ]
        writer.commit(outbox, {}, None)
        log.info("Started group %s from %s", settings.group, settings.model or "an empty model")
        return stored

    def _check(self, stored: GroupSettings) -> None:
        settings = self._settings
        others = [
            *conflicts({"topic": settings.topic}, {"topic": stored.topic}),
            *conflicts(settings.windowing, stored.windowing),
            *first_model.model_conflicts(self._digest, stored.model),
        ]
        # --no-watch conflicts only at the start. By a reconnect, another copy may have set --watch.
        given = replace(
            settings, learner=settings.learner | {"watch": self._adjustments.get("watch")}
        )
        first_model.check_fixed(given, stored.learner, others, f"group {settings.group}", "--group")
