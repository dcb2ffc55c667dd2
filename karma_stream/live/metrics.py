"""The service's metrics, for Prometheus."""

import collections
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    ProcessCollector,
    disable_created_metrics,
)
from prometheus_client.core import GaugeMetricFamily

from karma_stream.alerts.alert import INFO, SEVERITIES, Alert
from karma_stream.alerts.kinds import KINDS
from karma_stream.live.health import Health
from karma_stream.pipeline.engine import Engine

_OF_CLUSTERS = {
    "windows": "Windows assigned to the cluster.",
    "outliers": "Outliers among them.",
    "share": "The cluster's recent share of the windows.",
    "ljung_box": "The rolling grouped Ljung-Box statistic.",
    "ljung_box_shift": "Its distance from the cluster's baseline.",
    "ljung_box_threshold": "The distance at which it is looked into for drift.",
    "score_shift": "The pooled score for a change of coefficients.",
    "score_threshold": "The score at which it is looked into for drift.",
}
_PARTITION = ("topic", "partition")
# A series for each of more keys than this would burden Prometheus. The counts cover them all.
_MOST_STATES = 1000


class Metrics:
    """Written by the main loop and the receivers, and read by the HTTP server."""

    def __init__(self, health: Health) -> None:
        self._gauges = _Gauges(None, {}, {})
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
        self.live_keys = self._gauge("live_keys", "Keys with a sample buffer on this copy.")
        self._learns = self._gauge("learner", "1 on the copy that runs the learner.")
        self.held_windows = self._gauge("warmup_windows", "Windows held until warm-up ends.")
        self._gauge("ready", "1 when /readyz succeeds.").set_function(lambda: not health.unready())
        healthy = self._gauge("healthy", "1 when /healthz succeeds.")
        healthy.set_function(lambda: not health.unhealthy())
        for kind in KINDS:
            self._alerts.labels(kind)

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        """Count this thread's CPU time against a stage."""
        start = time.thread_time()
        yield
        self._cpu.labels(stage).inc(time.thread_time() - start)

    def count(
        self, messages: int, assigned: int, rejected: Mapping[str, int], alerts: Iterable[Alert]
    ) -> None:
        """Add work that has been committed."""
        self._messages.inc(messages)
        self._assigned.inc(assigned)
        for reason, count in rejected.items():
            self._rejected.labels(reason).inc(count)
        for alert in alerts:
            self._alerts.labels(alert.kind).inc()
            self._pages.inc(alert.severity != INFO)

    def show(
        self, engine: Engine | None, lags: Mapping[Any, int], read_at: Mapping[Any, float | None]
    ) -> None:
        """`engine` is None on a copy that does not learn. The others go by topic and partition."""
        self._gauges = _Gauges(engine, lags, read_at)
        self._learns.set(engine is not None)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        """Yield the gauges whose labels come and go."""
        return self._gauges.collect()

    def _counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(f"karma_{name}", text, labels, registry=self.registry)

    def _gauge(self, name: str, text: str) -> Gauge:
        return Gauge(f"karma_{name}", text, registry=self.registry)


class _Gauges:
    """What a copy held at one moment, so that a scrape touches nothing that is changing."""

    def __init__(
        self, engine: Engine | None, lags: Mapping[Any, int], read_at: Mapping[Any, float | None]
    ) -> None:
        self._clusters = engine.clusterer.status() if engine else []
        keys, self._states = engine.states.of_all() if engine else ([], np.zeros(0, int))
        self._keys = keys[:_MOST_STATES]
        self._lags, self._read_at = lags, read_at
        incidents = list(engine.pager.incidents.by_id.values()) if engine else []
        self._open = collections.Counter({(severity,): 0 for severity in SEVERITIES if engine})
        self._open.update((each.severity,) for each in incidents)
        pages = (each for each in incidents if each.severity != INFO)
        self._pages = collections.Counter(
            (each.kind, each.severity, str(each.sources[0])) for each in pages
        )

    def collect(self) -> Iterator[GaugeMetricFamily]:
        """Yield each family, even if it is empty."""
        ages = {each: max(0.0, time.time() - at) for each, at in self._read_at.items() if at}
        yield _family("lag", "Offsets not yet read.", _PARTITION, self._lags)
        yield _family("last_message_age_seconds", "Since input was last read.", _PARTITION, ages)
        yield _family("open_alerts", "Alerts not yet resolved.", ["severity"], self._open)
        yield _family(
            "open_pages", "Pages among them.", ["kind", "severity", "source"], self._pages
        )
        names = {(each.id, each.name or ""): 1 for each in self._clusters}
        yield _family(
            "cluster_info", "Always 1, with the cluster's name.", ["cluster", "name"], names
        )
        states = zip(self._keys, self._states[:_MOST_STATES].tolist(), strict=True)
        each_key = {(str(key),): state for key, state in states}
        yield _family("state", "The cluster that is a key's present state.", ["key"], each_key)
        counts = {(each.id,): int((self._states == each.id).sum()) for each in self._clusters}
        yield _family("cluster_keys", "Keys whose present state it is.", ["cluster"], counts)
        for name, text in _OF_CLUSTERS.items():
            values = {(cluster.id,): getattr(cluster, name) for cluster in self._clusters}
            yield _family(f"cluster_{name}", text, ["cluster"], values)


def _family(
    name: str, text: str, labels: Iterable[str], values: Mapping[Any, float]
) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"karma_{name}", text, labels=list(labels))
    for row, value in values.items():
        family.add_metric(list(map(str, row)), value)
    return family
