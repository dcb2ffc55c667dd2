"""Read a list of known incidents: when each began and ended, and on which source or key."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from karma_stream.errors import InputError
from karma_stream.formats.headed_rows import read_rows
from karma_stream.formats.hints import Hints
from karma_stream.formats.incident_columns import Columns, columns_of, is_header
from karma_stream.formats.incident_times import IncidentClock
from karma_stream.windows.key_names import matcher, metric_of
from karma_stream.windows.window import Key
from karma_stream.words.text import count

_FOR_ALL = ("", "all", "*")


@dataclass(frozen=True)
class KnownIncident:
    """Times are seconds. `source` and `key` are patterns, and an empty one is for all."""

    line: int
    start: float
    end: float
    source: str = ""
    key: str = ""
    note: str = ""

    @property
    def name(self) -> str:
        return " ".join(filter(None, (self.source, self.key))) or "any source"

    @property
    def sources(self) -> list[str]:
        """The names in `source`, which may list several with commas or semicolons."""
        return [name for name in map(str.strip, re.split("[,;]", self.source)) if name]

    @cached_property
    def _tests(self) -> tuple[Any, Any]:
        return matcher([self.source or "*", *self.sources]), matcher([self.key or "*"])

    def concerns(self, key: Key, source: Key) -> bool:
        """Whether this incident is about a key of this source.

        `source` and `key` may each match the whole key, or its source with or without a port.
        `key` may also match its metric, with or without labels.
        """
        of_source, of_key = self._tests
        names = str(key), str(source), str(source).rpartition(":")[0] or str(source)
        if not any(map(of_source, names)):
            return False
        metric = metric_of(key, source)
        return any(map(of_key, (*names, metric, metric.partition("{")[0])))


def read_incidents(path: Path, hints: Hints, dated: bool) -> tuple[list[KnownIncident], str]:
    """Also return a sentence on how the file was read. `dated` is true of a history with dates."""
    try:
        names, rows = read_rows(path, hints, is_header)
        columns = columns_of(names, hints.source)
        headings = _joined(names, columns)
        listed = [(line, _fields(cells, columns), cells) for line, cells in rows]
        fields = [(line, each) for line, each, cells in listed if _is_incident(each, cells)]
        if not fields:
            raise InputError("it lists no incident")
        times = [each[name] for _, each in fields for name in ("start", "end")]
        clock = IncidentClock(times, headings, hints, dated)
        incidents = [_incident(line, each, clock) for line, each in fields]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    taken = ", ".join(f"{field} {name!r:.40}" for field, name in headings.items() if name)
    return incidents, f"{path.name}: {count(len(incidents), 'incident')}; {taken}"


def _joined(cells: list[str], columns: Columns) -> dict[str, str]:
    return {name: " ".join(cells[at] for at in own).strip() for name, own in columns.items()}


def _fields(cells: list[str], columns: Columns) -> dict[str, str]:
    fields = _joined(cells, columns)
    for name in ("start", "end"):
        if fields["date"] and re.match(r"\d\d?:\d\d", fields[name]):
            fields[name] = f"{fields['date'].partition('T')[0]} {fields[name]}"
    return fields


def _is_incident(fields: dict[str, str], cells: list[str]) -> bool:
    """A table may have notes or a total under it."""
    is_note = sum(map(bool, cells)) == 1 and not re.match(r"\d|\w{3,9},? \d", fields["start"])
    return not (is_note or re.fullmatch(r"(?i)(total|sum|count)\W*", cells[0]))


def _incident(line: int, fields: dict[str, str], clock: IncidentClock) -> KnownIncident:
    try:
        start, end = clock.span(fields)
    except InputError as error:
        raise InputError(f"line {line:,}: {error}") from None
    source, key = ("" if fields[n].lower() in _FOR_ALL else fields[n] for n in ("source", "key"))
    return KnownIncident(line, start, end, source, key, fields["note"])
