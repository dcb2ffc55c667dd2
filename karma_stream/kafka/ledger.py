"""The alerts that a group remembers: all that are open, and the latest of the rest."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable

from karma_stream.alerts.alert import Alert
from karma_stream.alerts.kinds import is_announced

# Of those that are announced, and as many of the others, so that info cannot push out a page.
_KEPT = 500


class Ledger:
    """`entries` holds each alert with its number from 1, oldest first."""

    def __init__(
        self, entries: Iterable[tuple[int, Alert]] = (), counts: dict[str, int] | None = None
    ) -> None:
        self.entries, self.counts = list(entries), Counter(counts)

    def add(self, alerts: Iterable[Alert], open_ids: Collection[str]) -> None:
        """Take the next alerts. Forgetting waits until it frees enough to be worth the search."""
        for alert in alerts:
            self.counts[alert.kind] += 1
            self.entries.append((self.counts.total(), alert))
            if len(self.entries) > 3 * _KEPT + len(open_ids):
                self._forget(open_ids)

    def newest_first(self) -> list[Alert]:
        """Every alert that is remembered."""
        return [alert for _, alert in reversed(self.entries)]

    def _forget(self, open_ids: Collection[str]) -> None:
        seen: Counter[bool] = Counter()
        kept = []
        for number, alert in reversed(self.entries):
            announced = is_announced(alert.kind, alert.severity, alert.evidence)
            seen[announced] += 1
            if seen[announced] <= _KEPT or alert.id in open_ids:
                kept.append((number, alert))
        self.entries = kept[::-1]
