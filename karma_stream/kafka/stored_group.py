"""A group as of its last commit, read from Kafka whether or not any copy is running."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from kafka import TopicPartition, errors

from karma_stream.kafka import clients
from karma_stream.kafka.connection import Connection
from karma_stream.kafka.group_store import GroupStore, WindowsLostError
from karma_stream.kafka.learner_stage import LearnerStage
from karma_stream.kafka.topics import LEARNER, Topics, describe, ends
from karma_stream.online.learner_settings import ADJUSTABLE

log = logging.getLogger(__name__)

_TRIES = 5


@contextmanager
def opened(connection: Connection, group: str) -> Iterator[GroupStore]:
    """The store of a group that has started."""
    topics = Topics.of(group)
    with clients.no_retries(), closing(GroupStore(connection, topics)) as store:
        if not describe(store.admin, topics.state):
            raise clients.ServiceError(f"group {group} has no state: there is no {topics.state}")
        yield store


def learning(store: GroupStore) -> LearnerStage:
    """Restore the learner, or as much of it as is left, with the names and rules that wait."""
    found = _restored(store)
    if agreed := store.settings(wait=True):
        found.take_names(agreed.namings)
        found.engine.adjust(rules=agreed.learner["rules"])
    return found


def _restored(store: GroupStore) -> LearnerStage:
    try:
        return _beside_a_copy(store)
    except WindowsLostError:
        log.warning("%s has lost windows, so this is the last snapshot", store.topics.windows)
        return LearnerStage(store.journal(LEARNER)._replace(changes=[]), lambda start, stop: ())


def _beside_a_copy(store: GroupStore) -> LearnerStage:
    for _ in range(_TRIES - 1):
        try:
            return store.learning()
        except errors.KafkaError as error:
            # A running copy may delete what is being read, once it has a newer snapshot.
            clients.check_curable(error)
    return store.learning()


def overview(store: GroupStore, group: str) -> dict[str, Any]:
    """The group's copies, its lag in offsets, and the settings that it can change."""
    admin, agreed = store.admin, store.settings(wait=True)
    if agreed is None:
        raise clients.ServiceError(f"group {group} has not started")
    inputs = [TopicPartition(agreed.topic, at) for at in range(len(describe(admin, agreed.topic)))]
    committed = {each: at.offset for each, at in admin.list_group_offsets(group)[group].items()}
    latest = ends(admin, [*inputs, store.windows])
    lags = {
        each: max(0, end - committed[each]) for each, end in latest.items() if each in committed
    }
    copies = len(admin.describe_groups([group])[group]["members"]) if committed else 0
    return {
        "topic": agreed.topic,
        "partitions": len(inputs),
        "copies": copies,
        "learner_url": store.learner_url(group) or None if copies else None,
        "lag": sum(lags[each] for each in inputs) if inputs and lags.keys() >= {*inputs} else None,
        "learner_lag": lags.get(store.windows),
        "settings": {name: agreed.learner[name] for name in ADJUSTABLE},
    }
