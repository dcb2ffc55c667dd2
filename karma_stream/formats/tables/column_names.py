"""What a column's name says about its job."""

import re

from karma_stream.formats.tables.table import Column


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_TIME = _set("time timestamp datetime date epoch year zeit datum fecha tiempo jahr")
_MAYBE_TIME = _set(
    "t ts ds step timestep index idx sample tick frame period day week month quarter hour "
    "minute second seconds sec ms millis elapsed cycle"
)
_TIME_UNITS = _set("s sec secs seconds ms millis us ns utc local unix stamp step index idx")
_KEY = _set(
    "key id name series sensor host hostname device metric measurement field symbol ticker station "
    "machine server instance node channel tag variable source site location entity item asset"
)
_COUNTER = _set("id index idx row no nr code fips unnamed")
# An id whose name is written as one word, unlike the few words that end that way.
_JOINED_ID = re.compile(r"(?!(?:hum|flu|liqu|sol|(?:in)?val|rap|hybr|.*gr|.*o)id$)[a-z]{3,}id")
_ROW_NUMBER = _set("number num record rec recno recnum seq sequence scan line")
_VALUE = _set("value values val series")
_ANNOTATION = _set(
    "label class status note notes comment comments remark remarks description unit units quality "
    "flag anomaly error message event alarm type category mode target weekday"
)


def is_time(column: Column) -> bool:
    """Named as time and nothing else: `Time (s)` or `timestamp_ms`, but not `response_time`."""
    words = set(column.words)
    return bool(words & _TIME) and words <= _TIME | _TIME_UNITS


def may_be_time(column: Column) -> bool:
    """Named like time, but also like a measurement: `t`, `day`, `event_time`."""
    return column.name != "T" and bool(
        set(column.words) & _TIME
        or set(column.words[:1]) & _MAYBE_TIME
        or set(column.words[-1:]) & {"ts", "clock", "stamp"}
    )


def is_key(column: Column) -> bool:
    """Named as what tells series apart: `host`, `sensor_id`, `AreaName`."""
    return bool(column.words) and (column.words[-1] in _KEY or is_id_of_something(column))


def is_id_of_something(column: Column) -> bool:
    """Named as the id of a thing, not of a row: `sensor_id`, `tagid`."""
    return column.words[1:][-1:] == ["id"] or any(map(_JOINED_ID.fullmatch, column.words[-1:]))


def is_identifier(column: Column) -> bool:
    """Named as a number that labels a row: `id`, `STATE_FIPS`."""
    return bool(set(column.words[-1:]) & (_COUNTER | {"key"})) or is_id_of_something(column)


def may_number_rows(column: Column) -> bool:
    """Named as a logger names its count of rows: `RECORD`, `Scan number`."""
    return bool(column.words) and column.words[0] in _ROW_NUMBER


def is_value(column: Column) -> bool:
    return len(column.words) == 1 and column.words[0] in _VALUE


def is_tag(column: Column) -> bool:
    """A nested field among a record's tags or labels, which is no measurement even if a number."""
    return bool({"tags", "labels"} & set(column.name.split(".")[:-1]))


def is_annotation(column: Column) -> bool:
    """Named as a remark on a row, which does not say what series the row is in."""
    return bool(set(column.words) & _ANNOTATION)


def is_class(column: Column) -> bool:
    """Named as the answer in a labelled data set: `label`, `class_name`."""
    return bool(column.words) and column.words[0] in ("class", "label", "target")
