"""What the clusters show to be amiss at present. Alerts on clusters are never open or resolved."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from karma_stream.alerts.kinds import KINDS
from karma_stream.report.alert_cards import headline
from karma_stream.report.events import LoggedAlert
from karma_stream.report.record import Record
from karma_stream.report.time_axis import TimeAxis
from karma_stream.times import DAY, seconds_or_nan
from karma_stream.windows.window import Key
from karma_stream.words.text import count, percent

# A change that has lasted this many seconds is still listed, but no longer leads the page.
_FRESH = 7 * DAY
# A new behaviour that did not page is listed from this share of the latest windows.
_LEAST_SHARE = 0.1
# Outliers are listed from this share, far above the few in a hundred that real data has.
_LEAST_OUTLIERS = 0.2
# These values of `info_because` mean that a page was held back, not that the change is slight.
_ONLY_UNPAGED = ("told", "budget", "routine")


class Concern(NamedTuple):
    """One thing that has changed and not gone back.

    `link` is an anchor in the report. `fresh` says that it is recent enough to be the heading.
    """

    text: str
    link: str
    fresh: bool
    keys: list[Key]


def concerns(record: Record, homes: np.ndarray, clock: TimeAxis) -> list[Concern]:
    """Return the fresh ones first. `homes` has the slot of each key's cluster."""
    if record.batch:
        return []
    kept = (each for each in record.events.all() if not KINDS[each.alert.kind].on_keys)
    events = sorted(kept, key=lambda event: -event.number)
    found = [
        *_changed_clusters(record, events, homes, clock),
        *_outliers(record),
        *_other_pages(record, events, homes, clock),
    ]
    return sorted(found, key=lambda each: not each.fresh)


def _changed_clusters(
    record: Record, events: list[LoggedAlert], homes: np.ndarray, clock: TimeAxis
) -> Iterator[Concern]:
    """The clusters that are new, or that paged in an earlier run, and still get windows."""
    told = {event.alert.cluster for event in events}
    changes = {
        cluster: ("changed before this run, and has", time, 0.0)
        for cluster, time in record.earlier_changes.items()
        if cluster not in told
    }
    for event in filter(_is_birth, events):
        if event.is_page or event.alert.evidence.get("info_because") in _ONLY_UNPAGED:
            least = 0.0 if event.is_page else _LEAST_SHARE
            changes[event.alert.cluster] = "is a new behaviour, with", event.alert.time, least
    latest, keys = record.latest_slots, list(record.members.rows)
    for cluster, (what, time, least) in changes.items():
        known = record.clusters.get(cluster)
        share = float(np.mean(latest == known.slot)) if known and len(latest) else 0.0
        if known and known.live and share > 0 and share >= least:
            text = f"{record.called(cluster)} {what} {_of_latest(share, record)}"
            own = [keys[row] for row in np.flatnonzero(homes == known.slot).tolist()]
            yield Concern(text, f"cluster-{cluster}", _is_fresh(time, clock), own)


def _outliers(record: Record) -> Iterator[Concern]:
    latest = record.latest_outliers
    if len(latest) and (share := float(latest.mean())) >= _LEAST_OUTLIERS:
        yield Concern(f"{_of_latest(share, record)} fit no cluster", "worst", True, [])


def _other_pages(
    record: Record, events: list[LoggedAlert], homes: np.ndarray, clock: TimeAxis
) -> Iterator[Concern]:
    """The pages on clusters, other than new clusters, that still hold.

    A switch holds while its keys stay in the cluster that they moved to. Other kinds have no sign
    of their end, so the latest of each kind on each cluster holds while it is fresh.
    """
    switched: set[Key] = set()
    seen: set[tuple[str, int]] = set()
    for event in events:
        alert, fresh = event.alert, _is_fresh(event.alert.time, clock)
        if alert.kind == "switch":
            keys = [key for key in _still_there(record, event, homes) if key not in switched]
            switched.update(event.keys)
            if keys and event.is_page:
                yield Concern(headline(event, record), event.label, fresh, keys)
        elif event.is_page and fresh and not _is_birth(event):
            if (alert.kind, alert.cluster) not in seen:
                yield Concern(headline(event, record), event.label, fresh, event.keys)
            seen.add((alert.kind, alert.cluster))


def _still_there(record: Record, switch: LoggedAlert, homes: np.ndarray) -> list[Key]:
    """A key that has had no window since a restart is where it was before that."""
    target, rows = record.clusters.get(switch.alert.cluster), record.members.rows
    if target is None or not target.live:
        return []
    earlier = {key for key in switch.keys if record.earlier_states.get(key) == target.id}
    return [
        key
        for key in switch.keys
        if (homes[rows[key]] == target.slot if key in rows else key in earlier)
    ]


def _is_birth(event: LoggedAlert) -> bool:
    return event.alert.kind == "new_cluster" and event.alert.evidence.get("created") is not False


def _is_fresh(time: Any, clock: TimeAxis) -> bool:
    """Without dates, nothing says that a change is old."""
    return not (clock.dated and clock.extent(timed=True)[-1] - seconds_or_nan(time) > _FRESH)


def _of_latest(share: float, record: Record) -> str:
    return f"{percent(share)} of the last {count(len(record.latest_slots), 'window')}"
