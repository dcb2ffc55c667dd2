"""The log of alerts as the report reads it, and which of them it shows."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import chain, zip_longest
from typing import NamedTuple

from karma_stream.alerts.alert import INFO, SEVERITIES, Alert
from karma_stream.alerts.alert_log import AlertLog
from karma_stream.alerts.kinds import KINDS
from karma_stream.arma.model import ARMA
from karma_stream.report.excerpts import Excerpt
from karma_stream.windows.window import Key

MAX_SHOWN = 300

# An alert's place among the windows, and the models of its clusters at the time.
Place = tuple[int, dict[int, ARMA]]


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
    """The log at one moment. A `resolved` is the ending of the alert that it resolves.

    `places` gives the position and models of the alerts that were raised while it was recorded.
    `counts` and `severities` agree with the alerts file. So they leave out the alerts that were
    already open in a saved model, whose number is `inherited`.
    """

    def __init__(
        self, log: AlertLog, places: Mapping[str, Place], excerpts: Mapping[str, Excerpt]
    ) -> None:
        self.counts, self.inherited = log.counts - log.inherited, log.inherited.total()
        self.severities, self.unsorted = log.severities.copy(), log.unsorted
        self.open, self.excerpts = log.open.copy(), dict(excerpts)
        self.open_keys = {a.id: log.open_keys(a) for _, a in log.entries if a.id in self.open}
        self.by_kind: dict[str, list[LoggedAlert]] = {}
        self.endings: dict[str, Alert] = {}
        for number, alert in log.entries:
            if alert.kind == "resolved":
                self.endings[alert.evidence.get("resolves", "")] = alert
            else:
                logged = LoggedAlert(alert, number, *places.get(alert.id, (-1, {})))
                self.by_kind.setdefault(alert.kind, []).append(logged)

    @property
    def raised(self) -> int:
        """How many alerts there have been, forgotten and inherited ones too, but no `resolved`."""
        return self.counts.total() - self.counts["resolved"] + self.inherited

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


def urgency(kind: str) -> int:
    """Rank a kind of alert, 0 being the most pressing."""
    return list(KINDS).index(kind)
