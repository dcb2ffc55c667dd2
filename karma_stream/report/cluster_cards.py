"""What the report says about each cluster."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from karma_stream.online.records import ClusterStatus
from karma_stream.report import curves
from karma_stream.report.chart import Chart
from karma_stream.report.record import Cluster, Record
from karma_stream.var.var_model import VAR
from karma_stream.words.models import describe, descriptions
from karma_stream.words.short_keys import tell_apart
from karma_stream.words.text import coefficients, few, key_name, natural

MAX_CARDS = 36
MAX_NAMES, _MOST_SORTED = 60, 1000
_NAMES_ROOM = 1500  # characters, which bounds the page's size however long the keys
# At the top of the page a cluster has one line for its keys, which holds at most these.
_MOST_SHORT = 6  # keys
_SHORT_ROOM = 30  # characters
# Grades of the grouped Ljung-Box statistic over its degrees of freedom, which is 1 for a perfect
# model. A p-value would fail every model on real data.
GRADES = (
    (1.3, "Good fit", "little pattern is left unexplained"),
    (2.5, "Fair fit", "some pattern is left unexplained"),
    (math.inf, "Rough fit", "the model catches only the main pattern"),
)


@dataclass(frozen=True)
class Card:
    """One cluster. Where no key belongs to it, `names` are keys that were `visiting` it."""

    id: int
    live: bool
    name: str | None
    description: str
    windows: int
    share: float
    outliers: int
    keys: int
    names: list[str]
    short_names: list[str]
    visiting: bool
    grade: str
    verdict: str
    details: list[str]
    spectrum: Chart | None
    typical: Chart | None


def homes(record: Record) -> np.ndarray:
    """Return the slot of each key's cluster: its recent one, or after a batch fit its commonest."""
    return record.members.commonest() if record.batch else record.members.current()


def cards(record: Record, home: np.ndarray) -> list[Card]:
    """Return cards in order of id, live clusters first. Past `MAX_CARDS`, the largest are kept."""
    sizes = record.timeline.counts.sum(axis=0)
    outliers = record.outliers.copy()
    if not record.windows:  # a restored learner knows its sizes before this history sees a window
        for each in record.clusters.values():
            if each.status:
                sizes[each.slot], outliers[each.slot] = each.status.windows, each.status.outliers
    chosen = sorted(record.clusters.values(), key=lambda each: (not each.live, -sizes[each.slot]))
    chosen = sorted(chosen[:MAX_CARDS], key=lambda each: (not each.live, each.id))
    phrases = _descriptions(record)
    return [
        _card(record, each, phrases.get(each.id), home, sizes, int(outliers[each.slot]))
        for each in chosen
    ]


def _descriptions(record: Record) -> dict[int, str]:
    """Live clusters are set against one another, as they are in the commands' tables."""
    known = [(each.live, each.status) for _, each in sorted(record.clusters.items()) if each.status]
    ended = {s.id: describe(s.model, s.interval) for live, s in known if not live}
    return ended | descriptions(status for live, status in known if live)


def unwatched(record: Record) -> list[int]:
    """Return the clusters whose statistics have not stirred: they are learning what is usual."""
    stirred = np.count_nonzero(record.timeline.levels > 0, axis=(0, 2))
    return sorted(c.id for c in record.clusters.values() if c.live and not stirred[c.slot])


def _card(
    record: Record,
    cluster: Cluster,
    phrase: str | None,
    home: np.ndarray,
    sizes: np.ndarray,
    outliers: int,
) -> Card:
    status, members = cluster.status, record.members
    rows = np.flatnonzero(home == cluster.slot)
    visiting = not len(rows)
    if visiting:
        visits = np.count_nonzero(members.cells == cluster.slot, axis=1)
        rows = np.argsort(-visits, kind="stable")[: np.count_nonzero(visits)]
    known = list(members.rows)
    keys = [known[row] for row in rows.tolist() if known[row] is not None]
    # Sorting all of a huge cluster's keys would take longer than the rest of the page.
    first = (keys if visiting else sorted(keys[:_MOST_SORTED], key=natural))[:MAX_NAMES]
    (grade, verdict), interval = _grade(status), record.interval(cluster.id)
    return Card(
        id=cluster.id,
        live=cluster.live,
        name=status.name if status else None,
        description=phrase or "has no model on record",
        windows=int(sizes[cluster.slot]),
        share=sizes[cluster.slot] / max(sizes.sum(), 1),
        outliers=outliers,
        keys=len(keys),
        names=few([key_name(key) for key in first], _NAMES_ROOM),
        short_names=few(tell_apart(first[:_MOST_SHORT], _SHORT_ROOM, known), _SHORT_ROOM),
        visiting=visiting,
        grade=grade,
        verdict=verdict,
        details=_details(status) if status else [],
        spectrum=curves.spectrum(status.model, cluster.id, interval) if status else None,
        typical=curves.window(
            record.samples.typical.get(cluster.slot), "A typical window", interval
        ),
    )


def _measured(status: ClusterStatus) -> bool:
    return status.ljung_box_df > 0 and math.isfinite(status.ljung_box)


def _grade(status: ClusterStatus | None) -> tuple[str, str]:
    if status is None or not _measured(status):
        return "Fit not measured", "too few windows so far"
    ratio = status.ljung_box / status.ljung_box_df
    return next((grade, verdict) for limit, grade, verdict in GRADES if ratio < limit)


def _details(status: ClusterStatus) -> list[str]:
    model = status.model
    details = [str(model)]
    if not isinstance(model, VAR):
        details = ["ARIMA({},{},{}) ".format(*model.order) + coefficients(model.phi, model.theta)]
    if _measured(status):
        details.append(
            f"Grouped Ljung-Box {status.ljung_box:,.0f} on {status.ljung_box_df:,} degrees of"
            f" freedom: a ratio of {status.ljung_box / status.ljung_box_df:.2f}, where 1 is ideal"
        )
    return details
