"""Turn a table's time columns into seconds, in one way for the whole file."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from karma_stream.errors import InputError
from karma_stream.formats.hints import Account, Hints
from karma_stream.formats.precedents import Schema
from karma_stream.formats.tables import column_names
from karma_stream.formats.tables.cells import CellKind, kind_of
from karma_stream.formats.tables.find_time import CALENDAR, OF_DAY
from karma_stream.formats.tables.table import Column, Table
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
SAYS_UTC = re.compile(r"(?<![a-z])(utc|gmt)(?![a-z]| ?[+-])", re.IGNORECASE)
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
        self._columns, self._numbers = columns, table.numbers
        self._packed, self._serial, self._unit = "", False, 1.0
        self._last = np.nan
        first = columns[0]
        cells = [cell for cell in first.cells if kind_of(cell) == first.kind]
        self._spelled = first.kind != CellKind.NUMBER
        self.of_day = self._spelled and all(re.match(r"\d+:", cell) for cell in cells)
        self.of_day |= len(columns) > 1 and first.part == "hour"
        self.day = 0.0  # what to add to a time of day
        earlier = known.day_first if known else None
        self.day_first = hints.date_order == "dmy" if hints.date_order else earlier
        self.dated = not self.of_day
        if self._spelled and not hints.date_order and any(map(reads_two_ways, cells)):
            later = (chunk.columns[first.position] for chunk in table.chunks([first.position], []))
            self.day_first = is_day_first(cells, later, earlier, account)
        elif not self._spelled and len(columns) == 1:
            self._judge_numbers(first, cells, bool(known and known.plain_times), account)
        spelled = [c for c in columns if c.kind != CellKind.NUMBER or self._packed]
        self.as_text = [column.position for column in spelled if not column.stored_as_time]
        self.as_numbers = [c.position for c in columns if c.position not in self.as_text]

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
            self._packed = _PACKED_SPELLINGS[len(cells[0])]
        elif not was_plain and SERIALS[0] < least <= most < SERIALS[1] and _may_be_serial(column):
            self._serial = True
            account.note("times taken as spreadsheet day numbers")
        elif least > EARLIEST_EPOCH and most < 2 * least and np.isfinite(typical):
            self._unit = round(typical / epoch_seconds(np.array([typical]))[0])
        else:
            self.dated = column_names.is_time(column) and EARLIEST_EPOCH < typical < 1e10

    def read(self, columns: Mapping[int, NDArray[Any]]) -> Floats:
        """Return each row's time, or NaN where it has none that can be read."""
        parts = [columns[column.position] for column in self._columns]
        if self._packed:
            cells = pd.Series(parts[0]).str.strip()
            return seconds_of(pd.to_datetime(cells, format=self._packed, errors="coerce"))
        if self._spelled or len(parts) > 1:
            times = self._added_up(parts)
            return self.day + self._across_midnight(times) if self.of_day else times
        numbers = self._numbers.read(parts[0])[0]
        times = np.where(np.isfinite(numbers), numbers, np.nan)
        return np.round((times - SERIAL_1970) * DAY, 3) if self._serial else times / self._unit

    def lacking_zone(self, columns: Mapping[int, NDArray[Any]]) -> NDArray[np.bool_]:
        """Which rows have a date that is no epoch, with no zone in its cells or their headings."""
        is_epoch = not (self._packed or self._serial or self._spelled or len(self._columns) > 1)
        zoned = is_epoch or any(SAYS_UTC.search(column.name) for column in self._columns)
        lacking = np.full(len(columns[self._columns[0].position]), not zoned)
        for column in () if zoned else self._columns:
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
        return parse_dates([cell.strip() for cell in distinct], bool(self.day_first))[codes]

    def _across_midnight(self, times: Floats) -> Floats:
        """Keep times of day in their order when the file runs on into the next day."""
        known = ~np.isnan(times)
        if known.any():
            before = times[known][0] if np.isnan(self._last) else self._last
            times[known] = np.unwrap(np.append(before, times[known]), period=DAY)[1:]
            self._last = times[known][-1]
        return times


def is_day_first(
    head: Sequence[str], later: Iterable[Iterable[str]], earlier: bool | None, account: Account
) -> bool | None:
    """Settle 01/02/2024 by a day past the 12th anywhere in the file, by `earlier` files, or by even
    spacing. None means that its dates read the same both ways.
    """
    day_first = order_shown_by(head)
    if day_first is None:
        shown = (order_shown_by(set(cells)) for cells in later)
        day_first = next((each for each in shown if each is not None), earlier)
    if day_first is None:
        one, other = (parse_dates(sorted(set(head)), choice) for choice in (True, False))
        if np.array_equal(one, other, equal_nan=True):
            return None
        if max(_roughness(one), _roughness(other)) < 5 * min(_roughness(one), _roughness(other)):
            raise InputError(
                f"the date {head[-1]!r} may be day first or month first; "
                "give --date-order dmy or --date-order mdy"
            )
        day_first = _roughness(one) < _roughness(other)
    account.note("dates day first" if day_first else "dates month first")
    return day_first


def order_shown_by(cells: Iterable[str]) -> bool | None:
    """Whether the day comes first, if a day past the 12th tells."""
    for cell in cells:
        if reads_two_ways(cell.strip()):
            first, second = map(int, re.split("[/-]", cell)[:2])
            if (first > 12) != (second > 12):
                return first > 12
    return None


def _roughness(times: Floats) -> float:
    steps = np.diff(np.unique(times[~np.isnan(times)]))
    return float(steps.max() / np.median(steps)) if len(steps) else 1.0


def _may_be_serial(column: Column) -> bool:
    """Tell day numbers from seconds or steps that happen to be as large."""
    return column_names.is_time(column) and "(" not in column.name and len(column.words) == 1
