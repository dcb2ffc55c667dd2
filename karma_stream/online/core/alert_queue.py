"""The alerts that wait for the pager, and the times of the recent windows that they refer to."""

from collections import deque
from collections.abc import Sequence
from copy import copy
from itertools import takewhile
from typing import Any

import numpy as np

from karma_stream.alerts.alert import Alert
from karma_stream.alerts.kinds import KINDS
from karma_stream.online.core.renumbering import oldest_first

# The onset of nearly every change lies within this many windows.
TIMES_KNOWN = 4096
# The rest of the ring is room for windows that are noted before they are learned.
_RING = 2 * TIMES_KNOWN
# Further back, the time of one window in so many is known, for a few rounds of a large fleet.
_STRIDE, _STRIDES_KNOWN = 512, 1024


class AlertQueue:
    """`now` is always the number of windows learned."""

    def __init__(self) -> None:
        self.waiting: deque[Alert] = deque()
        self.changes = 0  # the alerts so far whose kind is a change
        self._times = np.full(_RING, None)
        self._strides = np.full(2 * _STRIDES_KNOWN, None)

    def __deepcopy__(self, memo: Any) -> "AlertQueue":
        """Alerts and times cannot change, and a call for each of them would be slow."""
        twin = copy(self)
        vars(twin).update({name: copy(value) for name, value in vars(self).items()})
        return twin

    def note_times(self, first: int, count: int, times: Sequence[Any] | None) -> None:
        """Note the times of some consecutive windows, or that they have none."""
        start = first % _RING
        wraps = start + count > _RING
        places = np.arange(start, start + count) % _RING if wraps else slice(start, start + count)
        self._times[places] = np.fromiter(times, object) if times else None
        for at in range(-first % _STRIDE, count, _STRIDE):
            self._strides[(first + at) // _STRIDE % len(self._strides)] = times and times[at]

    def recent_times(self, now: int) -> list[Any]:
        """The times that are known, oldest first."""
        return self._times[oldest_first(now, _RING)[-TIMES_KNOWN:]].tolist()

    def earlier_times(self, now: int) -> list[Any]:
        """The times that are known of windows further apart, oldest first."""
        return self._strides[self._stride_places(now)].tolist()

    def restore_earlier(self, times: Sequence[Any], now: int) -> None:
        """Take back what `earlier_times` gave."""
        self._strides[self._stride_places(now)] = np.fromiter(times, object)

    def _stride_places(self, now: int) -> np.ndarray:
        return oldest_first(-(-now // _STRIDE), len(self._strides))[-_STRIDES_KNOWN:]

    def time_of(self, index: int, now: int) -> Any:
        """A window's time, or that of one shortly before. None if that is not known."""
        if now - index <= TIMES_KNOWN:
            return self._times[index % _RING]
        known = now - index < _STRIDE * (_STRIDES_KNOWN - 1)
        return self._strides[index // _STRIDE % len(self._strides)] if known else None

    def add(
        self, kind: str, cluster: int, message: str, evidence: dict[str, Any], now: int
    ) -> None:
        """Queue an alert for the latest window."""
        if "onset" in evidence:
            onset = self.time_of(evidence["onset"], now)
            plain = onset is None or isinstance(onset, int | float | str)
            evidence["onset_time"] = onset if plain else onset.isoformat()
        evidence = {n: v.item() if isinstance(v, np.generic) else v for n, v in evidence.items()}
        index = now - 1
        name = self._new_id(index, kind, cluster, evidence)
        time = self.time_of(index, now)
        self.waiting.append(Alert(name, kind, cluster, index, time, message, evidence))
        self.changes += KINDS[kind].is_change

    def _new_id(self, index: int, kind: str, cluster: int, evidence: dict[str, Any]) -> str:
        """Kinds that are declined together may have one parent, so later ones get a suffix."""
        source = f"-{evidence['from_cluster']}" if "from_cluster" in evidence else ""
        name = f"{index}-{kind}{source}-{cluster}"
        together = takewhile(lambda alert: alert.index == index, reversed(self.waiting))
        earlier = sum(alert.id.partition(".")[0] == name for alert in together)
        return f"{name}.{earlier + 1}" if earlier else name

    def pop(self) -> list[Alert]:
        """Take all that wait, oldest first."""
        return [self.waiting.popleft() for _ in range(len(self.waiting))]
