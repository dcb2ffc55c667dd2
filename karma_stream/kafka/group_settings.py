"""The settings that a group's copies share: proposed by the first, checked by the rest."""

from __future__ import annotations

import hashlib
import logging
import time
from contextlib import closing
from dataclasses import asdict
from typing import Any

from kafka import TopicPartition

from karma_stream.alerts.rule_fields import checked_rules
from karma_stream.errors import SettingError
from karma_stream.formats.messages.message import MAX_WINDOW
from karma_stream.kafka.clients import ServiceError
from karma_stream.kafka.group_store import GroupStore
from karma_stream.kafka.journal import Entry
from karma_stream.kafka.learner_stage import first_snapshot
from karma_stream.kafka.outbox import Outbox
from karma_stream.kafka.partition_state import as_items
from karma_stream.kafka.serve_options import ServeOptions
from karma_stream.kafka.state_formats import GroupSettings, pack
from karma_stream.kafka.topics import SETTINGS, bounds, identify
from karma_stream.kafka.transaction import Writer
from karma_stream.online.learner_settings import ADJUSTABLE
from karma_stream.pipeline.learner import OnlineKARMA, model_of
from karma_stream.pipeline.model_file import Model
from karma_stream.pipeline.windowing import Windowing
from karma_stream.words.flags import flag, spell_value
from karma_stream.words.text import count

log = logging.getLogger(__name__)

DEFAULT_WINDOW = 200
_TAKE_ALONG = "`karma-stream export` and --model take the model along"


class Proposal:
    """The learner and settings that this copy would start a new group with.

    Making one checks the options, before anything is written to Kafka.
    """

    def __init__(self, settings: ServeOptions) -> None:
        self._settings = settings
        self._digest, self._established = None, False
        self._adjustments = {n: settings.learner[n] for n in ADJUSTABLE if n in settings.learner}
        if settings.model:
            self._model = Model.load(settings.model)
            self._model.engine.adjust(**self._adjustments)
            self._digest = hashlib.sha256(settings.model.read_bytes()).hexdigest()
            if conflicts := _conflicts(settings.learner, asdict(self._model.engine.settings)):
                raise SettingError(
                    f"{settings.model} was made with {'; '.join(conflicts)}. Leave those options "
                    "out, or start without --model."
                )
            self._model.resumed_intake(self._model.windowing())  # so that damage shows now
        else:
            arguments: dict[str, Any] = {"seed": 0} | settings.learner
            self._model = model_of(OnlineKARMA(**arguments))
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
        if _conflicts(self._adjustments, stored.learner):
            with closing(store.writer(SETTINGS)) as writer:
                stored = self._adjust(store.settings(wait=True) or stored, store, writer)
        # A copy that only reconnects must not undo what one that started later has asked for.
        self._adjustments, self._established = {}, True
        return stored

    def _adjust(self, stored: GroupSettings, store: GroupStore, writer: Writer) -> GroupSettings:
        """Store the new values. The copy that learns takes them from there."""
        now, before = time.time(), stored.learner
        resolved = stored.will_resolve(now)
        stored.learner = before | _plain(self._adjustments)
        # New rules must be valid in the stored zone, and the stored rules in a new zone.
        checked_rules(stored.learner["rules"], stored.learner["timezone"])
        if stored.will_resolve(now) and not resolved:
            stored.resolving_since = now
        store.put_settings(writer, stored, self._settings.group)
        for name in ADJUSTABLE:
            if before[name] != stored.learner[name]:
                log.info("The group's %s", _change(name, before[name], stored.learner[name]))
        if stored.learner["watch"] and not before["watch"]:
            log.info("Each copy watches single keys from its next start")
        return stored

    def _windowing(self) -> Windowing:
        """Return every windowing option, from the user, the model file or the defaults."""
        windowing = self._model.windowing(DEFAULT_WINDOW, **self._settings.windowing)
        if windowing.window > MAX_WINDOW:
            raise SettingError(f"--window may be at most {MAX_WINDOW:,} on Kafka")
        return windowing

    def _found(self, store: GroupStore, writer: Writer, input_partitions: int) -> GroupSettings:
        settings, windowing = self._settings, self._windowing()
        start = {
            partition: bounds(store.admin, TopicPartition(settings.topic, partition))[1]
            for partition in range(input_partitions if settings.from_latest else 0)
        }
        parameters = _plain(asdict(self._model.engine.settings))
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
        fixed = {name: value for name, value in settings.learner.items() if name not in ADJUSTABLE}
        of_model = _conflicts(fixed, stored.learner)
        conflicts = [
            *_conflicts({"topic": settings.topic}, {"topic": stored.topic}),
            *_conflicts(settings.windowing, stored.windowing),
            *of_model,
        ]
        if self._adjustments.get("watch") is False and stored.learner["watch"]:
            conflicts.append("--watch")
        if self._digest not in (None, stored.model):
            conflicts.append(f"{'another' if stored.model else 'no'} --model")
        if conflicts:
            way = "a model cannot change its own options" if of_model else _TAKE_ALONG
            raise SettingError(
                f"group {settings.group} was started with {'; '.join(conflicts)}. To carry on, "
                f"give the same values or leave them out. To change them, use a new --group; {way}."
            )


def _change(name: str, old: Any, new: Any) -> str:
    if name == "rules":
        return f"rules change: it now has {count(len(new or ()), 'rule')}"
    return f"{flag(name)} changes from {spell_value(old)} to {spell_value(new)}"


def _plain(value: Any) -> Any:
    """As it is stored, where a setting that holds nothing is None."""
    if isinstance(value, dict):
        return {name: _plain(each) for name, each in value.items()} or None
    return (list(value) or None) if isinstance(value, list | tuple) else value


def _conflicts(given: dict[str, Any], stored: dict[str, Any]) -> list[str]:
    return [
        _contrast(name, stored.get(name), value)
        for name, value in given.items()
        if _plain(value) != _plain(stored.get(name))
    ]


def _contrast(name: str, stored: Any, given: Any) -> str:
    if isinstance(stored, bool):
        return flag(name if stored else f"no_{name}")
    return f"{flag(name)} {spell_value(stored)}, not {spell_value(given)}"
