"""Turn a table's time columns into seconds, in one way for the whole file."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from karma_stream.formats.hints import Account, Hints
from karma_stream.formats.precedents import Schema
from karma_stream.formats.tables import column_names
from karma_stream.formats.tables.cells import CellKind, kind_of
from karma_stream.formats.tables.date_order import is_day_first
from karma_stream.formats.tables.find_time import CALENDAR, OF_DAY
from karma_stream.formats.tables.midnights import Midnights
from karma_stream.formats.tables.missing_year import MissingYear, lacks_year, with_year
from karma_stream.formats.tables.periods import Periods
from karma_stream.formats.tables.table import Column, Table
from karma_stream.formats.tables.time_format import TimeFormat
from karma_stream.formats.zones import from_zone, is_iana, zone_in
from karma_stream.local_clock import local_clock, to_wall
from karma_stream.times import (
    DAY,
    EARLIEST_EPOCH,
    Floats,
    epoch_seconds,
    names_zone,
    parse_dates,
    reads_two_ways,
    seconds_of,
    stamp_seconds,
)

SERIAL_1970 = 25_569
SERIALS = (32_874, 54_789)  # 1990 to 2050
_PACKED = re.compile(
    r"(19|20)\d\d(0[1-9]|1[0-2])((0[1-9]|[12]\d|3[01])([01]\d|2[0-3]|\d{4}|\d{6})?)?"
)
_PACKED_SPELLINGS = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


class TimeColumns:
    """Reads the time of each row. `dated` says whether that is a date or a plain number."""

    def __init__(
        self,
        table: Table,
        columns: list[Column],
        hints: Hints,
        account: Account,
        known: Schema | None,
    ) -> None:
        self._periods = {c.position: found for c in columns if (found := Periods.of(c))}
        self._columns = columns = [c for c in columns if c.position not in self._periods]
        self._table, self._numbers, self._account = table, table.numbers, account
        self._format = TimeFormat(hints.time_format) if hints.time_format else None
        self._serial, self._unit, self._last = False, 1.0, np.nan
        self._timezone, self._day, self._midnights = hints.timezone, 0.0, Midnights()
        first = columns[0]
        cells = [cell for cell in first.cells if kind_of(cell) == first.kind]
        self._spelled = first.kind != CellKind.NUMBER
        self.of_day = self._spelled and all(re.match(r"\d+:", cell) for cell in cells)
        self.of_day |= len(columns) > 1 and first.part == "hour"
        self._lacks_year = any(map(lacks_year, cells[:1]))
        if self._format:
            self.of_day, self._lacks_year = self._format.of_day, self._format.lacks_year
        self.dated = not self.of_day
        self.day_first = self._day_first(cells, hints, known.day_first if known else None)
        if not (self._spelled or self._format) and len(columns) == 1:
            self._judge_numbers(first, cells, bool(known and known.plain_times), account)
        spelled = [c for c in columns if c.kind != CellKind.NUMBER or self._format]
        self.as_text = [c.position for c in spelled if self._format or not c.stored_as_time]
        self.as_numbers = [c.position for c in columns if c.position not in self.as_text]
        self.as_numbers += self._periods
        self._set_zone(zone_in(" ".join(column.name for column in columns), hints.timezone))
        self._year = MissingYear(self._days_seen()) if self._lacks_year else None

    def _day_first(self, cells: list[str], hints: Hints, earlier: bool | None) -> bool | None:
        if hints.date_order:
            return hints.date_order == "dmy"
        cells, at = self._with_years(cells), self._columns[0].position
        if self._format or not (self._spelled and any(map(reads_two_ways, cells))):
            return earlier
        later = (self._with_years(chunk.columns[at]) for chunk in self._table.chunks([at], []))
        return is_day_first(cells, later, earlier, self._account)

    def _with_years(self, cells: Any) -> Any:
        return [with_year(cell.strip()) for cell in cells] if self._lacks_year else cells

    def _days_seen(self) -> Floats:
        """The days of the whole file, in the order in which they come."""
        chunks = self._table.chunks(self.as_text, self.as_numbers)
        days = [pd.unique(self._as_written(chunk.columns) // DAY) for chunk in chunks]
        return DAY * np.concatenate([[], *days])

    def _set_zone(self, name: str) -> None:
        self._local = local_clock(name) if is_iana(name) else None
        self._offset = 0.0 if is_iana(name) else from_zone(0.0, name)
        if self.dated and name not in (self._timezone, "UTC"):
            self._account.note(f"times in {name}, as the header says")

    def set_date(self, date: float, is_its_day: bool) -> None:
        """Take what the times lack from a date in the file's name."""
        if self._year:
            self._year.choose_near(date)
        if self.of_day and is_its_day:
            wall = to_wall(date, self._timezone)
            self._day, self.dated = wall - wall % DAY, True

    def _judge_numbers(
        self, column: Column, cells: list[str], was_plain: bool, account: Account
    ) -> None:
        """Tell dates from plain numbers. A column that `was_plain` in earlier files is not taken
        for days when it grows to 40000 or 202601.
        """
        typical = float(np.nanmedian(np.abs(column.numbers)))
        least, most = np.nanmin(column.numbers), np.nanmax(column.numbers)
        if not was_plain and all(
            _PACKED.fullmatch(cell) and len(cell) == len(cells[0]) for cell in cells
        ):
            self._format = TimeFormat(_PACKED_SPELLINGS[len(cells[0])])
        elif not was_plain and SERIALS[0] < least <= most < SERIALS[1] and _may_be_serial(column):
            self._serial = True
            account.note("times taken as spreadsheet day numbers")
        elif least > EARLIEST_EPOCH and most < 2 * least and np.isfinite(typical):
            self._unit = round(typical / epoch_seconds(np.array([typical]))[0])
        else:
            self.dated = column_names.is_time(column) and EARLIEST_EPOCH < typical < 1e10

    def read(
        self, columns: Mapping[int, NDArray[Any]], keys: list[str], codes: NDArray[np.intp]
    ) -> Floats:
        """Return each row's time, or NaN where it has none that can be read."""
        times = self._as_written(columns)
        if self.of_day:
            times = self._day + self._across_midnight(times)
        elif self._year:
            times = self._year.placed(times)
            self._account.note(f"dates have no year, and are taken to start in {self._year.year}")
        if self.dated and not (self.of_day or self._is_epoch):
            times = self._midnights.moved(times, codes, self._account)
        if self.dated and (self._local or self._offset):
            lacking = self._lacking_zone(columns)
            times = self._local.many(times, lacking, keys, codes) if self._local else times
            times = times + self._offset * lacking
        # Periods count the time that has passed, also on a day when the clocks change.
        for at, periods in self._periods.items():
            times = times + periods.seconds(self._numbers.read(columns[at])[0])
        return times

    @property
    def _is_epoch(self) -> bool:
        return not (self._format or self._serial or self._spelled or len(self._columns) > 1)

    def _as_written(self, columns: Mapping[int, NDArray[Any]]) -> Floats:
        parts = [columns[column.position] for column in self._columns]
        if self._format:
            return self._format.read(parts)
        if self._spelled or len(parts) > 1:
            return self._added_up(parts)
        numbers = self._numbers.read(parts[0])[0]
        times = np.where(np.isfinite(numbers), numbers, np.nan)
        return np.round((times - SERIAL_1970) * DAY, 3) if self._serial else times / self._unit

    def _lacking_zone(self, columns: Mapping[int, NDArray[Any]]) -> NDArray[np.bool_]:
        """Which rows have a date that is no epoch, with no zone in its cells."""
        zoned = self._is_epoch or bool(self._format and self._format.has_zone)
        lacking = np.full(len(columns[self._columns[0].position]), not zoned)
        for column in () if zoned or self._format else self._columns:
            if column.stored_as_time:
                lacking &= not any(map(names_zone, column.cells))
            elif column.kind != CellKind.NUMBER:
                codes, distinct = pd.factorize(columns[column.position])
                lacking &= ~np.array([names_zone(cell) for cell in distinct], bool)[codes]
        return lacking

    def _added_up(self, parts: list[NDArray[Any]]) -> Floats:
        times, calendar = np.zeros(len(parts[0])), {}
        for column, cells in zip(self._columns, parts, strict=True):
            if column.kind != CellKind.NUMBER:
                times += self._dates(cells)
            elif column.part == "date":
                packed = self._numbers.read(cells)[0]
                calendar = {
                    "year": packed // 10_000,
                    "month": packed // 100 % 100,
                    "day": packed % 100,
                }
            elif column.part in CALENDAR:
                calendar[column.part] = self._numbers.read(cells)[0]
            else:
                times += OF_DAY[column.part] * self._numbers.read(cells)[0]
        if calendar:
            year = calendar["year"]
            calendar["year"] = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
            if "month" not in calendar:  # the day is that of the year
                times += DAY * (calendar.pop("day") - 1)
            times += seconds_of(
                pd.to_datetime(pd.DataFrame({"month": 1, "day": 1} | calendar), errors="coerce")
            )
        return np.where(np.isfinite(times), times, np.nan)

    def _dates(self, cells: NDArray[Any]) -> Floats:
        if cells.dtype.kind == "M":
            return stamp_seconds(cells)
        if cells.dtype.kind == "m":
            return cells / np.timedelta64(1, "s")
        codes, distinct = pd.factorize(cells)
        written = self._with_years([cell.strip() for cell in distinct])
        return parse_dates(written, bool(self.day_first))[codes]

    def _across_midnight(self, times: Floats) -> Floats:
        """Keep times of day in their order when the file runs on into the next day."""
        known = ~np.isnan(times)
        if known.any():
            before = times[known][0] if np.isnan(self._last) else self._last
            times[known] = np.unwrap(np.append(before, times[known]), period=DAY)[1:]
            self._last = times[known][-1]
        return times


def _may_be_serial(column: Column) -> bool:
    """Tell day numbers from seconds or steps that happen to be as large."""
    return column_names.is_time(column) and "(" not in column.name and len(column.words) == 1
