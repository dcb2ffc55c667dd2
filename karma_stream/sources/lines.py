"""Read lines that are still coming. The first few settle the form, as a file's head does."""

from __future__ import annotations

import time as clock
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from karma_stream.errors import InputError
from karma_stream.formats import mqtt
from karma_stream.formats.hints import Account, Hints
from karma_stream.formats.input_rows import SampleRows, SeriesRows
from karma_stream.formats.messages import envelopes, exposition, monitoring
from karma_stream.formats.messages.advice import Advice
from karma_stream.formats.messages.message import Point, UnusableMessageError
from karma_stream.formats.opening import text_table
from karma_stream.formats.point_input import PointInput, holds_metrics
from karma_stream.formats.precedents import Precedents
from karma_stream.formats.tables import column_names
from karma_stream.formats.tables.cells import CellKind
from karma_stream.formats.tables.jsonl import JsonLines, is_json
from karma_stream.formats.tables.table import HEAD_ROWS
from karma_stream.formats.tables.table_input import TableInput
from karma_stream.formats.text_source import TextSource
from karma_stream.windows.collection import Windows
from karma_stream.windows.key_names import sources_by_label
from karma_stream.windows.samples import Samples

NOW = "now"  # in place of a column, `--time` may ask for the time at which a line was read

_NAME = "stdin"
# A table's columns are judged from the first of these many lines, or the second if more come fast.
_LEAST_HEAD, _AMPLE_HEAD = 8, 200
_LEAST_ROWS = 4
_PATIENCE = 1.0  # seconds
# Lines that are read together get times this far apart, so that none repeats another's.
_TICK = 1e-5


class _Lines(PointInput):
    """Lines whose series name themselves, so that each can be read alone."""

    timed, keeps_untimed = True, True

    def __init__(self, topical: bool, hints: Hints, account: Account) -> None:
        super().__init__(_NAME, hints, account)
        self._topical, self.timed = topical, not hints.untimed

    def summary(self) -> str:
        return "a topic and its payload a line" if self._topical else "series that name themselves"

    def read(self, text: str, first: int) -> Iterator[SampleRows]:
        found: list[Point] = []
        for line, each in enumerate(text.split("\n"), first):
            try:
                found += list(self._points(each)) if each.strip() else ()
            except UnusableMessageError as error:
                self.account.set_aside(error.reason, "line", 1, f"line {line:,}")
        if found:
            yield self.batch(found)

    def _points(self, line: str) -> Iterable[Point]:
        if self._topical:
            return mqtt.points(line, self.formats, None if self.hints.untimed else self.hints.time)
        if not line.lstrip().startswith(("{", "[")) or exposition.parse_line(line):
            return self.formats.line_points(line)
        if (found := self.formats.points(envelopes.lenient_json(line))) is None:
            raise UnusableMessageError("no value", "")
        return found


class LiveReader:
    """Takes lines and gives samples or whole windows. A line that cannot be read is set aside."""

    def __init__(self, hints: Hints, advice: Advice) -> None:
        self.account, self._advice = Account("standard input"), advice
        self._stamps = (hints.time or "").lower() == NOW
        self._hints = replace(hints, time="none") if self._stamps else hints
        self._input: TableInput | _Lines | None = None
        self._head, self._since = b"", 0.0
        self._line, self._latest, self._has_popped = 1, 0.0, False

    @property
    def precedents(self) -> Precedents:
        """How the lines so far were read."""
        own = self.account.precedents
        return Precedents(own.tables, own.files, self._hints.precedents.resources)

    def pop_precedents(self) -> Precedents | None:
        """Those that are new since the last call, if any are."""
        found = self._input
        resources = found.formats.table.pop_changes() if isinstance(found, _Lines) else {}
        tables = {} if self._has_popped else self.account.precedents.tables
        self._has_popped = True
        return Precedents(tables, {}, resources) if tables or resources else None

    def take(self, data: bytes, last: bool = False) -> Iterator[Samples | Windows]:
        """`data` is whole lines, or empty if none came. `last` says that no more will."""
        if self._input is None:
            self._since = self._since if self._head else clock.monotonic()
            data = self._settle(data, last)
        for batch in self._read(data) if data else ():
            if isinstance(batch, SeriesRows) and batch.keys:
                yield self._windows(batch)
            elif isinstance(batch, SampleRows) and batch.values.size:
                yield self._samples(batch)
        for each in self.account.unused.values():
            sentence = f"Setting aside {each.unit}s: {each.reason} (first: {each.example})"
            self._advice.once(f"aside {each.reason}", sentence)
        for note in self.account.notes:
            self._advice.once(note, f"{self.account.name}: {note}")

    def _settle(self, data: bytes, last: bool) -> bytes:
        """Open the input if its head is long enough, and return the lines that are then to read."""
        self._head += data
        lines = self._head.count(b"\n")
        waited = clock.monotonic() - self._since > _PATIENCE
        source = TextSource(self._head, self._hints, Account(""))
        try:
            text = source.text()
            if not text.strip():
                return b""
            self._input = self._self_naming(text)
            if not self._input and (
                last or lines >= _AMPLE_HEAD or (waited and lines >= _LEAST_HEAD)
            ):
                self._since = clock.monotonic()
                text = self._open_table(source, text, last or lines >= HEAD_ROWS)
        except InputError as error:
            if last or lines >= _AMPLE_HEAD:
                raise InputError(f"{self.account.name}: {error}") from None
            self._advice.once(str(error), f"Waiting for more lines, as so far {error}")
        if self._input is None:
            return b""
        how = (
            self._input.describe() if isinstance(self._input, TableInput) else self._input.summary()
        )
        self._advice.once("form", f"{self.account.name}: {how}")
        self._head = b""
        return text.encode(self._hints.encoding or "utf-8", "replace")

    def _self_naming(self, text: str) -> _Lines | None:
        first = text.strip().partition("\n")[0]
        topical = mqtt.is_topic_line(first) and not (self._hints.key or self._hints.layout)
        topical &= not monitoring.are_lines(text)
        line = TextSource(first.encode(), Hints(), Account(""))
        if topical or holds_metrics(line, first if is_json(text) else text, self._hints):
            return _Lines(topical, self._hints, self.account)
        return None

    def _open_table(self, source: TextSource, text: str, must: bool) -> str:
        account = Account(self.account.name)
        table = text_table(source, text, False, self._hints, account)
        # One round of a command's output does not show which of its lines are rows.
        if not (must or isinstance(table, JsonLines)) and len(table.columns[0].cells) < _LEAST_ROWS:
            return ""
        scan = TableInput(source, table, _NAME, self._hints, account)
        if scan.by_row and not isinstance(table, JsonLines):
            raise InputError('whole windows must come as JSON, as in {"key": "a", "series": [...]}')
        texts = [
            c
            for c in scan.left_out()
            if c.kind == CellKind.TEXT and not column_names.is_annotation(c)
        ]
        open_question = [
            c for c in texts if not c.repeats and not (self._hints.key or self._hints.layout)
        ]
        if open_question and not must:
            sentence = f"Waiting for more lines, to see if {open_question[0]} names the series"
            self._advice.once("head", f"{sentence}; --key or --layout wide would settle it")
            return ""
        self._input, self.account = scan, account
        self._line, text = table.rows_of(text)
        return text

    def _read(self, data: bytes) -> list[SampleRows | SeriesRows]:
        """If the lines cannot be read together, read them in halves, down to the one at fault."""
        found, first = self._input, self._line
        assert found is not None
        lines = data.removesuffix(b"\n").split(b"\n")
        try:
            text = TextSource(data, self._hints, self.account).text()
            read: Any = found.read(text, first)
            batches = list(read)
        except InputError:
            if len(lines) > 1:
                halves = lines[: len(lines) // 2], lines[len(lines) // 2 :]
                return [batch for half in halves for batch in self._read(b"\n".join([*half, b""]))]
            self.account.set_aside("unreadable", "line", 1, f"line {first:,}")
            batches = []
        self._line = first + len(lines)
        return batches

    def _samples(self, batch: SampleRows) -> Samples:
        (count, width), label = batch.values.shape, self._hints.source
        codes = (batch.codes[:, None] * width + np.arange(width)).ravel()
        named = [source or None for source in batch.sources for _ in range(width)]
        sources = sources_by_label(batch.names, named, label) if label else named
        times = self._times(batch.times, count).repeat(width)
        samples = Samples(batch.names, codes, times, batch.values.ravel(), sources or None)
        return samples._replace(counters=batch.counters).only(slice(None))

    def _windows(self, batch: SeriesRows) -> Windows:
        times = self._times(batch.times, len(batch.keys)).tolist()
        return Windows.of(batch.values, batch.keys, [None if t != t else t for t in times])

    def _times(self, given: np.ndarray | None, count: int) -> np.ndarray:
        if not self._stamps:
            return np.full(count, np.nan) if given is None else given
        times = max(clock.time(), self._latest + _TICK) + _TICK * np.arange(count)
        self._latest = times.max(initial=self._latest)
        return times
