"""A group's live model, read from Kafka whether or not any copy is running."""

from __future__ import annotations

from contextlib import closing

from kafka import errors

from karma_stream.online.learner import OnlineKARMA
from karma_stream.service import clients
from karma_stream.service.settings import Connection
from karma_stream.service.store import Store
from karma_stream.service.topics import Topics, describe

_TRIES = 5


def live_model(connection: Connection, group: str) -> OnlineKARMA:
    """Return the learner as of the group's last commit."""
    topics = Topics.of(group)
    with clients.no_retries(), closing(Store(connection, topics)) as store:
        if not describe(store.admin, topics.state):
            raise clients.ServiceError(f"group {group} has no state: there is no {topics.state}")
        for _ in range(_TRIES - 1):
            try:
                return store.learning().learner
            except errors.KafkaError as error:
                # A running copy may delete what is being read, once it has a newer snapshot.
                clients.check_curable(error)
        return store.learning().learner
