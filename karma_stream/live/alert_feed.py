"""Feed a receiver from a numbered log of alerts, and keep its place there."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import msgspec

from karma_stream.live.receiver import NEWS_FOR, Raised, Receiver, is_wanted

# Seconds of posting between reads of the log. On Kafka those let the group rebalance.
_POSTING = 5.0


class Bookmark(msgspec.Struct):
    """What is stored, as JSON, beside the number of a receiver's first undelivered alert.

    Alerts from number `needed` on may still be firing. Those written before the time `since` were
    old when the receiver first came.
    """

    needed: int
    since: float = 0.0
    version: int = 1

    @classmethod
    def read(cls, metadata: str | None) -> Bookmark | None:
        """An offset that an earlier release or an operator set has none."""
        try:
            return msgspec.json.decode(metadata or "", type=cls)
        except msgspec.DecodeError:
            return None

    def write(self) -> str:
        return msgspec.json.encode(self).decode()


class Delivered(NamedTuple):
    """A receiver's place: the number of its first undelivered alert, and its bookmark."""

    number: int
    bookmark: str | None


class AlertFeed:
    """The log holds the numbers from `first` up to `end`. Its reader goes on from `position`.

    `stored` is what `store` was last given, if anything.
    """

    def __init__(
        self,
        receiver: Receiver,
        first: int,
        end: int,
        stored: Delivered | None,
        store: Callable[[Delivered], None],
    ) -> None:
        self.receiver, self._end, self._stored, self._store = receiver, end, stored, store
        if stored is None or stored.number > end:
            self._delivered, self._bookmark = first, Bookmark(first, time.time() - NEWS_FOR)
        else:
            self._delivered = stored.number
            self._bookmark = Bookmark.read(stored.bookmark) or Bookmark(stored.number)
        self.position = max(first, min(self._bookmark.needed, self._delivered))

    def take(self, number: int, written: float, alert: dict[str, Any], notify: str) -> None:
        if is_wanted(alert, notify):
            news = number >= self._delivered and written >= self._bookmark.since
            self.receiver.take(Raised(number, written, alert, news))

    def deliver(self, stop: threading.Event) -> None:
        """Post what is due. The place moves on only once an alert has been accepted."""
        deadline, more = time.monotonic() + _POSTING, True
        while more and time.monotonic() < deadline and not stop.is_set():
            more = self.receiver.post(self.position >= self._end)
            self._commit()

    def _commit(self) -> None:
        waiting = int(min(self.receiver.undelivered, self.position))
        self._delivered = max(self._delivered, waiting)
        self._bookmark.needed = int(min(self.receiver.needed, waiting))
        if (now := Delivered(self._delivered, self._bookmark.write())) != self._stored:
            self._store(now)
            self._stored = now
