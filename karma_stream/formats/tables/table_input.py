"""Read one table from end to end into batches of samples or of whole windows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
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
from karma_stream.formats.tables.cells import CellKind, label
from karma_stream.formats.tables.delimited import Delimited
from karma_stream.formats.tables.fill_values import FillValues
from karma_stream.formats.tables.jsonl import JsonLines, as_floats
from karma_stream.formats.tables.layout import detect, names_file
from karma_stream.formats.tables.layout_words import doubts, jobs_of, shape_of
from karma_stream.formats.tables.missing import blank_markers, is_bad, is_single
from karma_stream.formats.tables.series_rows import row_chunks, stacked_chunks
from karma_stream.formats.tables.stray_lines import check_one_table, lines_of_words
from karma_stream.formats.tables.table import (
    MAX_NAME_LENGTH,
    NOT_A_ROW,
    Chunk,
    ChunkReader,
    Column,
    TextTable,
)
from karma_stream.formats.tables.time_columns import TimeColumns
from karma_stream.formats.tables.typed_table import TypedTable
from karma_stream.formats.text_source import TextSource
from karma_stream.times import Floats
from karma_stream.words.text import count

_MOST_UNREADABLE = 0.2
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
        for doubt in [] if hints.key else doubts(layout):
            account.note(doubt)
        self._partition = ""
        self._source_name: str | None = None
        self._rows, self._fill_values = 0, FillValues(hints, account)
        self._unreadable: Counter[str] = Counter()
        self._examples: dict[str, str] = {}

    def set_date(self, date: float, is_its_day: bool) -> None:
        """Take what the times lack from a date in the file's name."""
        if self.clock:
            self.clock.set_date(date, is_its_day)
            self.dated = self.clock.dated

    def set_partition(self, prefix: str, source: str | None) -> None:
        """Start every key with this, as `--key file` starts it with the file's name."""
        self._prefix, self._partition, self._source_name = f"{prefix}/", prefix, source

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
        return f"{count(self._rows, 'row')}, {shape_of(self.layout)}; {self.describe()}"

    def describe(self) -> str:
        return jobs_of(self.layout, self.left_out())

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
            times = self._times(chunk, keys, codes)
            values = self._values(chunk, wanted[codes], times)
            single = any(is_single(chunk.columns[each.position]) for each in self.layout.values)
            blank_markers(values, codes, names, self.hints, self.account, single)
            self._fill_values.blank(values, codes, names)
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

    def _values(self, chunk: Chunk, taken: NDArray[np.bool_], times: Floats | None) -> Floats:
        """NaN where a value is not `taken`, or a reading is of bad quality."""
        columns = self.layout.values
        values = np.column_stack(
            [self._numbers(chunk, c, taken[:, at]) for at, c in enumerate(columns)]
        )
        if isinstance(self._table, Delimited):
            check_one_table(chunk, columns, values, times)
            # In a table with times, a line that is no row is known by its lack of one.
            if times is None and (stray := lines_of_words(chunk, columns, values)):
                values[stray] = np.nan
                self._count(NOT_A_ROW, "line", len(stray), chunk, stray[0])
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
                [self._window_key(keys[code]) for code in codes[usable]],
                [
                    each
                    for each, taken in zip(values, usable, strict=True)
                    if taken and each is not None
                ],
            )

    def _window_key(self, key: str) -> str | None:
        return "/".join(filter(None, (self._partition, key))) or None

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
        if self._source_name:
            return [self._source_name] * (codes.max() + 1)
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
        if len(longest := max(keys, key=len)) > MAX_NAME_LENGTH:
            raise InputError(
                f"line {chunk.line(firsts[keys.index(longest)]):,} has a key longer than the "
                f"limit of {MAX_NAME_LENGTH:,} characters"
            )
        return keys, codes

    def _times(self, chunk: Chunk, keys: list[str], codes: NDArray[np.intp]) -> Floats | None:
        return self.clock.read(chunk.columns, keys, codes) if self.clock else None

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
        self, reason: str, unit: str, number: int, chunk: Chunk, row: int, detail: str = ""
    ) -> None:
        if reason not in self._examples:
            self._examples[reason] = f"line {chunk.line(row):,}{detail}"
        self.account.set_aside(reason, unit, number, self._examples[reason])

    def _check_readable(self) -> None:
        """Refuse a file with so much unreadable that it has more likely been misunderstood."""
        ways_out = {"no key": "--key", "no readable time": "--time, --time-format and --date-order"}
        for reason, rows in self._unreadable.items():
            if rows > _MOST_UNREADABLE * self._rows + 2:
                raise InputError(
                    f"{rows:,} of {self._rows:,} rows cannot be used ({reason}), the first on "
                    f"{self._examples[reason]}; see {ways_out.get(reason, '--value and --exclude')}"
                )


def _distinct(names: list[str]) -> list[str]:
    """Keep columns that share a name apart."""
    counts = Counter(names)
    return [f"{name} ({at})" if counts[name] > 1 else name for at, name in enumerate(names, 1)]
