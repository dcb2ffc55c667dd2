"""Everything that one transaction will write, and the JSON that other programs read."""

from __future__ import annotations

from collections import Counter
from typing import Any

import msgspec

from karma_stream.alerts.alert import WARNING, Alert
from karma_stream.kafka.journal import Entry
from karma_stream.kafka.limits import Limits
from karma_stream.kafka.state_formats import WindowsMessage, pack
from karma_stream.kafka.topics import Topics
from karma_stream.live.directory import Time
from karma_stream.live.json_output import VERSION, alert_message, encode
from karma_stream.online.records import Assignment
from karma_stream.windows.window import Key

# A stage stops reading once this much waits to be sent.
_FULL_BYTES = 16 << 20
_MAX_MESSAGE_TEXT = 500


class _Origin(msgspec.Struct, gc=False):
    topic: str
    partition: int
    offset: int


class _Assigned(msgspec.Struct, gc=False, omit_defaults=True):
    version: int
    index: int
    key: Key
    time: Time
    cluster: int
    outlier: bool
    score: float
    mean: float
    residual_std: float
    origin: _Origin | None
    name: str | None = None


def read_alert(value: bytes | None) -> dict[str, Any] | None:
    """A message of the alerts topic, or None if another program has put something else there."""
    try:
        message = msgspec.json.decode(value or b"", type=dict[str, Any])
        msgspec.convert(message, Alert)
    except (msgspec.MsgspecError, RecursionError):
        return None
    whole = "group" in message and (
        message["kind"] != "resolved" or "resolves" in message["evidence"]
    )
    return message | {"severity": message.get("severity", WARNING)} if whole else None


class Outbox:
    """Messages, journal entries, and the counts to add to the metrics once they are committed."""

    def __init__(
        self, topics: Topics, source: str, group: str, limits: Limits | None = None
    ) -> None:
        self._topics, self._source, self._group = topics, source, group
        self._limits = limits or Limits()
        self.room_for_windows = self._limits.room(topics.windows)
        self._bytes = 0
        self.messages: list[tuple[str, int | None, bytes | None, bytes]] = []
        self.entries: list[Entry] = []
        self.alerts: list[Alert] = []
        self.assigned = 0
        self.consumed = 0
        self.rejected: Counter[str] = Counter()
        self.examples: dict[str, str] = {}

    def full(self, pending: int = 0) -> bool:
        """Say whether it is time to commit, given `pending` further bytes."""
        return self._bytes + pending >= _FULL_BYTES

    def assign(self, assignment: Assignment, time: Time, origin: tuple[int, int] | None) -> None:
        """Add an assignment. `origin` is the partition and offset of the window's last message."""
        body = _Assigned(
            VERSION,
            assignment.index,
            assignment.key,
            time,
            assignment.cluster,
            assignment.outlier,
            assignment.score,
            assignment.mean,
            assignment.residual_std,
            origin and _Origin(self._source, *origin),
            assignment.name,
        )
        self._add(self._topics.assignments, None, assignment.key, encode(body))
        self.assigned += 1

    def alert(self, alert: Alert) -> None:
        """Add an alert, with fewer of its keys if the topic would not take them all."""
        body = alert_message(alert, self._group)
        evidence, room = body["evidence"], self._limits.room(self._topics.alerts)
        while len(value := encode(body)) > room and len(evidence["keys"]) > 1:
            kept = len(evidence["keys"]) // 2
            evidence.setdefault("keys_in_all", len(evidence["keys"]))
            evidence |= {n: evidence[n][:kept] for n in ("keys", "sources") if n in evidence}
        self._add(self._topics.alerts, 0, alert.id, value)
        self.alerts.append(alert)

    def reject(
        self, reason: str, message: str, key: Key, time: Time, origin: tuple[int, int]
    ) -> None:
        """Add a rejection."""
        body = {
            "version": VERSION,
            "reason": reason,
            "message": message[:_MAX_MESSAGE_TEXT].encode(errors="backslashreplace").decode(),
            "key": key,
            "time": time,
            "origin": _Origin(self._source, *origin),
        }
        self._add(self._topics.rejected, None, key, encode(body))
        self.rejected[reason] += 1
        if reason not in self.examples:
            place = f"{self._source}-{origin[0]} offset {origin[1]}"
            self.examples[reason] = f"{reason} at {place}: {body['message']}"

    def forward(self, batch: WindowsMessage) -> None:
        """Add windows for the learner."""
        self._add(self._topics.windows, 0, None, pack(batch))

    def _add(self, topic: str, partition: int | None, key: Key, value: bytes) -> None:
        if key is None and topic in self._limits.compacted:
            key = ""  # such a topic refuses a message without one
        self.messages.append((topic, partition, None if key is None else str(key).encode(), value))
        self._bytes += len(value)
