"""Whether the work that waits for a copy is getting done."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass, field

# One failure is an outage or a rebalance. This many at one offset are a fault.
_MOST_FAILURES = 3
# Longer than any refit, and than brokers let a producer keep a transaction open by default.
LONGEST_WAIT = 900.0


@dataclass
class _Wait:
    offset: int
    since: float = field(default_factory=time.monotonic)
    failures: int = 0


class StallCheck:
    """Outlives sessions, since a fault usually ends one and waits for the next."""

    def __init__(self) -> None:
        self._waits: dict[str, _Wait] = {}
        self._error = ""

    def note(self, offsets: Mapping[str, int]) -> None:
        """Take the offset of each partition that has more to read."""
        kept = {name: w for name, w in self._waits.items() if offsets.get(name) == w.offset}
        self._waits = {name: kept.get(name) or _Wait(at) for name, at in offsets.items()}

    def fail(self, error: str) -> None:
        """A session has ended with an error, though Kafka could be reached."""
        self._error, self._waits = error, self._waits or {"": _Wait(0)}
        for wait in self._waits.values():
            wait.failures += 1

    def problem(self) -> str | None:
        """Say what is stuck, if anything is."""
        for name, wait in self._waits.items():
            place = f"{name} at offset {wait.offset}" if name else "the start"
            if wait.failures >= _MOST_FAILURES:
                return f"no progress from {place} in {wait.failures} tries: {self._error}"
            if name and (waited := time.monotonic() - wait.since) > LONGEST_WAIT:
                return f"no progress from {place} for {waited / 60:.0f} minutes"
        return None
