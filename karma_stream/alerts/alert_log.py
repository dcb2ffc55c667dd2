"""The alerts that are remembered for the report and the look-ups, numbered, in bounded memory."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from karma_stream.alerts.alert import INFO, Alert
from karma_stream.alerts.incidents import Incident
from karma_stream.alerts.kinds import KINDS, is_announced
from karma_stream.alerts.pager import MOST_OPEN
from karma_stream.bounded import put_latest
from karma_stream.times import is_epoch
from karma_stream.windows.window import Key

# Besides the open ones, the latest so many that are announced are kept, and as many others, so that
# info cannot push out a page.
_LATEST = 500
# So are this many pages of each kind, and as many others, so that a flood of switches cannot push
# out the one drift.
_LATEST_OF_KIND = 200


class AlertLog:
    """`entries` holds each alert with its number from 1, oldest first, and `open` the severity of
    each open one by its id. `counts` has all that there have been, by kind.

    `inherited` counts, by kind, the alerts that were already open in a saved model. `severities`
    counts the others by severity. It is not stored, so after a restart it lacks the alerts that
    had been dropped from `entries`; `unsorted` is their number.
    """

    def __init__(
        self, entries: Iterable[tuple[int, Alert]] = (), counts: Mapping[str, int] | None = None
    ) -> None:
        self.entries, self.counts = list(entries), Counter(counts)
        self.open: dict[str, str] = {}
        self.severities = Counter(alert.severity for _, alert in self.entries)
        self.unsorted = max(self.counts.total() - len(self.entries), 0)
        self.inherited: Counter[str] = Counter()  # by kind
        self._incidents: Mapping[str, Incident] = {}
        self._room = len(self.entries) + _LATEST
        for _, alert in self.entries:
            self._note_open(alert)

    def add(self, alert: Alert) -> None:
        self.severities[alert.severity] += 1
        self._enter(alert)

    def _enter(self, alert: Alert) -> None:
        """Forgetting waits until it frees enough to be worth the search."""
        self.counts[alert.kind] += 1
        self.entries.append((self.counts.total(), alert))
        self._note_open(alert)
        if len(self.entries) > self._room:
            self._forget()
            self._room = len(self.entries) + _LATEST

    def follow(self, incidents: Mapping[str, Incident], windows: int) -> None:
        """Take what is open from the pager, whose model may bring alerts or mute their ends."""
        self._incidents = incidents
        if self.open.keys() != incidents.keys():
            for name in [name for name in incidents if name not in self.open]:
                self.inherited[incidents[name].kind] += 1
                self._enter(_inherited(incidents[name], max(windows - 1, 0)))
            self.open = {name: incident.severity for name, incident in incidents.items()}

    def open_keys(self, alert: Alert) -> list[Key]:
        """The keys of an open alert that have not recovered, with any that joined it later."""
        incident = self._incidents.get(alert.id)
        return list(incident.open if incident else alert.evidence.get("keys") or ())

    def newest_first(self) -> list[Alert]:
        return [alert for _, alert in reversed(self.entries)]

    def _note_open(self, alert: Alert) -> None:
        if alert.kind == "resolved":
            self.open.pop(alert.evidence.get("resolves", ""), None)
        elif KINDS[alert.kind].on_keys:
            # The limit is reached only if ends are muted and `follow` is not called.
            put_latest(self.open, alert.id, alert.severity, 2 * MOST_OPEN)

    def _forget(self) -> None:
        seen: Counter[Any] = Counter()
        kept = {}
        for number, alert in reversed(self.entries):
            announced = is_announced(alert.kind, alert.severity, alert.evidence)
            group = alert.kind, alert.severity != INFO
            seen[announced] += 1
            seen[group] += 1
            if (
                seen[announced] <= _LATEST
                or seen[group] <= _LATEST_OF_KIND
                or alert.id in self.open
            ):
                kept[number] = alert.id
        ids = set(kept.values())  # the ends of these stay with them
        self.entries = [
            (number, alert)
            for number, alert in self.entries
            if number in kept or alert.evidence.get("resolves") in ids
        ]


def _inherited(incident: Incident, index: int) -> Alert:
    """What is known of an alert that was open in a saved model."""
    evidence: dict[str, Any] = {"keys": incident.keys, "sources": incident.sources}
    evidence |= zip(("value_before", "value_after"), incident.values, strict=False)
    dated = is_epoch(incident.onset)
    evidence |= {"statistic": incident.strength, "onset_time": incident.onset if dated else None}
    message = incident.message or f"{incident.subject}: this was open when the model was saved."
    time = (incident.raised or incident.onset) if dated else None
    name, kind, cluster = incident.id, incident.kind, incident.cluster
    return Alert(name, kind, cluster, index, time, message, evidence, incident.severity)
