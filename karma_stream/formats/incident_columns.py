"""Tell from its header which column of a list of incidents holds what."""

from collections.abc import Sequence

from karma_stream.errors import InputError
from karma_stream.formats.tables.table import heading_words

# By field, the words that may head its column, in order of precedence. Their plurals count too.
_WORDS = {
    "start": ("start", "started", "begin", "began", "onset", "from", "opened", "created"),
    "end": ("end", "ended", "stop", "finish", "until", "to", "resolved", "closed"),
    "duration": ("duration", "length"),
    "source": (
        "source",
        "host",
        "hostname",
        "instance",
        "machine",
        "server",
        "node",
        "device",
        "asset",
        "service",
    ),
    "key": ("key", "series", "metric", "sensor"),
    "note": ("title", "summary", "description", "note", "comment", "cause"),
    "zone": ("timezone", "zone", "tz"),
    "date": ("date", "day"),
}
# Without a column of starts, an incident may be one moment.
_MOMENTS = ("time", "timestamp", "datetime", "date")
# A heading may have only these beside its word, so that "assigned to" is not taken for an end.
_FILLERS = {*_MOMENTS, "at", "on", "in", "ts", "utc", "gmt", "local", "epoch", "unix", "name", "id"}
_FILLERS |= {"incident", "outage", "event", "affected", "impact", "short"}
_FILLERS |= {"s", "ms", "sec", "seconds", "min", "minutes", "h", "hours"}

# By field, the places of its columns: none, one, or a date and a time of day.
Columns = dict[str, list[int]]


def is_header(cells: Sequence[str]) -> bool:
    return bool(_starts(cells))


def columns_of(names: list[str], source: str | None) -> Columns:
    """`source` is the name that the user has given for the input's column of sources."""
    if not is_header(names):
        raise InputError(
            f"it needs a header with start, end, and source or key, but has {_listed(names)}"
        )
    columns, taken = {"start": _date_first(names, _starts(names))}, set[int]()
    for field, words in _WORDS.items():
        places = columns.get(field) or _headed_by(names, words)
        if field == "source" and source in names:
            places = [names.index(source)]
        places = [at for at in places if at not in taken]
        columns[field] = _date_first(names, places) if field in ("start", "end") else places[:1]
        taken.update(columns[field])
    others = [name for at, name in enumerate(names) if name and at not in taken]
    # Taking each incident for all sources would count any page during one as a catch.
    if others and not (columns["source"] or columns["key"]):
        raise InputError(
            f"no column is named source or key. Give that name to the one of {_listed(others)} "
            "that has them; for incidents on all sources, add an empty column named source"
        )
    return columns


def _listed(names: Sequence[str]) -> str:
    return ", ".join(f"{name!r:.30}" for name in names[:12])


def _headed_by(names: Sequence[str], words: Sequence[str]) -> list[int]:
    """The columns that have the first of some words that any has. One with no filler goes first."""
    headings = [set(heading_words(name)) for name in names]
    for word in words:
        own = {word, f"{word}s"}
        places = [at for at, its in enumerate(headings) if its & own and its <= own | _FILLERS]
        if places:
            return sorted(places, key=lambda at: len(headings[at]))
    return []


def _starts(names: Sequence[str]) -> list[int]:
    return _headed_by(names, _WORDS["start"]) or _headed_by(names, _MOMENTS)[:1]


def _date_first(names: Sequence[str], places: list[int]) -> list[int]:
    """A date and a time of day, if they have a column each; or else the first of some columns."""
    dates, times = (
        [at for at in places if word in heading_words(names[at])] for word in ("date", "time")
    )
    return [dates[0], times[0]] if dates and times and dates[0] != times[0] else places[:1]
