"""One alert, as users get it."""

from dataclasses import asdict, dataclass
from datetime import date
from typing import Any


@dataclass(frozen=True)
class Alert:
    """One change. `index` is the 0-based position of the window that raised it.

    `cluster` is the cluster most concerned, and `evidence` holds plain JSON values.
    """

    id: str
    kind: str
    cluster: int
    index: int
    time: Any
    message: str
    evidence: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as JSON values. A date or datetime becomes ISO 8601 text."""
        time = self.time.isoformat() if isinstance(self.time, date) else self.time
        return asdict(self) | {"time": time}
