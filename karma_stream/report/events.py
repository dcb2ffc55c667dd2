"""The alerts that a report keeps, which of them are open, and their excerpts."""

from __future__ import annotations

from collections import Counter
from itertools import chain, zip_longest
from typing import TYPE_CHECKING, Any, NamedTuple

from karma_stream.alerts.alert import INFO, SEVERITIES, Alert
from karma_stream.alerts.kinds import KINDS
from karma_stream.alerts.wording import is_epoch
from karma_stream.report import excerpts
from karma_stream.report.excerpts import Excerpt
from karma_stream.windows.window import Key

if TYPE_CHECKING:
    from karma_stream.alerts.incidents import Incident
    from karma_stream.arma.model import ARMA

ALERTS_PER_KIND = 200
MAX_SHOWN = 300
# As many as a learner holds open. It matters only where `resolved` is muted.
_MOST_OPEN = 10_000


class LoggedAlert(NamedTuple):
    """An alert, its number from 1, its place among the windows, and the models at the time.

    The place of one from before the history began is -1.
    """

    alert: Alert
    number: int
    position: int
    models: dict[int, ARMA]

    @property
    def label(self) -> str:
        """The tag by which it is known throughout the report."""
        return f"A{self.number}"

    @property
    def keys(self) -> list[Key]:
        return [key for key in self.alert.evidence.get("keys") or () if key is not None]

    @property
    def is_page(self) -> bool:
        return self.alert.severity != INFO

    @property
    def strength(self) -> float:
        """How far an alert on keys was past its bar. Alerts on clusters have other scales."""
        on_keys = KINDS[self.alert.kind].on_keys
        return float(self.alert.evidence.get("statistic") or 0) if on_keys else 0.0


class Events:
    """A `resolved` alert is counted, and kept as the ending of the alert that it resolves.

    `open` gives each open alert's severity by its id, whether or not the alert is still kept.
    """

    def __init__(self) -> None:
        self.by_kind: dict[str, tuple[LoggedAlert, ...]] = {}
        self.counts: Counter[str] = Counter()
        self.open: dict[str, str] = {}
        self.endings: dict[str, Alert | None] = {}  # for every alert that is kept
        self.excerpts: dict[str, Excerpt] = {}
        self.forgot_pages = False

    def add(self, event: LoggedAlert) -> None:
        alert = event.alert
        if alert.kind == "resolved":
            self._end(alert)
            return
        if KINDS[alert.kind].on_keys:
            self.open[alert.id] = alert.severity
            if len(self.open) > _MOST_OPEN:
                del self.open[next(iter(self.open))]
        self.endings[alert.id] = None
        # A limit for each kind, so that a flood of switches cannot push out the one drift.
        kept = [*self.by_kind.get(alert.kind, ()), event]
        if len(kept) > ALERTS_PER_KIND:
            claims = [(each.is_page, each.alert.id in self.open) for each in kept]
            self._forget(kept.pop(claims.index(min(claims))))
        self.by_kind[alert.kind] = tuple(kept)

    def all(self) -> list[LoggedAlert]:
        return list(chain.from_iterable(self.by_kind.values()))

    def shown(self, most: int = MAX_SHOWN) -> list[LoggedAlert]:
        """The alerts that get a place on the page, in order of their claim to one.

        Open pages come first, worst first. Then come the other pages and last the info, with
        each kind's newest in turn.
        """
        kinds = sorted(self.by_kind, key=urgency)
        turns = zip_longest(*(self.by_kind[kind][::-1] for kind in kinds))
        events = [event for turn in turns for event in turn if event]
        return sorted(events, key=self._rank)[:most]

    def _rank(self, event: LoggedAlert) -> tuple[float, ...]:
        if event.alert.id not in self.open:
            return not event.is_page, 1
        return not event.is_page, 0, -SEVERITIES.index(event.alert.severity), -event.strength

    def _end(self, resolved: Alert) -> None:
        name = resolved.evidence.get("resolves", "")
        self.open.pop(name, None)
        if name in self.endings:
            self.endings[name] = resolved
        if name in self.excerpts:
            self.excerpts[name] = excerpts.ending(self.excerpts[name], resolved)

    def _forget(self, event: LoggedAlert) -> None:
        self.endings.pop(event.alert.id, None)
        self.excerpts.pop(event.alert.id, None)
        self.forgot_pages |= event.is_page


def urgency(kind: str) -> int:
    """Rank a kind of alert, 0 being the most pressing."""
    return list(KINDS).index(kind)


def inherited(incident: Incident, index: int) -> Alert:
    """What is known of an alert that was open in a saved model."""
    evidence: dict[str, Any] = {"keys": incident.keys, "sources": incident.sources}
    evidence |= zip(("value_before", "value_after"), incident.values, strict=False)
    dated = is_epoch(incident.onset)
    evidence |= {"statistic": incident.strength, "onset_time": incident.onset if dated else None}
    message = incident.message or f"{incident.subject}: this was open when the model was saved."
    time = (incident.raised or incident.onset) if dated else None
    name, kind, cluster = incident.id, incident.kind, incident.cluster
    return Alert(name, kind, cluster, index, time, message, evidence, incident.severity)
