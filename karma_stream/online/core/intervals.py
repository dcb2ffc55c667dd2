"""The time between each key's samples, by which rhythms are told in clock time."""

import math
from collections.abc import Iterable, Sequence
from statistics import median_low
from typing import Any

from karma_stream.bounded import put_latest
from karma_stream.times import seconds_or_nan
from karma_stream.windows.collection import plain_key
from karma_stream.windows.window import Key

# Intervals within this factor are the same clock.
_ALIKE = math.log(1.25)
# Keys have a clock in common if this share of them are on it.
_MOST = 0.75
# Bounds the changes of one key that are kept while its times do not advance.
_MOST_CHANGES = 64

# The time of a window, and the interval from then on.
Change = tuple[float, float]
# A window's key, time and interval, as they were given.
Clocked = tuple[Any, Any, Any]


class Intervals:
    """A call's windows are noted before they are learned. So that a message does not depend on how
    the stream was chunked, a change counts only once the learner has passed its time.
    """

    def __init__(
        self, most_keys: int, changes: dict[Key, tuple[Change, ...]] | None = None
    ) -> None:
        self._most_keys, self._changes = most_keys, changes or {}

    def __bool__(self) -> bool:
        return bool(self._changes)

    def __deepcopy__(self, memo: Any) -> "Intervals":
        return Intervals(self._most_keys, self._changes.copy())

    def news(self, windows: Iterable[Clocked]) -> list[tuple[Key, Change]]:
        """What these windows would change. Nothing is noted."""
        latest: dict[Key, float] = {}
        found = []
        for given_key, given_time, interval in windows:
            if interval is None or self._is_known(given_key, interval, latest):
                continue
            if not (isinstance(interval, int | float) and 0 < interval < math.inf):
                continue
            key = plain_key(given_key)
            known = latest.get(key) or self._changes.get(key, ((0.0, 0.0),))[-1][1]
            if not (known and _are_alike(known, interval)):
                time, latest[key] = seconds_or_nan(given_time), interval
                found.append((key, (0.0 if math.isnan(time) else time, float(interval))))
        return found

    def _is_known(self, key: Any, interval: Any, latest: dict[Key, float]) -> bool:
        """A quick test, which nearly every window passes."""
        changes = self._changes.get(key) if type(key) is str and key not in latest else None
        return changes is not None and type(interval) is float and changes[-1][1] == interval

    def note(self, news: Iterable[tuple[Key, Change]], now: float) -> None:
        """Take what `news` gave. `now` is the time of the latest window that was learned."""
        for key, change in news:
            earlier = _from(self._changes.get(key, ()), now)
            put_latest(self._changes, key, (*earlier[-_MOST_CHANGES:], change), self._most_keys)

    def shared_by(self, keys: Sequence[Key], now: float) -> float | None:
        """The interval of most of these keys, if they have one in common."""
        known = [_from(self._changes[key], now)[0][1] for key in keys if key in self._changes]
        if not known:
            return None
        middle = median_low(known)
        alike = sum(each == middle or _are_alike(each, middle) for each in known)
        return middle if alike >= _MOST * len(keys) else None

    def rows(self, now: float) -> list[tuple[Key, tuple[Change, ...]]]:
        """Each key with the changes that still matter."""
        return [(key, _from(changes, now)) for key, changes in self._changes.items()]


def _are_alike(one: float, other: float) -> bool:
    return abs(math.log(one / other)) < _ALIKE


def _from(changes: tuple[Change, ...], now: float) -> tuple[Change, ...]:
    """The change that holds at a time, and those after it."""
    while len(changes) > 1 and changes[1][0] < now:
        changes = changes[1:]
    return changes
