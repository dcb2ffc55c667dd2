"""What the service tells operators: its metrics, its readiness and its log."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    ProcessCollector,
    disable_created_metrics,
)
from prometheus_client.core import GaugeMetricFamily

from karma_stream.alerts.alert import INFO
from karma_stream.alerts.kinds import KINDS, is_announced
from karma_stream.live.gauges import Gauges
from karma_stream.live.stalls import LONGEST_WAIT, StallCheck

if TYPE_CHECKING:
    from karma_stream.kafka.learner_stage import LearnerStage
    from karma_stream.kafka.outbox import Outbox
    from karma_stream.kafka.partition_stage import PartitionStage
    from karma_stream.kafka.state_formats import GroupSettings

log = logging.getLogger(__name__)

_SLOW_BROKER = 5.0
# Starting and rebalancing take less than this many seconds, a first compilation included.
_SLOW_START = 180.0
_REPEAT_AFTER = 60.0


class Status:
    """Written by the main loop, read by the HTTP server and the couriers."""

    agreed: GroupSettings  # set before anything that needs it starts

    def __init__(self) -> None:
        self.learning: LearnerStage | None = None
        self._last_learning: LearnerStage | None = None
        self.input_partitions = 1
        self.url = self.learner_url = ""  # of this copy, and of another that runs the learner
        self.headway = StallCheck()
        self._state = "starting"
        self._last_beat = self._last_running = time.monotonic()
        self._waiting_since: float | None = None
        self._said: dict[str, float] = {}
        self._gauges = Gauges(None, {}, {})

        disable_created_metrics()
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.registry.register(self)
        self._messages = self._counter("messages", "Input messages committed.")
        self._assigned = self._counter("assignments", "Assignments committed.")
        self._rejected = self._counter("rejected", "Rejections committed.", "reason")
        self._alerts = self._counter("alerts", "Alerts committed.", "kind")
        self._pages = self._counter("pages", "Alerts committed that are not info.")
        self._cpu = self._counter("stage_cpu_seconds", "CPU time in each stage.", "stage")
        self.reconnects = self._counter("reconnects", "Errors after which state was reloaded.")
        self.deliveries = self._counter("deliveries", "Tries to send alerts.", "receiver", "result")
        self._keys = self._gauge("live_keys", "Keys with a sample buffer on this copy.")
        self._learns = self._gauge("learner", "1 on the copy that runs the learner.")
        self._held = self._gauge("warmup_windows", "Windows held until warm-up ends.")
        self._gauge("ready", "1 when /readyz succeeds.").set_function(lambda: not self.unready())
        healthy = self._gauge("healthy", "1 when /healthz succeeds.")
        healthy.set_function(lambda: not self.unhealthy())
        for kind in KINDS:
            self._alerts.labels(kind)

    def unready(self) -> str | None:
        """Say why the copy is not working, or None if it is."""
        since = self._waiting_since
        if since is not None and time.monotonic() - since > _SLOW_BROKER:
            return "waiting for Kafka"
        return self.unhealthy() or (None if self._state == "running" else self._state)

    def unhealthy(self) -> str | None:
        """Say why waiting will not help, or None if it may."""
        stalled = time.monotonic() - self._last_beat > LONGEST_WAIT
        return "the main loop has stalled" if stalled else self.headway.problem()

    def log_problems(self) -> None:
        """Called from outside the main loop, which may be what has stopped."""
        if problem := self.unhealthy():
            self.say("stuck", logging.ERROR, "Stuck: %s", problem)
        elif (waited := time.monotonic() - self._last_running) > _SLOW_START and self.unready():
            self.say("stuck", logging.WARNING, "Not working for %d s: %s", waited, self.unready())

    def set_state(self, state: str) -> None:
        """Note what the main loop is doing, and that it is alive."""
        self._state, self._last_beat = state, time.monotonic()
        if state == "running":
            self._last_running = self._last_beat

    @contextmanager
    def waiting(self) -> Iterator[None]:
        """Mark a call that the broker should answer quickly."""
        self._waiting_since = time.monotonic()
        try:
            yield
        finally:
            self._waiting_since = None

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        """Count this thread's CPU time against a stage."""
        start = time.thread_time()
        yield
        self._cpu.labels(stage).inc(time.thread_time() - start)

    def committed(self, outbox: Outbox) -> None:
        """Count and log a transaction."""
        self._messages.inc(outbox.consumed)
        self._assigned.inc(outbox.assigned)
        for reason, count in outbox.rejected.items():
            self._rejected.labels(reason).inc(count)
            self.say(reason, logging.WARNING, "Rejecting input: %s", outbox.examples[reason])
        for alert in outbox.alerts:
            self._alerts.labels(alert.kind).inc()
            self._pages.inc(alert.severity != INFO)
            if is_announced(alert.kind, alert.severity, alert.evidence):
                log.info(
                    "Alert (%s): %s [%s %s]", alert.kind, alert.message, alert.severity, alert.id
                )

    def resume_report(self, learning: LearnerStage) -> None:
        """Give a restored learner the history that this copy had, if it left off just there."""
        last, self._last_learning = self._last_learning, learning
        same_alerts = last and last.ledger.counts == learning.ledger.counts
        if last and same_alerts and last.learner.n_windows == learning.learner.n_windows:
            learning.history = last.history

    def show(
        self,
        learning: LearnerStage | None,
        intakes: Mapping[Any, PartitionStage],
        lags: Mapping[Any, int] | None = None,
    ) -> None:
        """Publish what this copy holds."""
        gauges = Gauges(learning, intakes, lags or {})
        if learning and (clusters := gauges.clusters) and not self._gauges.clusters:
            count = f"{len(clusters)} cluster{'s' * (len(clusters) > 1)}"
            log.info("The model has %s. %s", count, learning.learner.choice)
        self.learning, self._gauges = learning, gauges
        self._learns.set(learning is not None)
        self._held.set(learning.held if learning else 0)
        self._keys.set(sum(intake.windower.n_keys for intake in intakes.values()))
        if learning and not learning.learner.ready:
            text = "Warming up: %d of %d windows. Their assignments come when it ends; see --warmup"
            self.say("warm-up", logging.INFO, text, learning.held, learning.learner.warmup)
        if self.input_partitions > 1 and any(each.unkeyed_samples for each in intakes.values()):
            text = (
                "Some samples have no Kafka key. Unless the producer keeps each series in one "
                "partition, its windows will have holes"
            )
            self.say("unkeyed", logging.WARNING, text)
            for each in intakes.values():
                each.unkeyed_samples = False

    def say(self, subject: str, level: int, text: str, *arguments: Any) -> None:
        """Log a line, at most once a minute for each subject."""
        now = time.monotonic()
        if subject not in self._said or now - self._said[subject] > _REPEAT_AFTER:
            self._said[subject] = now
            log.log(level, text, *arguments)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        """Yield the gauges whose labels come and go."""
        return self._gauges.collect()

    def _counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(f"karma_{name}", text, labels, registry=self.registry)

    def _gauge(self, name: str, text: str) -> Gauge:
        return Gauge(f"karma_{name}", text, registry=self.registry)
