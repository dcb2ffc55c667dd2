"""Keep the pages of a day within a limit, and spend them on the strongest events."""

from collections.abc import Iterable
from math import ceil

from karma_stream.times import DAY

# An event pages while fewer events of the last day were stronger than this many for each page that
# is left. So the bar rises as the pages run out, and a weak event cannot take the last.
_RIVALS_A_PAGE = 8
# An event this many times as strong as the median of a full day's pages is never held back.
_FAR_BEYOND = 4.0


class Budget:
    """`events` holds the time and strength of those that are remembered, and whether each paged."""

    def __init__(self, events: Iterable[Iterable[float]] = ()) -> None:
        self.events = [tuple(event) for event in events]

    def allows(
        self,
        pages_per_day: float,
        time: float,
        strength: float,
        day: float = DAY,
        worse: bool = False,
        again: bool = False,
    ) -> bool:
        """Note an event, and return whether it may page.

        The day reaches both ways from `time`, since partitions are not read in step. An open event
        that has got `worse` always pages if it is the strongest of the day. One that asks `again`
        has lasted, and takes any page that is left.
        """
        limit, span = ceil(pages_per_day), day * ceil(pages_per_day) / pages_per_day
        near = [event for event in self.events if abs(event[0] - time) < span]
        paged = sorted((other for _, other, did in near if did), reverse=True)
        stronger = sum(other > strength for _, other, _ in near)
        if len(paged) < limit:
            allowed = again or stronger < _RIVALS_A_PAGE * (limit - len(paged))
        else:
            allowed = strength >= _FAR_BEYOND * paged[limit // 2]
        allowed |= worse and all(other < strength for _, other, _ in near)
        if allowed or not again:
            self.events.append((time, strength, allowed))
        self._forget(_RIVALS_A_PAGE * limit, time, span)
        return allowed

    def _forget(self, rivals: int, time: float, span: float) -> None:
        """Keep the latest pages, and the strongest of the other events that are near in time."""
        pages = [event for event in self.events if event[2]][-rivals:]
        others = [event for event in self.events if not event[2] and abs(event[0] - time) < span]
        self.events = pages + sorted(others, key=lambda event: event[1])[-rivals:]
