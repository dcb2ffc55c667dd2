"""Meters that stamp the last reading of a day 00:00, with the date of that same day."""

import numpy as np
from numpy.typing import NDArray

from karma_stream.formats.hints import Account
from karma_stream.times import DAY, Floats

# A row is next to midnight if it is within this many of the usual steps of it.
_NEAR = 1.5
# With longer steps, the first row of a day is also near its end.
_LONGEST_STEP = DAY / 4


class Midnights:
    """The first rows that have a midnight settle whether it ends its day, for the whole file."""

    def __init__(self) -> None:
        self._ends_the_day: bool | None = None

    def moved(self, times: Floats, codes: NDArray[np.intp], account: Account) -> Floats:
        """`codes` tells whose each time is."""
        if self._ends_the_day is False or not (midnight := times % DAY == 0).any():
            return times
        if self._ends_the_day is None:
            self._ends_the_day = _ends_the_day(times, codes)
        if not self._ends_the_day:
            return times
        account.note("00:00 taken as the end of its day")
        return times + DAY * midnight


def _ends_the_day(times: Floats, codes: NDArray[np.intp]) -> bool | None:
    """Whether midnight's neighbours in the file are the last rows of its date, and never the first.

    None means that these rows do not tell.
    """
    order = codes.argsort(kind="stable")
    pairs = np.column_stack([times[order][:-1], times[order][1:]])[np.diff(codes[order]) == 0]
    earlier, steps = pairs.min(axis=1), np.ptp(pairs, axis=1)
    if not (steps > 0).any() or (step := np.median(steps[steps > 0])) > _LONGEST_STEP:
        return None
    from_midnight = steps[(earlier % DAY == 0) & (steps > 0) & (steps < DAY)]
    if (from_midnight <= _NEAR * step).any():
        return False
    return True if (from_midnight >= DAY - _NEAR * step).any() else None
