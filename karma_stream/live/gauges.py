"""The metrics whose labels come and go."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from prometheus_client.core import GaugeMetricFamily

from karma_stream.alerts.alert import INFO, SEVERITIES

if TYPE_CHECKING:
    from karma_stream.kafka.learner_stage import LearnerStage
    from karma_stream.kafka.partition_stage import PartitionStage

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


class Gauges:
    """What a copy held at one moment, so that a scrape touches nothing that is changing."""

    def __init__(
        self,
        learning: LearnerStage | None,
        intakes: Mapping[Any, PartitionStage],
        lags: Mapping[Any, int],
    ) -> None:
        self.clusters, self._lags = learning.learner.status() if learning else [], lags
        self._read_at = {each: intake.read_at for each, intake in intakes.items()}
        incidents = list(learning.learner._incidents.values()) if learning else []
        self._open = Counter({(severity,): 0 for severity in SEVERITIES if learning})
        self._open.update((each.severity,) for each in incidents)
        pages = (each for each in incidents if each.severity != INFO)
        self._pages = Counter((each.kind, each.severity, str(each.sources[0])) for each in pages)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        """Yield each family, even if it is empty."""
        ages = {each: max(0.0, time.time() - at) for each, at in self._read_at.items() if at}
        yield _family("lag", "Offsets not yet read.", _PARTITION, self._lags)
        yield _family("last_message_age_seconds", "Since input was last read.", _PARTITION, ages)
        yield _family("open_alerts", "Alerts not yet resolved.", ["severity"], self._open)
        yield _family(
            "open_pages", "Pages among them.", ["kind", "severity", "source"], self._pages
        )
        names = {(each.id, each.name or ""): 1 for each in self.clusters}
        yield _family(
            "cluster_info", "Always 1, with the cluster's name.", ["cluster", "name"], names
        )
        for name, text in _OF_CLUSTERS.items():
            values = {(cluster.id,): getattr(cluster, name) for cluster in self.clusters}
            yield _family(f"cluster_{name}", text, ["cluster"], values)


def _family(
    name: str, text: str, labels: Iterable[str], values: Mapping[Any, float]
) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"karma_{name}", text, labels=list(labels))
    for row, value in values.items():
        family.add_metric(list(map(str, row)), value)
    return family
