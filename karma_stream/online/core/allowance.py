"""Limit the searches that come to nothing to a share of the stream's work.

The limit counts windows, never seconds, so results do not depend on the machine.
"""

from typing import NamedTuple


class SearchRate(NamedTuple):
    """After `burst` of these in a row have found nothing, one is allowed in `every` windows."""

    name: str
    every: int
    burst: int


# Each takes about as long as learning 500 windows. Those that an alert may be waiting for get
# enough to look at every mini-batch or outlier of a change while it becomes clear.
CONFIRMATION = SearchRate("confirmation", every=64, burst=48)
RISING_OUTLIERS = SearchRate("rising_outliers", every=64, burst=48)
STEADY_OUTLIERS = SearchRate("steady_outliers", every=2048, burst=4)
# The whole search for a split takes as long as tens of thousands. It follows a screen.
SPLIT = SearchRate("split", every=8192, burst=8)


class Allowance:
    """`paid_by` holds the window by which the stream will have made up for each kind of search."""

    def __init__(self, paid_by: dict[str, int] | None = None) -> None:
        self.paid_by = paid_by or {}

    def take(self, search: SearchRate, now: int) -> bool:
        """Whether a search may be made now, in which case it is counted."""
        owed = max(self.paid_by.get(search.name, 0) - now, 0) + search.every
        if allowed := owed <= search.burst * search.every:
            self.paid_by[search.name] = now + owed
        return allowed

    def renew(self) -> None:
        """Forget the searches so far: the clusters have changed, so more may follow."""
        self.paid_by.clear()
