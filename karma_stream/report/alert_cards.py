"""What the report says about each alert."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from karma_stream.alerts import wording
from karma_stream.alerts.alert import Alert
from karma_stream.alerts.finding import ACCEPTED, DROPPED
from karma_stream.alerts.kinds import KINDS
from karma_stream.alerts.policy import BY_RULE
from karma_stream.report import curves
from karma_stream.report.chart import Chart
from karma_stream.report.events import Events, LoggedAlert
from karma_stream.report.pictures import Picture, picture
from karma_stream.report.record import Record
from karma_stream.report.time_axis import TimeAxis
from karma_stream.times import seconds_or_nan
from karma_stream.var.var_model import ChannelFigures
from karma_stream.words import channel_phrases
from karma_stream.words.channel_phrases import differences, places_of
from karma_stream.words.models import describe
from karma_stream.words.short_keys import tell_apart
from karma_stream.words.text import clip, coefficients, count, few, key_name, listing, percent
from karma_stream.words.units import duration

MAX_NAMES = 12
_KEYS_ROOM = 20  # characters, beside the time of an alert on clusters
_MESSAGE_LENGTH = 2000
_TRIGGERS = {
    "score": "Coefficient shift:",
    "ljung_box": "Unexplained pattern:",
    "outliers": "Outliers that agree:",
    "surge": "Share of outliers:",
    "misfit": "The key's tally of outliers:",
    "retired": "Windows gone by:",
}


_ENDINGS = {ACCEPTED: "became usual", DROPPED: "no longer followed"}
# Why an alert is info, by its evidence.
_REASONS = {
    "budget": "the day's pages were used up",
    "told": "another alert has told of it",
    "slight": "the change is slight",
    "routine": "it is common among such keys",
    "known state": "its source is known to go between these states",
    "warm-up": "it corrects the warm-up",
    "housekeeping": "it is housekeeping",
}


@dataclass(frozen=True)
class Change:
    """One alert in words, with a picture of its values or a chart of before and after.

    `state` says since when it is open, or when it was raised and how long it lasted.
    """

    event: LoggedAlert
    label: str
    headline: str
    when: str
    open: bool
    over: bool
    held_back: bool
    state: str
    message: str
    facts: dict[str, str]
    details: list[str]
    names: list[str]
    keys: int
    peers: int
    chart: Chart | None
    picture: Picture | None


def change(event: LoggedAlert, record: Record, clock: TimeAxis) -> Change:
    """Put an alert into words."""
    alert, evidence, events = event.alert, event.alert.evidence, record.events
    on_keys, why = KINDS[alert.kind].on_keys, evidence.get("info_because", "")
    facts, details, chart = ({}, [], None) if on_keys else _comparison(event, record)
    if facts and facts.get("Before") == facts.get("After"):
        facts["After"] = "much the same overall; the change is in the detail"
    began, raised, ended = _moments(alert, events, clock)
    facts |= _course(began, raised, ended, events.endings.get(alert.id))
    facts |= _still_open(event, events)
    facts |= {"Info because": reason} if (reason := why_info(evidence)) else {}
    facts |= _named_since(alert, record)
    excerpt, interval = events.excerpts.get(alert.id), record.interval(alert.cluster)
    for_hour = evidence.get("usual_range")
    return Change(
        event=event,
        label=event.label,
        headline=headline(event, record),
        when=clock.moment(alert.time, alert.index),
        open=alert.id in events.open,
        over=on_keys and alert.id not in events.open,
        held_back=why == "budget",
        state=_state(event, events, began, raised, clock.dated),
        message=clip(alert.message, _MESSAGE_LENGTH),
        facts=facts,
        details=[*details, *_figures(alert)],
        names=[key_name(key) for key in event.keys[:MAX_NAMES]],
        keys=len(event.keys),
        peers=evidence.get("peers", 0),
        chart=chart,
        picture=picture(excerpt, for_hour, interval, record.timezone) if excerpt else None,
    )


def why_info(evidence: dict[str, Any]) -> str:
    """Why an alert is no page, or nothing."""
    if (why := evidence.get("info_because", "")) == BY_RULE:
        return f"rule {evidence['rule']} held it back by its {evidence['rule_field']}"
    return _REASONS.get(why, "")


def headline(event: LoggedAlert, record: Record) -> str:
    """Return what happened, and to what, in a few words."""
    alert, evidence, kind = event.alert, event.alert.evidence, KINDS[event.alert.kind]
    ids = {
        n: evidence.get(n, alert.cluster)
        for n in ("cluster", "from_cluster", "to_cluster", "parent")
    }
    called = {n: _called(cluster, alert, record) for n, cluster in ids.items()}
    form = kind.headline
    if evidence.get("trigger") == "surge":
        form = "Many windows fit no cluster"
    elif evidence.get("trigger") == "misfit":
        form = "{keys} fits no cluster"
    elif alert.kind == "new_cluster" and evidence.get("created") is False:
        form = "A new behaviour appeared, and has no cluster"
    elif alert.kind == "new_cluster" and evidence.get("trigger") == "split":
        form = "{cluster} split off from {parent}"
    elif "usual_range" in evidence:
        high = evidence["value_after"] > evidence["value_before"]
        form = "{keys} is " + ("high" if high else "low") + " for the hour"
    elif kind.up_and_down and "value_after" in evidence:
        form = kind.up_and_down[evidence["value_after"] < evidence["value_before"]]
    if not form.startswith("{keys}"):
        return wording.sentence(form.format(**called))
    first, *others = event.keys or ["The series"]
    more = f" (+{count(len(others), 'key')})" if others else ""
    return form.format(keys=key_name(first), **called) + more


def _called(cluster: int, alert: Alert, record: Record) -> str:
    """By its name as it is now, since a cluster is mostly named after its alert."""
    known = record.clusters.get(cluster)
    then = alert.evidence.get("cluster_names", {}).get(str(cluster))
    name = known.status.name if known and known.status else then
    return f"'{clip(name)}'" if name else f"cluster {cluster}"


def _named_since(alert: Alert, record: Record) -> dict[str, str]:
    """The present names of the clusters that an alert's message calls otherwise."""
    if KINDS[alert.kind].on_keys:
        return {}
    names, then = record.names(), alert.evidence.get("cluster_names", {})
    fields = ("cluster", "from_cluster", "to_cluster", "parent")
    ids = dict.fromkeys(alert.evidence.get(field, alert.cluster) for field in fields)
    new = [each for each in ids if names.get(each) not in (None, then.get(str(each)))]
    return {"Now called": ", ".join(map(record.called, new))} if new else {}


def _moments(alert: Alert, events: Events, clock: TimeAxis) -> tuple[str, str, str]:
    """Return when an alert began, was raised and was resolved; the last may be empty."""
    evidence, ending = alert.evidence, events.endings.get(alert.id)
    if "onset_count" in evidence:
        excerpt = events.excerpts.get(alert.id)
        unit = "its window" if excerpt and excerpt.whole else "its sample"
        counts = evidence["onset_count"], evidence["count"], ending and ending.evidence.get("count")
        began, raised, ended = (f"{unit} {count:,.0f}" if count else "" for count in counts)
        return began, raised, ended
    began = raised = clock.moment(alert.time, alert.index)
    if evidence.get("onset_time") is not None or "onset" in evidence:
        began = clock.moment(evidence.get("onset_time"), evidence.get("onset", alert.index))
    return began, raised, clock.moment(ending.time, ending.index) if ending else ""


def _state(event: LoggedAlert, events: Events, began: str, raised: str, dated: bool) -> str:
    alert, ending = event.alert, events.endings.get(event.alert.id)
    if alert.id in events.open:
        still = events.open_keys.get(alert.id)
        has_passed_on = still and event.keys and event.keys[0] not in still
        return f"open since {began}" + ("; its first key is over it" if has_passed_on else "")
    if not KINDS[alert.kind].on_keys:
        named = [] if alert.kind == "switch" else tell_apart(event.keys[:3], 2 * _KEYS_ROOM)
        return f"{raised} · {listing(few(named, _KEYS_ROOM), len(event.keys))}" if named else raised
    lasted = (
        seconds_or_nan(ending.time) - seconds_or_nan(alert.evidence.get("onset_time"))
        if ending
        else 0
    )
    how = _ENDINGS.get(ending.evidence.get("how", "") if ending else "", "resolved")
    return f"{began}, {how}" + (f" after {duration(lasted)}" if dated and lasted > 0 else "")


def _course(began: str, raised: str, ended: str, ending: Alert | None) -> dict[str, str]:
    facts = ({"Began": f"about {began}"} if began != raised else {}) | {"Raised": raised}
    if ending:
        facts["Resolved"] = ". ".join(filter(None, (ended, clip(ending.message, _MESSAGE_LENGTH))))
    return facts


def _still_open(event: LoggedAlert, events: Events) -> dict[str, str]:
    """Where the keys that keep an alert open are not just those that it names."""
    still = events.open_keys.get(event.alert.id, event.keys)
    if not event.keys or not still or set(still) == set(event.keys):
        return {}
    return {"Still open for": listing([key_name(key) for key in still[:MAX_NAMES]], len(still))}


def _figures(alert: Alert) -> list[str]:
    statistic, threshold = map(alert.evidence.get, ("statistic", "threshold"))
    lines = [f"Id {clip(alert.id, 60)}"]
    if statistic is not None and threshold is not None:
        name = _TRIGGERS.get(alert.evidence.get("trigger", ""), "Statistic:")
        lines.insert(0, f"{name} {statistic:,.4g} against a threshold of {threshold:,.4g}")
    return lines


def _comparison(
    event: LoggedAlert, record: Record
) -> tuple[dict[str, str], list[str], Chart | None]:
    """Return before and after in plain words, in figures and as a chart."""
    alert, evidence = event.alert, event.alert.evidence
    if evidence.get("shares_before") and evidence.get("shares_after"):
        old, new = (
            {int(cluster): share for cluster, share in evidence[side].items()}
            for side in ("shares_before", "shares_after")
        )
        chart = curves.shares(old, new)
        bars = [int(cluster) for _, cluster in chart.x.ticks or ()]
        facts = {
            side: ", ".join(
                f"{record.called(each)}: {percent(shares.get(each, 0))}" for each in bars
            )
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
    owners = {"Before": source, "After": target} if source not in (None, target) else {}
    starts = {side: f"{record.called(n)}: " for side, n in owners.items() if n is not None}
    shown = alert.cluster if target is None else target
    interval = record.interval(shown)
    if any(isinstance(model, ChannelFigures) for model in sides.values()):
        both = len(sides) > 1
        places = places_of(differences(before, after)) if both else []
        facts = {
            side: starts.get(side, "") + channel_phrases.describe(model, interval, places)
            for side, model in sides.items()
        }
        return facts, [], curves.channels(before, after, shown, interval) if both else None
    return (
        {side: starts.get(side, "") + describe(model, interval) for side, model in sides.items()},
        [f"{side}: {coefficients(model.phi, model.theta)}" for side, model in sides.items()],
        curves.spectra(before, after, shown, interval) if sides else None,
    )


def _model(given: dict[str, Any] | None, cluster: int | None, event: LoggedAlert) -> Any:
    """Return the model in an alert's evidence or, failing that, the cluster's at the time."""
    from karma_stream.arma.model import ARMA

    if not given:
        return None if cluster is None else event.models.get(cluster)
    if "channels" in given:
        return ChannelFigures.from_evidence(given)
    d = next((model.order[1] for model in event.models.values()), 0)
    return ARMA(given["phi"], given["theta"], d)
