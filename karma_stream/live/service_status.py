"""What one copy of the service shows of itself, whatever its source."""

import logging
from collections.abc import Iterable

from karma_stream.alerts.alert import Alert
from karma_stream.alerts.kinds import is_announced
from karma_stream.live.health import Health
from karma_stream.live.metrics import Metrics
from karma_stream.live.view import LiveView
from karma_stream.words.text import count

log = logging.getLogger(__name__)


class ServiceStatus:
    """Written by the main loop, and read by the HTTP server and the receivers."""

    def __init__(self, peer: str) -> None:
        self.health = Health(peer)
        self.metrics = Metrics(self.health)
        self.view: LiveView | None = None  # on the copy that runs the learner
        self.url = self.learner_url = ""  # of this copy, and of another that runs the learner
        self._has_clusters = False

    def log_progress(self, view: LiveView | None) -> None:
        """Say when there come to be clusters, and warn of rules that cannot apply to the input."""
        clusterer, had_clusters = view and view.engine.clusterer, self._has_clusters
        self._has_clusters = bool(clusterer and clusterer.clustering)
        if clusterer and clusterer.clustering and not had_clusters:
            clusters = count(clusterer.clustering.count, "cluster")
            log.info("The model has %s. %s", clusters, clusterer.choice)
        if view and view.engine.clusterer.count:  # by the first window most keys have turned up
            for sentence in view.engine.rules.warnings_once(view.keys, view.engine.has_dates):
                log.warning("%s", sentence)


def log_alerts(alerts: Iterable[Alert]) -> None:
    for alert in alerts:
        if is_announced(alert.kind, alert.severity, alert.evidence):
            log.info("Alert (%s): %s [%s %s]", alert.kind, alert.message, alert.severity, alert.id)
