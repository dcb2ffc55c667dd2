"""The steps for which Prometheus answers though it had scraped nothing, as while it was down.

It repeats each series' last value for five minutes, and a rate over a gap comes out too low.
Either would look like a change in every key at once.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np

from karma_stream.sources.durations import parse_duration
from karma_stream.sources.query_api import Matrix

LATEST_SCRAPE = "max(timestamp(up))"
# Prometheus's default scrape interval, in seconds. A longer time without a scrape is an outage.
_LONGEST_INTERVAL = 60.0
# A query is not trusted until its range has passed an outage, or for at most this many seconds.
# A longer range is little affected, and waiting for it would hide incidents.
_LONGEST_WAIT = 900.0
# Leaves most of Prometheus's limit on steps to the page itself.
MOST_LEAD = 1000
# No server looks back further than this many seconds, so an older time is no answer to the query.
_OLDEST_SCRAPE = 86_400.0
_RANGE = re.compile(r"\[\s*(\w+)\s*[:\]]")


class ScrapeGaps:
    """`step` is in milliseconds."""

    def __init__(self, queries: Sequence[str], step: int) -> None:
        ranges = [parse_duration(each) or 0 for query in queries for each in _RANGE.findall(query)]
        wait = min(max(ranges, default=0), _LONGEST_WAIT)
        # The step after an outage is left out too, as some targets have yet to be scraped again.
        self._lead = min(math.ceil(1000 * wait / step) + 1, MOST_LEAD)

    def with_lead(self, ticks: range) -> range:
        """The steps to ask `LATEST_SCRAPE` for, to judge these."""
        return range(ticks.start - self._lead * ticks.step, ticks.stop, ticks.step)

    def stale(self, ticks: range, scrapes: Matrix) -> tuple[np.ndarray, np.ndarray]:
        """For each step: whether it had no new scrape, and whether it closely follows an outage.

        Both are false where the server has no `up`.
        """
        asked, step = self.with_lead(ticks), ticks.step / 1000
        ages, found = np.full(len(asked), np.inf), scrapes.times - scrapes.values
        places = np.rint((scrapes.times - asked.start / 1000) / step).astype(int)
        usable = (places >= 0) & (places < len(asked)) & (found < _OLDEST_SCRAPE)
        ages[places[usable]] = found[usable]
        outages = np.append(0, np.cumsum(ages > max(step, _LONGEST_INTERVAL)))
        follows_outage = outages[self._lead : -1] > outages[: len(ticks)]
        known = np.isfinite(own := ages[self._lead :]) & (not scrapes.is_partial)
        return known & (own >= step), known & follows_outage
