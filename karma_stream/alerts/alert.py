"""One alert, as users get it."""

from dataclasses import asdict, dataclass
from datetime import date
from typing import Any

SEVERITIES = INFO, WARNING, CRITICAL = "info", "warning", "critical"


@dataclass(frozen=True)
class Alert:
    """One change. `index` is the 0-based position of the latest window when it was raised.

    `cluster` is the cluster most concerned, or -1, and `evidence` holds plain JSON values. An alert
    whose `severity` is "warning" or "critical" is a page; one that is "info" is for the record.
    """

    id: str
    kind: str
    cluster: int
    index: int
    time: Any
    message: str
    evidence: dict[str, Any]
    severity: str = WARNING

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as JSON values. A date or datetime becomes ISO 8601 text."""
        time = self.time.isoformat() if isinstance(self.time, date) else self.time
        return asdict(self) | {"time": time}


def anchor(alert_id: str) -> str:
    """The name of an alert's place in the report."""
    return f"alert-{alert_id}"
