"""Dates that are written without a year, as in `Mar 17 10:00:01` and `17-03 10:00`."""

from __future__ import annotations

import re
import time
from datetime import UTC, datetime

import numpy as np

from karma_stream.times import DAY, MONTH_NAME, Floats

# Such dates are first read in this year, a leap year, so that each of them exists.
STAND_IN = 2000
_START = datetime(STAND_IN, 1, 1, tzinfo=UTC).timestamp()
_DAYS, _LEAP_DAY = 366, 59
# On a pipe, a sample may still come that is this many days older than the first ones.
_DAYS_LATE = 7
# Leap years are at most this far apart.
_YEARS_BACK = 8

_CLOCK = r"(?= +\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[A-Z]{2,4})?$)"
_NUMERIC = re.compile(rf"^(\d\d?([-/.])\d\d?)\.?{_CLOCK}")
_NAMED = re.compile(
    rf"^((?:[a-z]{{3}},? )?(?:{MONTH_NAME} +\d\d?|\d\d?[- ]{MONTH_NAME})),?{_CLOCK}", re.IGNORECASE
)


def lacks_year(cell: str) -> bool:
    return bool(_NUMERIC.match(cell) or _NAMED.match(cell))


def with_year(cell: str) -> str:
    """
    >>> with_year("17-03 10:00"), with_year("Mar 17 10:00:01")
    ('17-03-2000 10:00', 'Mar 17 2000 10:00:01')
    """
    return _NAMED.sub(rf"\1 {STAND_IN}", _NUMERIC.sub(rf"\1\g<2>{STAND_IN}", cell))


class MissingYear:
    """Moves a file's dates from the stand-in year to the twelve months that they cover.

    `seen` has its days, with the first row's first. They start in `year`, the last one that leaves
    none of them in the future.
    """

    def __init__(self, seen: Floats) -> None:
        self._seen = seen = seen[~np.isnan(seen)]
        self._first_day = _first_day((seen - _START) // DAY) if len(seen) else 0
        self._choose(time.time() + DAY)  # a local clock may be most of a day ahead of UTC

    def choose_near(self, date: float) -> None:
        self._choose(date + _DAYS / 2 * DAY)

    def _choose(self, latest: float) -> None:
        last_year = datetime.fromtimestamp(latest, UTC).year
        for year in range(last_year, last_year - _YEARS_BACK - 1, -1):
            self.year = year
            if (self.placed(self._seen) <= latest).all():
                return

    def placed(self, times: Floats) -> Floats:
        """29 February gives NaN in a year that has none."""
        day = (times - _START) // DAY
        years = np.datetime64(str(self.year), "Y") + (day < self._first_day).astype(int)
        start, end = ((years + later).astype("datetime64[s]").astype(float) for later in (0, 1))
        is_short = end - start < _DAYS * DAY
        placed = start + times - _START - DAY * (is_short & (day > _LEAP_DAY))
        return np.where(is_short & (day == _LEAP_DAY), np.nan, placed)


def _first_day(days: Floats) -> float:
    """The twelve months start in the longest run of days without a row.

    If the dates fill the year, no run stands out, and they start with the first row.
    """
    distinct = np.unique(days)
    gaps = np.diff(distinct, prepend=distinct[-1] - _DAYS)
    at = int(distinct.searchsorted(days[0]))
    at = at if 2 * gaps[at] >= gaps.max() else int(gaps.argmax())
    return float((distinct[at] - min(_DAYS_LATE, gaps[at] - 1)) % _DAYS)
