"""Start the service without a broker, from its state folder, and stop it."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from karma_stream.alerts.kinds import will_resolve
from karma_stream.alerts.rule_fields import Rule
from karma_stream.errors import SettingError
from karma_stream.formats.messages.advice import Advice
from karma_stream.live import first_model
from karma_stream.live.delivery_threads import receivers
from karma_stream.live.lifetime import run_service
from karma_stream.live.routes import Routes
from karma_stream.live.service_status import ServiceStatus
from karma_stream.pipeline.model_file import Model
from karma_stream.pipeline.windowing import Windowing
from karma_stream.sources.durations import DEFAULT_EVERY, parse_delay, parse_moment, parse_step
from karma_stream.sources.lines import NOW
from karma_stream.sources.pipe import require_pipe
from karma_stream.sources.query_api import QueryApi
from karma_stream.standalone.committer import Committer
from karma_stream.standalone.folder_delivery import FolderDelivery
from karma_stream.standalone.piping import follow_pipe
from karma_stream.standalone.polling import Poller
from karma_stream.standalone.standalone_options import StandaloneOptions
from karma_stream.standalone.state_database import FILE_NAME, StateDatabase, opened
from karma_stream.standalone.state_records import ServiceState, unseal
from karma_stream.standalone.stored_pipeline import STATE, StoredPipeline
from karma_stream.standalone.target_rule import with_target_rule
from karma_stream.storage.locking import locked
from karma_stream.times import DAY
from karma_stream.words.text import count

log = logging.getLogger(__name__)

# When a pipe ends, receivers get this many seconds to take the alerts that wait.
_LAST_DELIVERIES = 60.0


def serve(options: StandaloneOptions) -> None:
    """Run until SIGTERM or Ctrl-C, or the end of a pipe. Call this from the main thread."""
    service, folder = _Service(options), options.state
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        why = "it is a file" if folder.is_file() else error.strerror
        raise SettingError(f"--state: cannot write in {folder}: {why}") from None
    with locked(folder, "stop that, or give another --state"):
        service.run()


class _Service:
    """Making one checks the options, before anything is written."""

    def __init__(self, options: StandaloneOptions) -> None:
        self._options, self._stop, polling = options, threading.Event(), options.polling
        self._status = status = ServiceStatus("Prometheus" if polling else "the pipe")
        self._digest = first_model.model_digest(options)
        # Made now so that its options are checked before anything is written.
        self._first = None if (options.state / FILE_NAME).is_file() else self._first_model()
        if polling:
            self._api, self._delay = QueryApi(polling.access), parse_delay(polling.delay)
            now = time.time()  # the zone is not yet known, hence a day's allowance
            if parse_moment("--since", polling.since, now, "UTC") > now + DAY:
                raise SettingError(f"--since {polling.since} is in the future")
        else:
            require_pipe()
        self._step = parse_step(polling.every) if polling and polling.every else None
        self._deliveries = [
            FolderDelivery(name, make, options.state, options.notify or "pages", status, self._stop)
            for name, make in receivers(options, status, self._will_resolve).items()
        ]

    def run(self) -> None:
        options = self._options
        with opened(options.state, creates=True) as database:
            stored = database.record(STATE)
        named = unseal(stored, ServiceState).group if stored else options.state.resolve().name
        self._group = options.group or named
        routes = Routes(self._status, self._group, self._group)
        run_service(self._work, self._deliveries, self._stop, self._status, routes, options)

    def _work(self) -> None:
        self._status.health.set_state("restoring state")
        with opened(self._options.state) as database:
            self._pipeline = self._restored(database) if database.record(STATE) else self._new()
            self._pipeline.state.url = self._status.url
            advice = Advice(lambda sentence: log.info("%s", sentence), arrival=NOW)
            committer = Committer(self._pipeline, database, self._status, advice)
            committer.start()
            for delivery in self._deliveries:
                delivery.start()
            self._read(committer)
            committer.save()
            self._await_deliveries(database.alerts_end())

    def _read(self, committer: Committer) -> None:
        options, pipeline = self._options, self._pipeline
        keys = pipeline.intake.detector.coverage().keys
        if left_out := [key for key in keys if not options.selection.takes(key)]:
            committer.retire(left_out)
        timezone = pipeline.engine.settings.timezone
        hints = replace(options.hints, precedents=pipeline.precedents, timezone=timezone)
        if options.polling:
            pipeline.state.step = pipeline.state.step or self._step or parse_step(DEFAULT_EVERY)
            source = options.polling, self._api, self._delay, hints
            Poller(*source, committer, self._status.health, self._stop).run()
            return
        pipeline.state.queries = []
        if not pipeline.state.is_live:
            committer.end_history()
        follow_pipe(hints, committer, self._status, self._stop)

    def _first_model(self) -> tuple[Model, Windowing]:
        model = first_model.first_model(self._options)
        windowing = model.windowing(first_model.DEFAULT_WINDOW, **self._options.windowing)
        model.metadata.update(windowing.metadata())
        model.engine.adjust(**self._adjustments(model.engine.settings.rules))
        return model, windowing

    def _adjustments(self, stored_rules: Sequence[Rule] | None) -> dict[str, Any]:
        given, polling = first_model.adjustments(self._options), self._options.polling
        rules = given.get("rules", stored_rules) or ()
        return given | {"rules": with_target_rule(rules, polling.queries if polling else ())}

    def _new(self) -> StoredPipeline:
        options, (model, windowing) = self._options, self._first or self._first_model()
        log.info("Started %s from %s", options.state, options.model or "an empty model")
        state = ServiceState(self._group, windowing._asdict(), self._digest, read_at=time.time())
        return StoredPipeline.begin(model, state)

    def _restored(self, database: StateDatabase) -> StoredPipeline:
        pipeline, options = StoredPipeline.load(database), self._options
        engine, state = pipeline.engine, pipeline.state
        before = asdict(engine.settings)
        others = [
            *first_model.conflicts({"group": self._group}, {"group": state.group}),
            *first_model.conflicts(options.windowing, state.windowing),
            *first_model.model_conflicts(self._digest, state.model),
        ]
        if self._step and state.step and self._step != state.step:
            others.append(f"--every {state.step / 1000:g}s")
        first_model.check_fixed(options, before, others, str(options.state), "--state")
        pipeline.adjust(self._adjustments(engine.settings.rules))
        for change in first_model.changes(before, asdict(engine.settings)):
            log.info("The service's %s", change)
        keys = count(len(pipeline.view.directory.listings), "key")
        log.info("Carrying on from %s, with %s", options.state, keys)
        return pipeline

    def _will_resolve(self, raised: float) -> bool:
        pipeline = self._pipeline
        return will_resolve(pipeline.engine.settings.mute, pipeline.state.resolving_since, raised)

    def _await_deliveries(self, end: int) -> None:
        deadline = time.monotonic() + _LAST_DELIVERIES
        while waiting := [each.name for each in self._deliveries if each.reached < end]:
            if self._stop.wait(0.05):
                return
            if time.monotonic() > deadline:
                log.warning("Alerts still wait for the %s; the next start sends them", waiting[0])
                return
