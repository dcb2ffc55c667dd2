"""Read one table from end to end into batches of samples or of whole windows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from karma_stream.errors import InputError
from karma_stream.formats.hints import Account, Hints
from karma_stream.formats.input_rows import Input, SampleRows, SeriesRows
from karma_stream.formats.tables import schemas
from karma_stream.formats.tables.cells import CellKind, kind_of, label
from karma_stream.formats.tables.delimited import Delimited
from karma_stream.formats.tables.jsonl import JsonLines, as_floats
from karma_stream.formats.tables.layout import detect, names_file
from karma_stream.formats.tables.missing import blank_markers, is_bad, is_single
from karma_stream.formats.tables.series_rows import row_chunks, stacked_chunks
from karma_stream.formats.tables.table import Chunk, ChunkReader, Column, TextTable
from karma_stream.formats.tables.time_columns import TimeColumns
from karma_stream.formats.tables.typed_table import TypedTable
from karma_stream.formats.text_source import TextSource
from karma_stream.local_clock import to_wall
from karma_stream.times import DAY, Floats

MAX_KEY_LENGTH = 1_000
_MOST_UNREADABLE = 0.2
_NAMES_CHECKED = 8
_NOT_A_NUMBER = "not a number"


class TableInput(Input):
    """One table, with its layout detected."""

    def __init__(
        self,
        source: TextSource,
        table: TextTable | TypedTable,
        name: str,
        hints: Hints,
        account: Account,
    ):
        super().__init__(name, hints, account)
        self._source, self._table = source, table
        self._lists = table.lists if isinstance(table, JsonLines | TypedTable) else []
        known = None if self._lists else schemas.known_schema(table, hints)
        layout = schemas.layout_by(known, table) if known else detect(table, hints, self._lists)
        self.layout, table.numbers.usual_mark = layout, known.decimal if known else None
        numeric = [c for c in layout.values + layout.time if c.kind == CellKind.NUMBER]
        table.numbers.settle(cell for column in numeric for cell in column.cells)
        self.clock = TimeColumns(table, layout.time, hints, account, known) if layout.time else None
        self.by_row, self.keyed = layout.by_row, bool(layout.keys or layout.by_row)
        self.timed, self.dated = bool(self.clock), bool(self.clock and self.clock.dated)
        self._columns = _distinct([str(column) for column in layout.values])
        self._prefix = f"{name}/" * any(names_file(table, each) for each in hints.key)
        if not layout.by_row:
            schema = schemas.schema_of(layout, table, self.clock)
            account.precedents.tables[schemas.header_digest(table, hints)] = schema
        self._rows = 0
        self._unreadable: Counter[str] = Counter()
        self._examples: dict[str, str] = {}

    def set_day(self, date: float) -> None:
        """Put times of day on the day of this date."""
        if self.clock and self.clock.of_day:
            wall = to_wall(date, self.hints.timezone)
            self.clock.day, self.dated = wall - wall % DAY, True

    def sequel(self, source: TextSource) -> ChunkReader | None:
        """The rows of another file with the same header, for `samples`. Text must be short."""
        table = self._table
        if isinstance(table, TypedTable):
            return table.sequel(source.typed) if source.typed else None
        if source.typed:
            return None
        blocks = source.blocks()
        text = next(blocks, "")
        alike = table.is_like(text) and next(blocks, None) is None
        return partial(table.chunks, blocks=[table.rows_of(text)]) if alike else None

    def done(self) -> float:
        return self._source.position() / self._source.size

    def summary(self) -> str:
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
        if layout.quality:
            parts.append("quality " + _names(list(layout.quality)))
        if unused := self.left_out():
            parts.append("left out " + _names(unused))
        return ", ".join(parts)

    def left_out(self) -> list[Column]:
        layout = self.layout
        used = {layout.source, *layout.keys, *layout.time, *layout.values, *layout.quality}
        return [column for column in self._table.columns if column not in used and column.distinct]

    def samples(self, further: ChunkReader | None = None) -> Iterator[SampleRows]:
        """Yield the rows of a long or wide table, or further rows of the same form."""
        for chunk in self._chunks(further):
            keys, codes = self._keys(chunk, len(chunk.columns[self.layout.values[0].position]))
            names = self._names(keys)
            wanted = self.wanted(names).reshape(len(keys), -1)
            values, times = self._values(chunk, wanted, codes), self._times(chunk, keys, codes)
            self._check_one_table(chunk, values, times)
            single = any(is_single(chunk.columns[each.position]) for each in self.layout.values)
            blank_markers(values, codes, names, self.hints, self.account, single)
            lacking = {"no key": np.array([not key for key in keys])[codes] & self.keyed}
            if times is not None:
                lacking["no readable time"] = np.isnan(times)
            keep = np.any(wanted, axis=1)[codes]
            for reason, rows in lacking.items():
                self._set_aside(reason, "row", chunk, rows & keep & ~np.isnan(values).all(axis=1))
                keep &= ~rows
            self._rows += len(values)
            times, sources = None if times is None else times[keep], self._sources(chunk, codes)
            yield SampleRows(times, names, codes[keep], values[keep], sources)
        if further is None:
            self._check_readable()

    def read(self, text: str, first: int) -> Iterator[SampleRows] | Iterator[SeriesRows]:
        """Read further rows of the same form. `first` is the number of their first line."""
        assert not isinstance(self._table, TypedTable)
        further = partial(self._table.chunks, blocks=[(first, text)])
        return (self.series if self.by_row else self.samples)(further)

    def _names(self, keys: list[str]) -> list[str]:
        if len(self._columns) == 1:
            return [self._prefix + key for key in keys] if self.keyed else [self.name]
        starts = [f"{self._prefix}{key}/" for key in keys] if self.keyed else [self._prefix]
        return [start + column for start in starts for column in self._columns]

    def _check_one_table(self, chunk: Chunk, values: Floats, times: Floats | None) -> None:
        """Refuse a row of other names in place of the numbers, as other series follow it."""
        columns = self.layout.values[:_NAMES_CHECKED]
        least = 3 if times is None else 2  # without a time, two words may be two states
        blank = np.all(np.isnan(values), axis=1) & (True if times is None else np.isnan(times))
        for row in np.flatnonzero(blank[:-1] & ~blank[1:])[:_NAMES_CHECKED]:
            cells = [str(chunk.columns[column.position][row]).strip() for column in columns]
            cells = [cell for cell in cells if kind_of(cell) == CellKind.TEXT]
            new = set(cells) - {column.name for column in columns}
            if len(new) == len(cells) >= least:
                raise InputError(
                    f"line {chunk.line(row):,} starts another table ({', '.join(cells):.60}); "
                    "give each table a file of its own"
                )

    def _values(self, chunk: Chunk, wanted: NDArray[np.bool_], codes: NDArray[np.intp]) -> Floats:
        """NaN where a series is not wanted, or a reading is of bad quality."""
        columns = self.layout.values
        taken = wanted[codes]
        values = np.column_stack(
            [self._numbers(chunk, c, taken[:, at]) for at, c in enumerate(columns)]
        )
        values[~taken] = np.nan
        for quality, rated in self.layout.quality.items():
            rated_values = [at for at, column in enumerate(columns) if rated in (None, column)]
            bad = is_bad(quality, chunk.columns[quality.position])
            bad &= ~np.isnan(values[:, rated_values]).all(axis=1)
            if bad.any():
                values[np.ix_(np.flatnonzero(bad), np.array(rated_values, int))] = np.nan
                self._count("bad quality", "row", int(bad.sum()), chunk, int(bad.argmax()))
        return values

    def series(self, further: ChunkReader | None = None) -> Iterator[SeriesRows]:
        """Yield the rows of a table that has a series a row."""
        for chunk in self._series_chunks(further):
            cells = chunk.columns[self.layout.values[0].position]
            keys, codes = self._keys(chunk, len(cells))
            times = self._times(chunk, keys, codes)
            values = [self._series(each, keys[at]) for each, at in zip(cells, codes, strict=True)]
            usable = np.array([each is not None for each in values], bool)
            wanted = self.wanted(keys)[codes]
            self._set_aside("not numeric", "window", chunk, wanted & ~usable)
            usable &= wanted
            if times is not None and np.isnan(times).any():
                self.account.note("some windows have no readable time")
            self._rows += len(cells)
            yield SeriesRows(
                (np.full(len(cells), np.nan) if times is None else times)[usable],
                [keys[code] or None for code in codes[usable]],
                [
                    each
                    for each, taken in zip(values, usable, strict=True)
                    if taken and each is not None
                ],
            )

    def _series_chunks(self, further: ChunkReader | None) -> Iterator[Chunk]:
        """Chunks in which the first column of values holds each row's whole series."""
        if self.layout.values[0] in self._lists:
            return self._chunks(further)
        if isinstance(self._table, TypedTable):
            return stacked_chunks(self._chunks(), self.layout, self.hints, self.account)
        return row_chunks(self._table, self.layout, self.hints, self.account)

    def _chunks(self, further: ChunkReader | None = None) -> Iterator[Chunk]:
        labels = (*self.layout.keys, self.layout.source, *self.layout.quality)
        as_text = [column.position for column in labels if column]
        as_numbers = [column.position for column in self.layout.values]
        if self.clock:
            as_text, as_numbers = as_text + self.clock.as_text, as_numbers + self.clock.as_numbers
        chunks = (further or self._table.chunks)(as_text, as_numbers)
        return (chunk for chunk in chunks if len(chunk.columns[as_numbers[0]]))

    def _series(self, cells: Any, key: str) -> Floats | None:
        if not isinstance(cells, list | np.ndarray):
            return None
        values = as_floats(cells) if isinstance(cells, list) else cells.astype(np.float64)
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
        codes = np.zeros(len(values), np.intp)
        blank_markers(values[:, None], codes, [key], self.hints, self.account, is_single(cells))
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
        # A key gets a code for each of its sources, for the intake to tell apart.
        source = [chunk.columns[self.layout.source.position]] if self.layout.source else []
        for part in parts + source:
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

    def _times(self, chunk: Chunk, keys: list[str], codes: NDArray[np.intp]) -> Floats | None:
        if not self.clock:
            return None
        times = self.clock.read(chunk.columns)
        if self.dated and self.local_clock:
            return self.local_clock.many(times, self.clock.lacking_zone(chunk.columns), keys, codes)
        return times

    def _numbers(self, chunk: Chunk, column: Column, taken: NDArray[np.bool_]) -> Floats:
        cells = chunk.columns[column.position]
        numbers, unreadable = self._table.numbers.read(cells)
        if (
            unreadable
            and column.kind != CellKind.EMPTY
            and (rows := [r for r in unreadable if taken[r]])
        ):
            detail = f", {column}: {str(cells[rows[0]])!r:.40}"
            self._count(_NOT_A_NUMBER, "cell", len(rows), chunk, rows[0], detail)
            # A word is a state, such as off. Only what has digits may be a number misunderstood.
            misread = sum(str(cells[row]).lstrip("-+ ")[:1].isdigit() for row in rows)
            self._unreadable[_NOT_A_NUMBER] += misread // len(self.layout.values)
        return numbers

    def _set_aside(self, reason: str, unit: str, chunk: Chunk, rows: NDArray[np.bool_]) -> None:
        if rows.any():
            self._count(reason, unit, int(rows.sum()), chunk, int(rows.argmax()))
            self._unreadable[reason] += int(rows.sum())

    def _count(
        self, reason: str, unit: str, count: int, chunk: Chunk, row: int, detail: str = ""
    ) -> None:
        if reason not in self._examples:
            self._examples[reason] = f"line {chunk.line(row):,}{detail}"
        self.account.set_aside(reason, unit, count, self._examples[reason])

    def _check_readable(self) -> None:
        """Refuse a file with so much unreadable that it has more likely been misunderstood."""
        ways_out = {"no key": "--key", "no readable time": "--time and --date-order"}
        for reason, count in self._unreadable.items():
            if count > _MOST_UNREADABLE * self._rows + 2:
                raise InputError(
                    f"{count:,} of {self._rows:,} rows cannot be used ({reason}), the first on "
                    f"{self._examples[reason]}; see {ways_out.get(reason, '--value and --exclude')}"
                )


def _distinct(names: list[str]) -> list[str]:
    """Keep columns that share a name apart."""
    counts = Counter(names)
    return [f"{name} ({at})" if counts[name] > 1 else name for at, name in enumerate(names, 1)]


def _names(columns: Sequence[Column], joint: str = ", ") -> str:
    quoted = [f"'{column.name:.40}'" if column.name else str(column) for column in columns]
    return (
        joint.join(quoted) if len(quoted) <= 3 else f"{quoted[0]} to {quoted[-1]} ({len(quoted)})"
    )
