"""Read the starts and ends of known incidents, on the clock of the history that they belong to."""

import re
from collections.abc import Sequence

from karma_stream.errors import InputError
from karma_stream.formats.hints import Hints
from karma_stream.formats.tables.cells import MISSING, to_number
from karma_stream.formats.tables.time_columns import SAYS_UTC, SERIAL_1970, SERIALS, order_shown_by
from karma_stream.local_clock import from_wall
from karma_stream.times import DAY, EARLIEST_EPOCH, lacks_zone, parse_time, reads_two_ways

# About the years 70 and 9900. Exports write the years 1 and 9999 for "none".
_EARLIEST, _LATEST = -6e10, 2.5e11


class IncidentClock:
    """`cells` are all the times in the file. `dated` says whether the history's are dates."""

    def __init__(self, cells: Sequence[str], heading: str, hints: Hints, dated: bool) -> None:
        self._timezone = "UTC" if SAYS_UTC.search(heading) else hints.timezone
        self._dated, self._day_first = dated, order_shown_by(cells)
        if self._day_first is None and hints.date_order:
            self._day_first = hints.date_order == "dmy"

    def span(self, start: str, end: str, on_one_date: bool) -> tuple[float, float]:
        """Without an end it is a moment. An end that has no time of day is the end of its day."""
        if start in MISSING:
            raise InputError("it has no start")
        end = start if end in MISSING else end
        first, last = self._seconds(start), self._seconds(end)
        is_day = lacks_zone(end) and not re.search(r":|T\d", end)
        if is_day or (on_one_date and last < first):
            last += DAY
        if last < first:
            raise InputError(f"its end, {end!r:.40}, is before its start, {start!r:.40}")
        return first, last

    def _seconds(self, cell: str) -> float:
        number = next((n for mark in ".," if (n := to_number(cell, mark)) is not None), None)
        if self._dated and number is not None and SERIALS[0] < number < SERIALS[1]:
            return from_wall(round((number - SERIAL_1970) * DAY), self._timezone)[0]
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
        return from_wall(seconds, self._timezone)[0] if lacks_zone(cell) else seconds
