"""Read a list of known incidents: when each began and ended, and on which source or key."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from karma_stream.errors import InputError
from karma_stream.formats.headed_rows import read_rows
from karma_stream.formats.hints import Hints
from karma_stream.formats.incident_times import IncidentClock
from karma_stream.windows.key_names import matcher, metric_of
from karma_stream.windows.window import Key

# By field, the words that may head its column, in order of precedence.
_WORDS = {
    "start": ("start", "started", "starts", "begin", "began", "onset", "from", "opened", "created"),
    "end": ("end", "ended", "ends", "stop", "finish", "until", "to", "resolved", "closed"),
    "source": ("source", "host", "hostname", "instance", "machine", "server", "node", "device"),
    "key": ("key", "series", "metric", "sensor"),
    "note": ("title", "summary", "description", "note", "notes", "comment", "cause"),
    "date": ("date", "day"),
}
# Without a column of starts, an incident may be one moment.
_MOMENTS = ("time", "timestamp", "datetime", "date")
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

    @cached_property
    def _tests(self) -> tuple[Any, Any]:
        sources = [self.source, *map(str.strip, re.split("[,;]", self.source))]
        return matcher(sources if self.source else ["*"]), matcher([self.key or "*"])

    def concerns(self, key: Key, source: Key) -> bool:
        """Either column may hold a source or a whole key, and that of keys also a metric."""
        of_source, of_key = self._tests
        names = str(key), str(source)
        if not any(map(of_source, names)):
            return False
        return any(map(of_key, names)) or bool(of_key(metric_of(key, source)))


def read_incidents(path: Path, hints: Hints, dated: bool) -> list[KnownIncident]:
    """`dated` says whether the times of the history are dates."""
    try:
        names, rows = read_rows(path, hints, _is_header)
        columns = _columns(names)
        fields = [(line, _fields(cells, columns)) for line, cells in rows]
        fields = [
            each for each, (_, cells) in zip(fields, rows, strict=True) if _is_row(each[1], cells)
        ]
        headings = " ".join(names[at] for at in columns["start"])
        clock = IncidentClock(
            [f[n] for _, f in fields for n in ("start", "end")], headings, hints, dated
        )
        if not fields:
            raise InputError("it lists no incident")
        return [_incident(line, each, clock) for line, each in fields]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def _headed_by(names: Sequence[str], words: Sequence[str]) -> list[int]:
    """The columns that have the first of some words that any has. A whole name goes first."""
    headings = list(map(_words, names))
    for word in words:
        if places := [at for at, own in enumerate(headings) if word in own]:
            return [at for at in places if headings[at] == [word]] or places
    return []


def _starts(names: Sequence[str]) -> list[int]:
    return _headed_by(names, _WORDS["start"]) or _headed_by(names, _MOMENTS)


def _is_header(cells: Sequence[str]) -> bool:
    """A title may have one of the words too, but then among others, and in a cell by itself."""
    filled = [cell for cell in cells if cell.strip()]
    is_title = len(filled) == 1 and len(_words(filled[0])) > 1
    return bool(_starts(cells)) and not is_title and not any(re.search(r"\d{4}", c) for c in cells)


def _columns(names: list[str]) -> dict[str, list[int]]:
    if not _is_header(names):
        shown = ", ".join(f"{name!r:.30}" for name in names[:6])
        raise InputError(f"it needs a header with start, end, and source or key, but has {shown}")
    columns = {field: _headed_by(names, words) for field, words in _WORDS.items()}
    columns["start"] = _starts(names)
    for field in ("start", "end"):  # a date and a time of day may have a column each
        places = sorted(columns[field], key=lambda at: "date" not in _words(names[at]))
        is_split = len(places) > 1 and "date" in _words(names[places[0]])
        columns[field] = places[: 1 + is_split]
    taken = {*columns["start"], *columns["end"]}
    for field in ("source", "key", "note", "date"):
        columns[field] = [at for at in columns[field] if at not in taken][:1]
        taken.update(columns[field])
    if not (columns["source"] or columns["key"]):
        _refuse_unknown([name for at, name in enumerate(names) if name and at not in taken])
    return columns


def _refuse_unknown(others: list[str]) -> None:
    """Taking each incident for all sources would count any page during one as a catch."""
    if others:
        raise InputError(
            f"no column is named source or key. Rename {others[0]!r:.60} if it is one; for "
            "incidents on all sources, add an empty column named source"
        )


def _fields(cells: list[str], columns: dict[str, list[int]]) -> dict[str, str]:
    fields = {
        name: " ".join(cells[at] for at in places).strip() for name, places in columns.items()
    }
    for name in ("start", "end"):
        if fields["date"] and re.match(r"\d\d?:\d\d", fields[name]):
            fields[name] = f"{fields['date'].partition('T')[0]} {fields[name]}"
    return fields


def _is_row(fields: dict[str, str], cells: list[str]) -> bool:
    """Whether it is an incident, and not a note or a total under the table."""
    is_note = sum(map(bool, cells)) == 1 and not re.match(r"\d|\w{3,9},? \d", fields["start"])
    return not (is_note or re.fullmatch(r"(?i)(total|sum|count)\W*", cells[0]))


def _incident(line: int, fields: dict[str, str], clock: IncidentClock) -> KnownIncident:
    try:
        start, end = clock.span(fields["start"], fields["end"], bool(fields["date"]))
    except InputError as error:
        raise InputError(f"line {line:,}: {error}") from None
    source, key = ("" if fields[n].lower() in _FOR_ALL else fields[n] for n in ("source", "key"))
    return KnownIncident(line, start, end, source, key, fields["note"])
