"""What one copy of the service shows of itself, whatever its source."""

import logging
from collections.abc import Iterable

from karma_stream.alerts.alert import Alert
from karma_stream.alerts.kinds import is_announced
from karma_stream.live.health import Health
from karma_stream.live.metrics import Metrics
from karma_stream.live.view import LiveView

log = logging.getLogger(__name__)


class ServiceStatus:
    """Written by the main loop, and read by the HTTP server and the receivers."""

    def __init__(self, peer: str) -> None:
        self.health = Health(peer)
        self.metrics = Metrics(self.health)
        self.view: LiveView | None = None  # on the copy that runs the learner
        self.url = self.learner_url = ""  # of this copy, and of another that runs the learner


def log_alerts(alerts: Iterable[Alert]) -> None:
    for alert in alerts:
        if is_announced(alert.kind, alert.severity, alert.evidence):
            log.info("Alert (%s): %s [%s %s]", alert.kind, alert.message, alert.severity, alert.id)
