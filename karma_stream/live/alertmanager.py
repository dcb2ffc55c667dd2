"""Alertmanager, whose every instance must be told again and again what is firing."""

from __future__ import annotations

import json
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import islice
from typing import Any

from karma_stream.alerts.key_labels import joined
from karma_stream.alerts.kinds import KINDS
from karma_stream.live.receiver import NEWS_FOR, Address, Raised, link
from karma_stream.times import is_epoch
from karma_stream.windows.key_names import split_key

PATH = "/api/v2/alerts"
# An instance keeps no alerts over a restart, so this is how long it may be without them.
_RESEND_EVERY = 15.0
_MOST_IN_A_POST = 200
# The names of the labels that this module sets itself.
_RESERVED = "alertname", "group", "kind", "cluster", "cluster_name", "id", "severity", "source"


def alertmanager_body(raised: Raised, report: str) -> dict[str, Any]:
    """All but the end. Labels are an alert's identity there, so a repeat merges with the first.

    The keys' labels are those that the alert was stored with. An alert from a release that
    stored none gets none, so it keeps its identity over an upgrade.
    """
    alert = raised.alert
    labels = {name: str(alert[name]) for name in ("group", "kind", "cluster", "id", "severity")}
    labels["alertname"] = "Karma" + alert["kind"].title().replace("_", "")
    if source := _source(alert["evidence"]):
        labels["source"] = source
    if name := alert["evidence"].get("cluster_names", {}).get(labels["cluster"]):
        labels["cluster_name"] = name
    labels |= _own_labels(alert["evidence"].get("labels"))
    start = min(alert["time"], raised.time) if is_epoch(alert["time"]) else raised.time
    return {
        "labels": labels,
        "annotations": {"summary": alert["message"], "evidence": json.dumps(alert["evidence"])},
        # Another copy's clock may be ahead, and an alert may not start after its end.
        "startsAt": _iso(min(start, time.time())),
        "generatorURL": link(report, alert),
    }


def _source(evidence: dict[str, Any]) -> str:
    """Several are joined, so that silencing one host does not hide a whole fleet's alert."""
    sources = evidence.get("sources") or [split_key(key)[0] for key in evidence.get("keys") or ()]
    return joined(str(each) for each in sources if each is not None)


def _own_labels(stored: Any) -> dict[str, str]:
    """The keys' own labels. One with a reserved name gets `exported_`, as in Prometheus."""
    pairs = stored.items() if isinstance(stored, dict) else ()
    return {f"exported_{name}" if name in _RESERVED else name: str(text) for name, text in pairs}


def _iso(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat()


@dataclass
class _Firing:
    """`unsent` is the offset of the latest news of it that no instance has accepted."""

    raised: Raised
    body: dict[str, Any]
    unsent: float
    since: float  # the time from which an alert that will get no `resolved` fires for a while
    resolved_at: float | None = None


class Alertmanager:
    """Keeps what is firing, and what each instance has yet to hear.

    `will_resolve(time)` says whether an alert on keys that was raised then gets a `resolved`.
    """

    full = False

    def __init__(
        self, instances: Sequence[Address], report: str, will_resolve: Callable[[float], bool]
    ) -> None:
        self._report, self._will_resolve = report, will_resolve
        self._firing: dict[str, _Firing] = {}
        self._owed: dict[Address, dict[str, _Firing]] = {each: {} for each in instances}
        self._next_resend = -math.inf

    @property
    def undelivered(self) -> float:
        return min((each.unsent for each in self._unfinished()), default=math.inf)

    @property
    def needed(self) -> float:
        return min((each.raised.offset for each in self._unfinished()), default=math.inf)

    def take(self, raised: Raised) -> None:
        alert, unsent = raised.alert, raised.offset if raised.news else math.inf
        if alert["kind"] != "resolved":
            body = alertmanager_body(raised, self._report)
            firing = self._firing[alert["id"]] = _Firing(raised, body, unsent, raised.time)
        elif (ended := self._firing.pop(alert["evidence"]["resolves"], None)) is not None:
            firing, ended.unsent, ended.resolved_at = ended, min(ended.unsent, unsent), time.time()
        else:
            return
        for owed in self._owed.values() if raised.news else ():
            owed[firing.raised.alert["id"]] = firing

    def post(self, caught_up: bool) -> bool:
        """Until the topic is read, an alert that seems open may have its end still to come."""
        if not caught_up:
            return False
        if time.monotonic() >= self._next_resend:
            self._next_resend = time.monotonic() + _RESEND_EVERY
            self._renew()
        posts = [self._post(each, owed) for each, owed in self._owed.items() if owed and each.due]
        return any(posts)

    def _unfinished(self) -> list[_Firing]:
        return [each for held in (self._firing, *self._owed.values()) for each in held.values()]

    def _renew(self) -> None:
        """Owe every instance all that fires, and forget what has run out there by now."""
        now = time.time()
        self._firing = {name: f for name, f in self._firing.items() if self._end(f, now) > now}
        for each, owed in self._owed.items():
            kept = {name: f for name, f in owed.items() if self._end(f, now) + NEWS_FOR > now}
            self._owed[each] = kept | self._firing

    def _post(self, instance: Address, owed: dict[str, _Firing]) -> bool:
        now, some = time.time(), dict(islice(owed.items(), _MOST_IN_A_POST))
        body = [each.body | {"endsAt": _iso(self._end(each, now))} for each in some.values()]
        if not instance.post(body, list(some)):
            return False
        for name, firing in some.items():
            del owed[name]
            if firing.unsent < math.inf:
                firing.unsent, firing.since = math.inf, now
        return True

    def _end(self, firing: _Firing, now: float) -> float:
        """An open alert's end keeps moving on, and is reached only if the service is gone."""
        if firing.resolved_at is not None:
            return firing.resolved_at
        kind = KINDS.get(firing.raised.alert["kind"])
        is_open = kind and kind.on_keys and self._will_resolve(firing.raised.time)
        return (now if is_open or firing.unsent < math.inf else firing.since) + NEWS_FOR
