"""A column that counts the periods of each day, such as its 48 half hours."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from karma_stream.formats.tables.table import Column
from karma_stream.times import DAY, Floats

_NAME = re.compile(
    r".*(period|interval|slot|hour|minute|step|viertelstunde|stunde).*"
    r"|(time)?block(no)?|quarter|hh|he|qh|sp|tp|isp|ptu|mtu"
)
# An hour, half of one, and 15, 10, 5 or 1 minutes.
_PERIODS_A_DAY = (24, 48, 96, 144, 288, 1440)
_PART = re.compile(r"period ([01]) of (\d+)")


class Periods(NamedTuple):
    """The period that is numbered `first` starts at midnight."""

    first: int
    count_a_day: int

    @classmethod
    def counted_by(cls, column: Column) -> Periods | None:
        """A day on which the clocks change has an hour's periods more or fewer."""
        if not (column.is_integer and column.is_plain_number):
            return None
        first, last = np.nanmin(column.extended.numbers), np.nanmax(column.extended.numbers)
        count = min(_PERIODS_A_DAY, key=lambda count: abs(last - first + 1 - count))
        fits = first in (0, 1) and abs(last - first + 1 - count) in (0, count // 24)
        return cls(int(first), count) if fits and column.extended.distinct > count / 2 else None

    @classmethod
    def of(cls, column: Column) -> Periods | None:
        """Those that the column counts, if it is a part of the time."""
        found = _PART.fullmatch(column.part)
        return cls(int(found[1]), int(found[2])) if found else None

    @property
    def part(self) -> str:
        return f"period {self.first} of {self.count_a_day}"

    def seconds(self, numbers: Floats) -> Floats:
        """The time from midnight to the start of each."""
        return (numbers - self.first) * (DAY / self.count_a_day)


def is_named_as_period(column: Column) -> bool:
    return bool(_NAME.fullmatch("".join(column.words)))
