"""Everything that one transaction will write, and the JSON that other programs read."""

from __future__ import annotations

from collections import Counter

import msgspec

from karma_stream.alerts.alert import Alert
from karma_stream.online.records import Assignment
from karma_stream.service.formats import Batch, Time, pack
from karma_stream.service.journal import Entry
from karma_stream.service.topics import Topics
from karma_stream.windows.window import Key

VERSION = 1

# A stage stops reading once this much waits to be sent.
_FULL_BYTES = 16 << 20
_MAX_MESSAGE_TEXT = 500

_encode = msgspec.json.Encoder(enc_hook=lambda number: number.item()).encode


class _Origin(msgspec.Struct, gc=False):
    topic: str
    partition: int
    offset: int


class _Assigned(msgspec.Struct, gc=False):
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


class Outbox:
    """Messages, journal entries, and the counts to add to the metrics once they are committed."""

    def __init__(self, topics: Topics, source: str, group: str) -> None:
        self._topics, self._source, self._group = topics, source, group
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
        )
        self._add(self._topics.assignments, None, assignment.key, _encode(body))
        self.assigned += 1

    def alert(self, alert: Alert) -> None:
        """Add an alert."""
        body = {"version": VERSION, "group": self._group, **alert.to_dict()}
        self._add(self._topics.alerts, 0, alert.id, _encode(body))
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
        self._add(self._topics.rejected, None, key, _encode(body))
        self.rejected[reason] += 1
        if reason not in self.examples:
            place = f"{self._source}-{origin[0]} offset {origin[1]}"
            self.examples[reason] = f"{reason} at {place}: {body['message']}"

    def forward(self, batch: Batch) -> None:
        """Add windows for the learner."""
        self._add(self._topics.windows, 0, None, pack(batch))

    def _add(self, topic: str, partition: int | None, key: Key, value: bytes) -> None:
        self.messages.append((topic, partition, None if key is None else str(key).encode(), value))
        self._bytes += len(value)
