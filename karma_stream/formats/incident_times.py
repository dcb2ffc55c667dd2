"""Read the starts and ends of known incidents, on the clock of the history that they belong to."""

import re
from collections.abc import Mapping, Sequence

import pandas as pd

from karma_stream.errors import InputError
from karma_stream.formats.hints import Hints
from karma_stream.formats.tables.cells import MISSING, to_number
from karma_stream.formats.tables.date_order import order_shown_by
from karma_stream.formats.tables.time_columns import SERIAL_1970, SERIALS
from karma_stream.formats.zones import from_zone, zone_in
from karma_stream.times import (
    DAY,
    EARLIEST_EPOCH,
    lacks_zone,
    parse_time,
    reads_two_ways,
)

# About the years 70 and 9900. Exports write the years 1 and 9999 for "none".
_EARLIEST, _LATEST = -6e10, 2.5e11
_UNIT = re.compile(r"(?<![a-z])(ms|s|sec|seconds|min|minutes|h|hours)(?![a-z])")


class IncidentClock:
    """`cells` are all the times in the file, and `headings` those of its fields' columns."""

    def __init__(
        self, cells: Sequence[str], headings: Mapping[str, str], hints: Hints, dated: bool
    ) -> None:
        self._zone = zone_in(headings["start"], hints.timezone)
        self._unit = (_UNIT.findall(headings["duration"].casefold()) or [""])[0]
        self._dated, self._day_first = dated, order_shown_by(cells)
        if self._day_first is None and hints.date_order:
            self._day_first = hints.date_order == "dmy"

    def span(self, fields: Mapping[str, str]) -> tuple[float, float]:
        """With no end or duration it is a moment. An end with no time of day is that day's end."""
        start, end, own_zone = fields["start"], fields["end"], fields["zone"] or self._zone
        if start in MISSING:
            raise InputError("it has no start")
        first = self._seconds(start, own_zone)
        if end in MISSING and fields["duration"] not in MISSING:
            return first, first + self._duration(fields["duration"])
        last = self._seconds(end := start if end in MISSING else end, own_zone)
        is_day = lacks_zone(end) and not re.search(r":|T\d", end)
        if is_day or (fields["date"] and last < first):
            last += DAY
        if last < first:
            raise InputError(f"its end, {end!r:.40}, is before its start, {start!r:.40}")
        return first, last

    def _seconds(self, cell: str, own_zone: str) -> float:
        number = _number(cell)
        if self._dated and number is not None and SERIALS[0] < number < SERIALS[1]:
            return from_zone(round((number - SERIAL_1970) * DAY), own_zone)
        try:
            seconds = parse_time(cell if number is None else number, self._day_first) or 0.0
        except InputError as error:
            may_be_order = self._day_first is None and reads_two_ways(cell)
            raise InputError(f"{error}{', or give --date-order' * may_be_order}") from None
        is_count = number is not None and abs(seconds) < EARLIEST_EPOCH
        if self._dated and (is_count or not _EARLIEST < seconds < _LATEST):
            raise InputError(f"{cell!r:.40} is no date, but the times of the input are dates")
        if self._dated and re.fullmatch(r"[\d:]+:\d\d( ?[APap][Mm])?", cell):
            raise InputError(f"{cell!r:.40} has no date")
        if not self._dated and number is None and abs(seconds) >= EARLIEST_EPOCH:
            raise InputError(f"{cell!r:.40} is a date, but the input has none")
        return from_zone(seconds, own_zone) if lacks_zone(cell) else seconds

    def _duration(self, cell: str) -> float:
        number = _number(cell)
        if number is not None and not self._unit:
            if self._dated:
                raise InputError(f"the duration {cell!r:.40} needs a unit, as in 90 min")
            return max(number, 0.0)
        text = cell + ":00" * (cell.count(":") == 1) if number is None else f"{number} {self._unit}"
        try:
            return max(float(pd.Timedelta(text).total_seconds()), 0.0)
        except (ValueError, OverflowError):
            raise InputError(f"{cell!r:.40} is not a duration, such as 90 min") from None


def _number(cell: str) -> float | None:
    return next((number for mark in ".," if (number := to_number(cell, mark)) is not None), None)
