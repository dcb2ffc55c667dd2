"""Read one file from end to end into batches of samples or of whole windows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from karma_stream.errors import InputError
from karma_stream.io.files.cells import Kind, kind_of, label
from karma_stream.io.files.clock import Clock, is_day_first
from karma_stream.io.files.delimited import Delimited
from karma_stream.io.files.hints import Account, Hints
from karma_stream.io.files.jsonl import JsonLines, as_floats, is_json
from karma_stream.io.files.layout import detect
from karma_stream.io.files.source import Source
from karma_stream.io.files.table import Chunk, Column, Table
from karma_stream.io.times import Floats, parse_dates, reads_two_ways

MAX_KEY_LENGTH = 1_000
_MOST_UNREADABLE = 0.2
_BATCH_CELLS = 400_000


class Samples(NamedTuple):
    """Rows that are moments: each has a time, a key among `keys`, and a value for each column."""

    times: Floats | None
    keys: list[str]
    codes: NDArray[np.intp]
    values: Floats
    sources: list[str]  # by key, or empty


class Series(NamedTuple):
    """Rows that are series. A time is NaN where the row has none."""

    times: Floats
    keys: list[str | None]
    values: list[Floats]


class Scan:
    """One file, with its layout detected. `samples` or `series` reads it, as `by_row` says."""

    def __init__(self, source: Source, hints: Hints, account: Account) -> None:
        self._account, self._hints = account, hints
        self._table = table = _open_table(source, hints, account)
        self._lists = table.lists if isinstance(table, JsonLines) else []
        self.layout = layout = detect(table, hints, self._lists)
        numeric = [c for c in layout.values + layout.time if c.kind == Kind.NUMBER]
        table.numbers.settle(cell for column in numeric for cell in column.cells)
        self.clock = Clock(table, layout.time, hints, account) if layout.time else None
        self._rows = 0
        self._unreadable: Counter[str] = Counter()
        self._examples: dict[str, str] = {}

    def summary(self) -> str:
        """Say in a line how the file was read."""
        if self.layout.by_row:
            shape = "a series a row"
        elif self.layout.keys:
            shape = "long layout"
        else:
            shape = "a series a column" if len(self.layout.values) > 1 else "one series"
        return f"{self._rows:,} row{'s' * (self._rows != 1)}, {shape}; {self.describe()}"

    def describe(self) -> str:
        """Say what each column was taken for."""
        layout, parts = self.layout, []
        if layout.keys:
            parts.append("key " + _names(layout.keys, " + "))
        parts.append("time " + _names(layout.time, " + ") if layout.time else "no time column")
        if layout.by_row and not layout.time:
            parts.pop()
        parts.append(f"value{'s' * (len(layout.values) > 1)} {_names(layout.values)}")
        used = {layout.source, *layout.keys, *layout.time, *layout.values}
        if unused := [c for c in self._table.columns if c not in used and c.distinct]:
            parts.append("left out " + _names(unused))
        return ", ".join(parts)

    def samples(self) -> Iterator[Samples]:
        """Yield the rows of a long or wide table."""
        for chunk in self._chunks():
            values = np.column_stack([self._numbers(chunk, each) for each in self.layout.values])
            keys, codes = self._keys(chunk, len(values))
            times = self._times(chunk)
            lacking = {
                "no key": np.array([not key for key in keys])[codes] & bool(self.layout.keys)
            }
            if times is not None:
                lacking["no readable time"] = np.isnan(times)
            keep = np.ones(len(values), bool)
            for reason, rows in lacking.items():
                self._set_aside(reason, "row", chunk, rows & keep & ~np.isnan(values).all(axis=1))
                keep &= ~rows
            self._rows += len(values)
            times, sources = None if times is None else times[keep], self._sources(chunk, codes)
            yield Samples(times, keys, codes[keep], values[keep], sources)
        self._check_readable()

    def series(self) -> Iterator[Series]:
        """Yield the rows of a table that has a series a row."""
        for chunk in self._chunks() if self.layout.values[0] in self._lists else self._row_chunks():
            cells = chunk.columns[self.layout.values[0].position]
            keys, codes = self._keys(chunk, len(cells))
            times = self._times(chunk)
            values = [self._series(each) for each in cells]
            usable = np.array([each is not None for each in values], bool)
            self._set_aside("not numeric", "window", chunk, ~usable)
            if times is not None and np.isnan(times).any():
                self._account.note("some windows have no readable time")
            self._rows += len(cells)
            yield Series(
                (np.full(len(cells), np.nan) if times is None else times)[usable],
                [keys[code] or None for code in codes[usable]],
                [each for each in values if each is not None],
            )

    def _chunks(self) -> Iterator[Chunk]:
        as_text = [column.position for column in (*self.layout.keys, self.layout.source) if column]
        as_numbers = [column.position for column in self.layout.values]
        if self.clock:
            as_text, as_numbers = as_text + self.clock.as_text, as_numbers + self.clock.as_numbers
        chunks = self._table.chunks(as_text, as_numbers)
        return (chunk for chunk in chunks if len(chunk.columns[as_numbers[0]]))

    def _row_chunks(self) -> Iterator[Chunk]:
        """Gather each row's values into one cell, as a JSON list would hold them."""
        layout, width = self.layout, len(self._table.columns)
        positions = [column.position for column in self._in_time_order(layout.values)]
        lines: list[int] = []
        rows: list[list[str]] = []

        def gather() -> Chunk:
            columns = {c.position: _objects([row[c.position] for row in rows]) for c in labels}
            series = [[row[at] for at in positions] + row[width:] for row in rows]
            return Chunk(columns | {layout.values[0].position: _objects(series)}, lines.__getitem__)

        labels = layout.keys + layout.time
        for line, row in self._table.rows():
            lines.append(line)
            rows.append(row + [""] * (width - len(row)))
            if len(rows) * width > _BATCH_CELLS:
                yield gather()
                lines, rows = [], []
        if rows:
            yield gather()

    def _in_time_order(self, columns: list[Column]) -> list[Column]:
        """Sort columns that are headed by dates or numbers, which may run newest first."""
        headings = [column.name for column in columns]
        kinds = set(map(kind_of, headings))
        if kinds == {Kind.DATE}:
            day_first = self._hints.date_order == "dmy"
            if not self._hints.date_order and any(map(reads_two_ways, headings)):
                day_first = is_day_first(headings, [], self._account)
            times = parse_dates(headings, day_first)
        elif kinds == {Kind.NUMBER}:
            times = Column(0, "", headings).numbers
        else:
            return columns
        return [columns[at] for at in np.argsort(times, kind="stable")]

    def _series(self, cells: Any) -> Floats | None:
        if not isinstance(cells, list):
            return None
        values = as_floats(cells)
        if (
            values is None
            and self._table.numbers.mark == "."
            and isinstance(self._table, Delimited)
        ):
            with suppress(ValueError):
                values = np.array([cell or "nan" for cell in cells], dtype=np.float64)
        if values is None:
            values, unreadable = self._table.numbers.read(cells)
            if unreadable:
                return None
        known = np.flatnonzero(~np.isnan(values))
        return values[known[0] : known[-1] + 1] if len(known) else values

    def _sources(self, chunk: Chunk, codes: NDArray[np.intp]) -> list[str]:
        """Each key's source, if a column gives that."""
        if self.layout.source is None:
            return []
        cells = chunk.columns[self.layout.source.position]
        return [label(cells[row]) for row in np.unique(codes, return_index=True)[1]]

    def _keys(self, chunk: Chunk, rows: int) -> tuple[list[str], NDArray[np.intp]]:
        if not self.layout.keys:
            if self.layout.by_row and not self._lists:
                return [str(self._rows + row + 1) for row in range(rows)], np.arange(rows)
            return [""], np.zeros(rows, np.intp)
        parts = [chunk.columns[column.position] for column in self.layout.keys]
        codes = np.zeros(rows, np.intp)
        for part in parts:
            codes = pd.factorize(codes * rows + pd.factorize(part)[0])[0]
        firsts = np.empty(codes.max() + 1, np.intp)
        firsts[codes[::-1]] = np.arange(rows)[::-1]
        keys = ["/".join(filter(None, (label(part[row]) for part in parts))) for row in firsts]
        if len(longest := max(keys, key=len)) > MAX_KEY_LENGTH:
            raise InputError(
                f"line {chunk.line(firsts[keys.index(longest)]):,} has a key longer than the "
                f"limit of {MAX_KEY_LENGTH:,} characters"
            )
        return keys, codes

    def _times(self, chunk: Chunk) -> Floats | None:
        return self.clock.read(chunk.columns) if self.clock else None

    def _numbers(self, chunk: Chunk, column: Column) -> Floats:
        cells = chunk.columns[column.position]
        numbers, unreadable = self._table.numbers.read(cells)
        if unreadable and column.kind != Kind.EMPTY:
            if (reason := "not a number") not in self._examples:
                cell, line = cells[unreadable[0]], chunk.line(unreadable[0])
                self._examples[reason] = f"line {line:,}, {column}: {str(cell)!r:.40}"
            self._account.set_aside(reason, "cell", len(unreadable), self._examples[reason])
            self._unreadable[reason] += len(unreadable) // len(self.layout.values)
        return numbers

    def _set_aside(self, reason: str, unit: str, chunk: Chunk, rows: NDArray[np.bool_]) -> None:
        if rows.any():
            if reason not in self._examples:
                self._examples[reason] = f"line {chunk.line(int(rows.argmax())):,}"
            self._account.set_aside(reason, unit, int(rows.sum()), self._examples[reason])
            self._unreadable[reason] += int(rows.sum())

    def _check_readable(self) -> None:
        """Refuse a file with so much unreadable that it has more likely been misunderstood."""
        ways_out = {"no key": "--key", "no readable time": "--time and --date-order"}
        for reason, count in self._unreadable.items():
            if count > _MOST_UNREADABLE * self._rows + 2:
                raise InputError(
                    f"{count:,} of {self._rows:,} rows cannot be used ({reason}), the first on "
                    f"{self._examples[reason]}; see {ways_out.get(reason, '--value and --decimal')}"
                )


def _open_table(source: Source, hints: Hints, account: Account) -> Table:
    blocks = source.blocks()
    text = next(blocks, "")
    whole = next(blocks, None) is None
    if not text.strip():
        raise InputError("the file is empty")
    return (JsonLines if is_json(text) else Delimited)(source, text, whole, hints, account)


def _objects(cells: Sequence[Any]) -> NDArray[Any]:
    return np.fromiter(cells, dtype=object, count=len(cells))


def _names(columns: Sequence[Column], joint: str = ", ") -> str:
    quoted = [f"'{column.name:.40}'" if column.name else str(column) for column in columns]
    return (
        joint.join(quoted) if len(quoted) <= 3 else f"{quoted[0]} to {quoted[-1]} ({len(quoted)})"
    )
