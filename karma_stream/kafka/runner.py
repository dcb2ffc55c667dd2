"""Start the service, keep it connected, and stop it."""

from __future__ import annotations

import gc
import logging
import threading
import time
from contextlib import closing
from dataclasses import astuple
from typing import Any

from kafka import errors

from karma_stream.endpoint import RequestError
from karma_stream.errors import SettingError
from karma_stream.formats.messages.advice import Advice
from karma_stream.formats.messages.avro import Registry
from karma_stream.formats.messages.decoder import Decoder
from karma_stream.kafka import clients
from karma_stream.kafka.delivery import deliveries
from karma_stream.kafka.group_settings import Proposal
from karma_stream.kafka.group_store import GroupStore
from karma_stream.kafka.limits import Limits, check_broker
from karma_stream.kafka.replica_status import ReplicaStatus
from karma_stream.kafka.serve_options import ServeOptions
from karma_stream.kafka.session import Session
from karma_stream.kafka.topics import Topics, check_name, describe, prepare
from karma_stream.live.lifetime import run_service
from karma_stream.live.routes import Routes
from karma_stream.tls import trusting

log = logging.getLogger(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 5.0


def serve(settings: ServeOptions) -> None:
    """Run one copy until SIGTERM or Ctrl-C. Call this from the main thread."""
    stop = threading.Event()
    status = ReplicaStatus()
    worker = _Worker(settings, status, stop)
    routes = Routes(status, settings.topic, settings.group)
    run_service(worker.keep_connected, worker.deliveries, stop, status, routes, settings)


class _Worker:
    """Runs one session after another. Making one checks the options."""

    def __init__(
        self, settings: ServeOptions, status: ReplicaStatus, stop: threading.Event
    ) -> None:
        self._settings, self._status, self._stopping = settings, status, stop
        self._topics = Topics.of(settings.group)
        check_name("--topic", settings.topic)
        if settings.topic in astuple(self._topics):
            raise SettingError(f"--topic {settings.topic} is one that this group writes")
        settings.connection.check()
        url = settings.schema_registry
        registry = Registry(url, trusting(settings.tls_ca)) if url else None
        advice = Advice(lambda sentence: log.warning("%s", sentence))
        self._decoder = Decoder(settings.fields, registry, settings.selection, advice)
        self._proposal = Proposal(settings)
        self._has_input = False  # whether this session has reached Kafka and found the topic
        self.deliveries = deliveries(settings, status, stop)

    def keep_connected(self) -> None:
        pause = _FIRST_PAUSE
        while not self._stopping.is_set():
            started = time.monotonic()
            try:
                self._connect()
            except (errors.KafkaError, RequestError) as error:
                self._fail(error)
                if time.monotonic() - started > clients.TIMEOUT:
                    pause = _FIRST_PAUSE
            # The client leaves the sockets of refused connections to the collector.
            gc.collect()
            self._stopping.wait(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _fail(self, error: errors.KafkaError | RequestError) -> None:
        if isinstance(error, errors.KafkaError):
            clients.check_curable(error)
        elif error.denied:
            raise clients.ServiceError(f"{error}; check --schema-registry and its login") from None
        log.warning("Trying again, from the last commit, after: %s", clients.explain(error))
        if self._has_input:
            self._status.health.stalls.fail(clients.explain(error))
        else:
            self._status.health.stalls.note({})  # an outage is no fault of this copy
        self._status.metrics.reconnects.inc()
        self._status.health.set_state("reconnecting")

    def _connect(self) -> None:
        settings, self._has_input = self._settings, False
        self._status.health.set_state("connecting to Kafka")
        with closing(GroupStore(settings.connection, self._topics)) as store:
            check_broker(store.admin)
            inputs = self._await_topic(store)
            if not inputs:
                return
            self._status.input_partitions, self._has_input = len(inputs), True
            prepare(store.admin, self._topics, inputs)
            store.limits = Limits.checked(store.admin, self._topics)
            self._status.agreed = self._proposal.establish(store, len(inputs))
            for delivery in self.deliveries:
                if delivery.ident is None:
                    delivery.start()
            with closing(Session(settings, store, self._decoder, self._status)) as session:
                try:
                    session.run(self._stopping)
                finally:
                    self._status.health.set_state("leaving the group")

    def _await_topic(self, store: GroupStore) -> list[dict[str, Any]]:
        topic = self._settings.topic
        while not (partitions := describe(store.admin, topic)) and not self._stopping.is_set():
            self._status.health.set_state(f"waiting for topic {topic}")
            self._status.health.stalls.note({})
            self._status.health.say(
                "topic", logging.WARNING, "Waiting for topic %s to be made", topic
            )
            self._stopping.wait(0.5)
        return partitions
