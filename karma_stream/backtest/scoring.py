"""Match pages to known incidents."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from karma_stream.alerts.alert import INFO, Alert
from karma_stream.backtest.extents import Extents
from karma_stream.formats.known_incidents import KnownIncident
from karma_stream.times import seconds_or_nan
from karma_stream.windows.window import Key
from karma_stream.words.text import count

# A page counts for an incident from this many samples before it, as people round the start.
_EARLY = 2
# And up to this many after it, as a brief one takes a few samples to confirm.
_LATE = 12
# Why an incident is not judged.
NO_SUCH_KEY, OUTSIDE = "no source or key has that name", "it is outside the times of the input"


class Case(NamedTuple):
    """A known incident that the history covers. A page for it comes between `opens` and `closes`.

    `share` says how far through its keys' history it began.
    """

    incident: KnownIncident
    keys: frozenset[Key]
    sources: frozenset[Key]
    opens: float
    closes: float
    step: float
    share: float


class TimedAlert(NamedTuple):
    """An alert with its time in seconds, what it names, and how far through the history it is."""

    time: float
    keys: frozenset[Key]
    sources: frozenset[Key]
    share: float
    alert: Alert

    def tells_of(self, case: Case) -> bool:
        """The key of a joint window is a source."""
        return not (self.keys.isdisjoint(case.keys) and self.keys.isdisjoint(case.sources))

    def is_near(self, case: Case) -> bool:
        """Whether it is on the incident's source, or names none."""
        return not (self.sources and self.sources.isdisjoint(case.sources))


class Tally(NamedTuple):
    caught: int
    missed: int
    false_pages: int

    @property
    def f1(self) -> float:
        return 2 * self.caught / (2 * self.caught + self.missed + self.false_pages or 1)

    def __str__(self) -> str:
        false = count(self.false_pages, "false page")
        return f"{self.caught:,} caught, {self.missed:,} missed and {false} (F1 {self.f1:.2f})"


class Score(NamedTuple):
    """Each case with the first page that told of it, if any did; and the pages that were false."""

    cases: list[tuple[Case, TimedAlert | None]]
    false: list[TimedAlert]

    def tally(self, start: float = -math.inf, stop: float = math.inf) -> Tally:
        """Over the part of the history between two shares."""
        caught = [bool(page) for case, page in self.cases if start <= case.share < stop]
        false = sum(start <= page.share < stop for page in self.false)
        return Tally(sum(caught), len(caught) - sum(caught), false)

    @property
    def missed(self) -> list[Case]:
        return [case for case, page in self.cases if not page]

    @property
    def early(self) -> list[TimedAlert]:
        """The false pages from before the first incident, where the list may not reach."""
        first = min((case.opens for case, _ in self.cases), default=math.inf)
        return [page for page in self.false if page.time < first]

    @property
    def delays(self) -> list[float]:
        return [delay(case, page) for case, page in self.cases if page]


class Scorer:
    """`unjudged` has each incident that the history does not cover, with the reason."""

    def __init__(self, incidents: Iterable[KnownIncident], extents: Extents) -> None:
        self.extents, self._by_source = extents, extents.by_source()
        self._whole = extents.of(extents.sources)
        self.cases: list[Case] = []
        self.unjudged: list[tuple[KnownIncident, str]] = []
        for incident in sorted(incidents, key=lambda each: each.start):
            self._add(incident)

    def timed(self, alerts: Iterable[Alert]) -> list[TimedAlert]:
        """All but the ends of alerts, in the order of their times."""
        timed = (self._timed(alert) for alert in alerts if alert.kind != "resolved")
        return sorted(timed, key=lambda each: each.time)

    def score(self, alerts: Sequence[TimedAlert]) -> Score:
        pages = [each for each in alerts if each.alert.severity != INFO]
        cases, explained = [], set[str]()
        for case in self.cases:
            some = during(case, pages)
            cases.append((case, next((page for page in some if page.tells_of(case)), None)))
            explained.update(page.alert.id for page in some if page.is_near(case))
        return Score(cases, [page for page in pages if page.alert.id not in explained])

    def _add(self, incident: KnownIncident) -> None:
        sources = self.extents.sources
        keys = [key for key, source in sources.items() if incident.concerns(key, source)]
        if not keys:
            self.unjudged.append((incident, NO_SUCH_KEY))
            return
        self.unjudged += [(each, NO_SUCH_KEY) for each in self._strays(incident, keys)]
        extent = self.extents.of(keys)
        # A key that died in the incident has no values after its start.
        if incident.end < extent.first or incident.start > min(
            extent.last + _LATE * extent.step, self._whole.last
        ):
            self.unjudged.append((incident, OUTSIDE))
            return
        times = incident.start - _EARLY * extent.step, incident.end + _LATE * extent.step
        named = frozenset(keys), frozenset(sources[key] for key in keys)
        share = self._share(sources[keys[0]], incident.start)
        self.cases.append(Case(incident, *named, *times, extent.step, share))

    def _strays(self, incident: KnownIncident, keys: list[Key]) -> list[KnownIncident]:
        """If only some of an incident's sources are in the input, a copy for each missing one."""
        sources = self.extents.sources
        parts = [replace(incident, source=name) for name in incident.sources]
        strays = [each for each in parts if not any(each.concerns(k, sources[k]) for k in keys)]
        return strays if len(strays) < len(parts) else []

    def _timed(self, alert: Alert) -> TimedAlert:
        evidence, time = alert.evidence, seconds_or_nan(alert.time)
        time = evidence.get("count", self._whole.last) if math.isnan(time) else time
        keys = evidence.get("keys") or []
        sources = evidence.get("sources") or [self.extents.sources.get(key, key) for key in keys]
        share = self._share(sources[0] if sources else None, time)
        return TimedAlert(time, frozenset(keys), frozenset(sources), share, alert)

    def _share(self, source: Key, time: float) -> float:
        return self._by_source.get(source, self._whole).share(time)


def during(case: Case, alerts: Sequence[TimedAlert]) -> Sequence[TimedAlert]:
    """Those of some alerts, which are in order, that come in time for a case."""
    start = bisect_left(alerts, case.opens, key=lambda each: each.time)
    return alerts[start : bisect_right(alerts, case.closes, key=lambda each: each.time)]


def delay(case: Case, page: TimedAlert) -> float:
    return max(page.time - case.incident.start, 0.0)
