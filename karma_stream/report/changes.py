"""What the report says about each alert."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

from karma_stream.alerts.alert import INFO, Alert
from karma_stream.alerts.kinds import KINDS
from karma_stream.report import curves
from karma_stream.report.chart import Chart
from karma_stream.report.clock import Clock
from karma_stream.report.describe import describe
from karma_stream.report.history import Event, Record
from karma_stream.report.wording import clip, coefficients, key_name, listing, percent
from karma_stream.windows.window import Key

if TYPE_CHECKING:
    from karma_stream.arma.model import ARMA

MAX_ALERTS = 200
MAX_NAMES = 12
_TRIGGERS = {
    "score": "Coefficient shift:",
    "ljung_box": "Unexplained pattern:",
    "outliers": "Outliers that agree:",
    "surge": "Share of outliers:",
    "retired": "Windows gone by:",
}


@dataclass(frozen=True)
class Change:
    """One alert in words, with a chart of before and after where its evidence allows one."""

    event: Event
    label: str
    kind: str
    headline: str
    when: str
    message: str
    facts: dict[str, str]
    details: list[str]
    names: list[str]
    keys: int
    chart: Chart | None


def chosen(record: Record) -> list[Event]:
    """Return the alerts to show, in order of claim to a place.

    Pages come first, and among equals each kind's newest in turn.
    """
    kinds = sorted(record.events, key=urgency)
    turns = zip_longest(*(record.events[kind][::-1] for kind in kinds))
    events = [event for turn in turns for event in turn if event]
    return sorted(events, key=lambda event: event.alert.severity == INFO)[:MAX_ALERTS]


def urgency(kind: str) -> int:
    """Rank a kind of alert, 0 being the most pressing."""
    return list(KINDS).index(kind)


def label(event: Event) -> str:
    """Return the tag by which an alert is known throughout the report."""
    return f"A{event.number}"


def keys_of(alert: Alert) -> list[Key]:
    """Return the keys that an alert names."""
    return [key for key in alert.evidence.get("keys") or () if key is not None]


def change(event: Event, clock: Clock) -> Change:
    """Put an alert into words."""
    alert, evidence = event.alert, event.alert.evidence
    facts, details, chart = ({}, [], None) if KINDS[alert.kind].on_keys else _comparison(event)
    if facts and facts.get("Before") == facts.get("After"):
        facts["After"] = "much the same overall; the change is in the detail"
    if (onset := evidence.get("onset")) is not None:
        began, number = clock.moment(evidence.get("onset_time"), onset), f"window {onset:,}"
        facts["Began"] = f"about {began}" + (f" ({number})" if began != number else "")
    statistic, threshold = evidence.get("statistic"), evidence.get("threshold")
    if statistic is not None and threshold is not None:
        name = _TRIGGERS.get(evidence.get("trigger", ""), "Statistic:")
        details.append(f"{name} {statistic:,.4g} against a threshold of {threshold:,.4g}")
    details.append(f"Raised at window {alert.index:,}; id {clip(alert.id, 60)}")
    keys = keys_of(alert)
    return Change(
        event=event,
        label=label(event),
        kind=f"{KINDS[alert.kind].title} · {alert.severity}",
        headline=_headline(alert),
        when=clock.moment(alert.time, alert.index),
        message=clip(alert.message),
        facts=facts,
        details=details,
        names=[key_name(key) for key in keys[:MAX_NAMES]],
        keys=len(keys),
        chart=chart,
    )


def _headline(alert: Alert) -> str:
    evidence, keys = alert.evidence, keys_of(alert)
    if evidence.get("trigger") == "surge":
        return "Many windows fit no cluster"
    if alert.kind == "new_cluster" and evidence.get("created") is False:
        return "A new behaviour appeared, and has no cluster"
    if alert.kind == "new_cluster" and evidence.get("trigger") == "split":
        return f"Cluster {alert.cluster} split off from cluster {evidence['parent']}"
    return KINDS[alert.kind].headline.format(
        cluster=alert.cluster,
        from_cluster=evidence.get("from_cluster", alert.cluster),
        to_cluster=evidence.get("to_cluster", alert.cluster),
        keys=listing([key_name(key) for key in keys[:1]], len(keys)) or "A key",
    )


def _comparison(event: Event) -> tuple[dict[str, str], list[str], Chart | None]:
    """Return before and after in plain words, in figures and as a chart."""
    alert, evidence = event.alert, event.alert.evidence
    if evidence.get("shares_before") and evidence.get("shares_after"):
        old, new = (
            {int(cluster): share for cluster, share in evidence[side].items()}
            for side in ("shares_before", "shares_after")
        )
        chart = curves.shares(old, new)
        shown = [int(cluster) for _, cluster in chart.x.ticks or ()]
        facts = {
            side: ", ".join(f"cluster {each}: {percent(shares.get(each, 0))}" for each in shown)
            for side, shares in (("Before", old), ("After", new))
        }
        return facts, [], chart
    target = evidence.get("to_cluster", alert.cluster)
    source = evidence.get("from_cluster", evidence.get("parent"))
    if alert.kind == "retired":
        source, target = alert.cluster, None
    before = _model(evidence.get("before"), source, event)
    after = _model(evidence.get("after"), target, event)
    sides = {side: model for side, model in (("Before", before), ("After", after)) if model}
    owners = {"Before": source, "After": target} if source is not None else {}
    suffixes = {side: f" (cluster {owner})" for side, owner in owners.items() if target != source}
    return (
        {side: describe(model) + suffixes.get(side, "") for side, model in sides.items()},
        [f"{side}: {coefficients(model.phi, model.theta)}" for side, model in sides.items()],
        curves.spectra(before, after, alert.cluster if target is None else target)
        if sides
        else None,
    )


def _model(given: dict[str, Any] | None, cluster: int | None, event: Event) -> ARMA | None:
    """Return the model in an alert's evidence or, failing that, the cluster's at the time."""
    from karma_stream.arma.model import ARMA

    if not given:
        return None if cluster is None else event.models.get(cluster)
    d = next((model.order[1] for model in event.models.values()), 0)
    return ARMA(given["phi"], given["theta"], d)
