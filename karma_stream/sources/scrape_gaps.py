"""The steps for which Prometheus answers though it had missed scrapes, as while it was down.

It repeats each series' last value for five minutes, and a rate whose range begins or ends in a gap
comes out too low. Either would look like a change in every key at once.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from karma_stream.sources.durations import parse_duration
from karma_stream.sources.query_api import Matrix

LATEST_SCRAPE = "max(timestamp(up))"
# Counts scrapes over two steps, so that a gap which straddles a step lies wholly in one count.
SCRAPES_IN_TWO_STEPS = "max(count_over_time(up[{}ms]))"
# No scrape for this many times the usual interval is an outage.
_OVERDUE = 1.5
# A count of scrapes may change by one through timing alone.
_MISSED = 2
# The usual scrape interval is judged from this many seconds, enough for a few five-minute ones.
_LOOK_BACK = 1200.0
# A query is not trusted until its range has passed an outage, or for at most this many seconds.
# A longer range is little affected, and waiting for it would hide incidents.
_LONGEST_WAIT = 900.0
# The most steps before a page that are asked for too. They count toward Prometheus's limit.
MOST_LEAD = 1000
# No server looks back further than this many seconds, so an older time is no answer to the query.
_OLDEST_SCRAPE = 86_400.0
_RANGE = re.compile(r"\[\s*(\w+)\s*[:\]]")


class ScrapeGaps:
    """`step` is in milliseconds. `ask` gives a query's answer, or None if the server has none."""

    def __init__(
        self, queries: Sequence[str], step: int, ask: Callable[[str, range], Matrix | None]
    ) -> None:
        ranges = [parse_duration(each) or 0 for query in queries for each in _RANGE.findall(query)]
        self._ask, self._has_ranges = ask, any(ranges)
        wait = min(max(ranges, default=0), _LONGEST_WAIT)
        # The step after an outage is left out too, as some targets have yet to be scraped again.
        self._wait = min(math.ceil(1000 * wait / step) + 1, MOST_LEAD)
        self._lead = min(math.ceil(1000 * _LOOK_BACK / step) + 2, MOST_LEAD)
        self.has_scrapes = False  # whether the server has ever told of any

    def stale(self, ticks: range) -> tuple[np.ndarray, np.ndarray]:
        """For each step: whether it had no new scrape, and whether it closely follows an outage.

        Both are false where the server has no `up`.
        """
        asked = range(ticks.start - self._lead * ticks.step, ticks.stop, ticks.step)
        times, step = np.array(asked) / 1000, ticks.step / 1000
        latest = self._series(LATEST_SCRAPE, asked)
        known = np.abs(times - latest) < _OLDEST_SCRAPE
        if not known.any():
            return known[self._lead :], known[self._lead :]
        self.has_scrapes, intervals = True, np.diff(np.unique(latest[known]))
        ages = times - np.maximum.accumulate(np.where(known, latest, 0.0))
        outage = ages > _OVERDUE * max(step, np.median(intervals) if len(intervals) else 0.0)
        if self._has_ranges:
            outage |= self._brief_outages(asked)
        recent = np.convolve(outage, np.ones(self._wait + 1))[: len(asked)] > 0
        return (known & (ages >= step))[self._lead :], (known & recent)[self._lead :]

    def _brief_outages(self, asked: range) -> np.ndarray:
        """A restart may fall between two steps, and shows only in how many scrapes there were."""
        counts = np.nan_to_num(self._series(SCRAPES_IN_TWO_STEPS.format(2 * asked.step), asked))
        return np.append([False] * 2, np.abs(counts[2:] - counts[:-2]) >= _MISSED)

    def _series(self, query: str, asked: range) -> np.ndarray:
        """A value for each step, or NaN."""
        values, answer = np.full(len(asked), np.nan), self._ask(query, asked)
        if answer is not None and not answer.is_partial:
            places = np.rint((1000 * answer.times - asked.start) / asked.step).astype(int)
            within = (places >= 0) & (places < len(asked))
            values[places[within]] = answer.values[within]
        return values
