"""Files in the formats of monitoring tools, read with the decoders that Kafka's messages get."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from karma_stream.errors import InputError
from karma_stream.formats import mqtt
from karma_stream.formats.hints import Account, Hints
from karma_stream.formats.input_rows import Input, SampleRows
from karma_stream.formats.messages import monitoring, ranges
from karma_stream.formats.messages.checks import checked_key, checked_sample, checked_time
from karma_stream.formats.messages.message import Point, UnusableMessageError
from karma_stream.formats.messages.monitoring import MetricFormats
from karma_stream.formats.messages.otlp_resources import Resources
from karma_stream.formats.tables.jsonl import as_floats, flatten, is_json, items_of
from karma_stream.formats.tables.missing import blank_markers
from karma_stream.formats.tables.table import HEAD_ROWS
from karma_stream.formats.text_source import TextSource
from karma_stream.local_clock import lacking_zone, local_clock
from karma_stream.times import EARLIEST_EPOCH, Floats, epoch_seconds

_BATCH_POINTS = 200_000
_LOOK = 20


class PointInput(Input):
    """An input of points whose series name themselves. A subclass finds the points."""

    format = ""
    keeps_untimed = False

    def __init__(self, name: str, hints: Hints, account: Account) -> None:
        super().__init__(name, hints, account)
        self.formats = self.new_formats(hints.precedents.resources)
        self._names: set[str] = set()
        self._count, self._local = 0, local_clock(hints.timezone)

    def new_formats(self, resources: Resources | None = None) -> MetricFormats:
        return MetricFormats(next(iter(self.hints.value), None), self.hints.source, resources)

    def points(self) -> Iterator[Point]:
        raise NotImplementedError

    def samples(self) -> Iterator[SampleRows]:
        points = self.points()
        while batch := list(islice(points, _BATCH_POINTS)):
            samples = self.batch(batch)
            self._count += len(samples.codes)
            self._names.update(samples.names[code] for code in np.unique(samples.codes))
            yield samples

    def summary(self) -> str:
        return f"{self._count:,} samples of {len(self._names):,} series, {self.format}"

    def batch(self, points: list[Point]) -> SampleRows:
        keys, written, numbers = zip(*points, strict=True)
        codes, distinct = pd.factorize(np.array(keys, object))
        names = [str(checked_key(key)) or self.name for key in distinct]
        keep, times = self.wanted(names)[codes], _seconds(list(written)) if self.timed else None
        if times is not None and self._local:
            times = self._local.many(times, lacking_zone(written), names, codes)
        values = np.array([_value(number) for number in numbers])[:, None]
        if (
            times is not None
            and not self.keeps_untimed
            and (untimed := keep & np.isnan(times)).any()
        ):
            example = names[codes[untimed.argmax()]]
            self.account.set_aside("no readable time", "sample", int(untimed.sum()), example)
            keep &= ~untimed
        codes, values = codes[keep], values[keep]
        blank_markers(values, codes, names, self.hints, self.account)
        named, times = self.formats.sources, None if times is None else times[keep]
        sources = [named.get(name, "") for name in names] if named else []
        return SampleRows(times, names, codes, values, sources, self.formats.table.counters)


class MetricFile(PointInput):
    """Line protocol, or JSON that `messages.metrics` knows."""

    def __init__(self, source: TextSource, text: str, name: str, hints: Hints, account: Account):
        super().__init__(name, hints, account)
        if (
            hints.key
            or hints.layout
            or len(hints.value) > 1
            or not (hints.untimed or not hints.time)
        ):
            raise InputError("its series name themselves; choose among them with --include")
        self._source, self._text = source, text
        self._topical = _are_topics(text)
        self.format = "JSON of a monitoring tool" if is_json(text) else "a metric a line"
        trial = self._points(Account(""), self.new_formats())
        head = [time for _, time, _ in islice(trial, HEAD_ROWS)]
        if not hints.untimed and (times := _seconds(head))[~np.isnan(times)].size:
            self.timed, self.dated = True, bool(np.nanmedian(times) > EARLIEST_EPOCH)

    def done(self) -> float:
        return self._source.position() / self._source.size

    def points(self) -> Iterator[Point]:
        return self._points(self.account, self.formats)

    def _points(self, account: Account, formats: MetricFormats) -> Iterator[Point]:
        good, bad, first = 0, 0, ""
        for line, item in self._items(account):
            try:
                yield from list(self._decode(item, formats))
                good += 1
            except UnusableMessageError as error:
                account.set_aside(error.reason, "line", 1, f"line {line:,}")
                bad, first = bad + 1, first or f"line {line:,}: {error}"
        if bad > max(min(good, 1), good / 4):
            raise InputError(first)

    def _items(self, account: Account) -> Iterator[tuple[int, Any]]:
        if is_json(self._text):
            for lines, items in items_of(self._source, self._text, account):
                yield from zip(lines, items, strict=True)
        else:
            blocks = self._source.blocks()
            yield from enumerate(
                (x for text in blocks for x in text.removesuffix("\n").split("\n")), 1
            )

    def _decode(self, item: Any, formats: MetricFormats) -> Iterable[Point]:
        if self._topical:
            return mqtt.points(item, formats, None) if item.strip() else ()
        if isinstance(item, str):
            return formats.line_points(item)
        return formats.points(item) or ()


def holds_metrics(source: TextSource, text: str, hints: Hints) -> bool:
    """Whether a file that starts with `text` is for `MetricFile`.

    Records that all have the same fields are a table, as are any whose columns the user names.
    """
    if not is_json(text):
        return monitoring.are_lines(text) or _are_topics(text)
    if hints.key or hints.layout or (hints.time and not hints.untimed):
        return False
    items = next(items_of(source, text, Account("")), ([], []))[1][:HEAD_ROWS]
    records = [flatten(item) for item in items if isinstance(item, dict)]
    if any(
        isinstance(r.get("series"), list) and as_floats(r["series"]) is not None for r in records
    ):
        return False
    try:
        if _is_table(items, records, hints):
            return False
        return any(MetricFormats().points(item) for item in items[:_LOOK])
    except UnusableMessageError:
        return True  # reading it says what is wrong


def _are_topics(text: str) -> bool:
    """With bare numbers for payloads, such lines are a table too, and are read as one."""
    first = text.lstrip().partition("\n")[0].rstrip()
    return first.endswith("}") and mqtt.is_topic_line(first)


def _is_table(items: list[Any], records: list[dict[str, Any]], hints: Hints) -> bool:
    if not 1 < len(records) == len(items) or ranges.points(items[0]):
        return False
    if any(isinstance(value, list) for record in records for value in record.values()):
        return False
    return bool(hints.value) or len(set(map(frozenset, records))) == 1


def _seconds(written: list[Any]) -> Floats:
    if (numbers := as_floats(written)) is not None:
        return epoch_seconds(numbers)
    codes, distinct = pd.factorize(np.array(list(map(str, written)), object))
    return np.array([_time(text) for text in distinct], float)[codes]


def _time(text: str) -> float | None:
    try:
        return checked_time(text)[1]
    except UnusableMessageError:
        return None


def _value(number: Any) -> float:
    try:
        return checked_sample(number)
    except UnusableMessageError:
        return np.nan
