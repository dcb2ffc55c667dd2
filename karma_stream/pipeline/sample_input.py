"""Read a sample, or a frame of them, and refuse the whole of it if any part is unusable."""

import math
from collections.abc import Callable, Iterable, Mapping
from datetime import date, datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from karma_stream.detect.table_detector import Samples, encode
from karma_stream.errors import InputError
from karma_stream.pipeline.given import all_seconds, as_value, is_missing
from karma_stream.pipeline.grouping import Group, by_column
from karma_stream.times import epoch_seconds, parse_time
from karma_stream.windows.collection import plain_key, plain_time
from karma_stream.windows.key_names import SOURCE_FIELDS
from karma_stream.windows.window import Key

_TIME_FIELDS = ("time", "timestamp")
_ONE_CODE = np.zeros(1, np.int64)


class GivenSamples(NamedTuple):
    """Readings, and a way to get the times of any of them as the user gave it."""

    readings: Samples
    times_at: Callable[[np.ndarray], list[Any]]
    groups: Iterable[Group] | None = None  # the same samples by key, where that costs nothing


def one(sample: Any) -> tuple[Samples, Any]:
    """From `{"key", "time", "value", "source"}`, of which only the value is needed.

    Also return its time as it was given.
    """
    if not (type(sample) is dict or isinstance(sample, Mapping)) or "value" not in sample:
        raise InputError(f'a sample is a mapping with a "value", not {sample!r:.200}')
    key = plain_key(sample.get("key"))
    time = plain_time(sample["time"] if "time" in sample else sample.get("timestamp"))
    times, values = np.empty(1), np.empty(1)
    try:
        values[0], times[0] = _value(sample["value"]), _seconds(time)
    except InputError as error:
        raise InputError(f"the sample of key {key!r:.100}: {error}") from None
    sources = None if sample.keys().isdisjoint(SOURCE_FIELDS) else _source_of(sample)
    return Samples([key], _ONE_CODE, times, values, sources), time


def _source_of(sample: Mapping[str, Any]) -> list[Key] | None:
    named = next(sample[name] for name in SOURCE_FIELDS if name in sample)
    return None if is_missing(named) else [plain_key(named)]


def many(table: Any) -> GivenSamples:
    """From a wide or a long frame, a series, or a list of samples. Missing values are left out."""
    frame = _as_frame(table)
    clock = next((name for name in _TIME_FIELDS if name in frame.columns), None)
    times = frame[clock] if clock else _index_times(frame.index)
    frame = frame.drop(columns=clock) if clock else frame
    given = pd.Index([None] * len(frame) if times is None else times)
    seconds = _column_seconds(given)
    _check_direction(seconds)
    if "value" in frame.columns and ("key" in frame.columns or len(frame.columns) == 1):
        values, (keys, codes, sources) = _values(frame[["value"]]), _keys_of_rows(frame)
        rows = np.flatnonzero(~np.isnan(values[:, 0]))
        readings = Samples(keys, codes[rows], seconds[rows], values[rows, 0], sources)
        return GivenSamples(readings, lambda positions: _times_of(given, rows[positions]))
    return _of_wide(_values(frame), _keys_of_columns(frame), given, seconds)


def _of_wide(
    table: np.ndarray, keys: list[Key], given: pd.Index, seconds: np.ndarray
) -> GivenSamples:
    (count, width), values = table.shape, np.require(table.ravel(), requirements="W")
    if (missing := np.isnan(values)).any():
        rows, codes = np.divmod(known := np.flatnonzero(~missing), width)
        readings = Samples(keys, codes, seconds.take(rows), values.take(known))
        return GivenSamples(readings, lambda positions: _times_of(given, rows[positions]))
    readings = Samples(keys, np.tile(np.arange(width), count), seconds.repeat(width), values)
    groups = by_column(np.array(seconds, float), table)
    return GivenSamples(readings, lambda positions: _times_of(given, positions // width), groups)


def _times_of(given: pd.Index, rows: np.ndarray) -> list[Any]:
    """pandas is slow to make each time, and the windows of many keys end in one row."""
    distinct, places = np.unique(rows, return_inverse=True)
    times = [plain_time(time) for time in given.take(distinct)]
    return [times[at] for at in places.tolist()]


def _as_frame(table: Any) -> pd.DataFrame:
    if isinstance(table, pd.Series):
        return table.to_frame(name="value" if table.name is None else table.name)
    if isinstance(table, pd.DataFrame):
        frame = table
    elif hasattr(table, "columns"):  # polars, Arrow and the like
        names = getattr(table, "column_names", table.columns)
        frame = pd.DataFrame({name: np.asarray(table[name]) for name in names})
    elif isinstance(table, Iterable) and not isinstance(table, str | bytes):
        try:
            frame = pd.DataFrame(table)
        except (ValueError, TypeError) as error:
            raise InputError(f"the samples do not make a table: {error}") from None
    else:
        raise InputError(f"expected a frame or a list of samples, not {type(table).__name__}")
    if isinstance(frame.columns, pd.MultiIndex):
        frame = frame.set_axis(["/".join(map(str, name)) for name in frame.columns], axis=1)
    if frame.columns.has_duplicates:
        raise InputError(
            f"column {frame.columns[frame.columns.duplicated()][0]!r:.100} is there twice"
        )
    return frame


def _index_times(index: pd.Index) -> pd.Index | None:
    """pandas' own numbering of rows says nothing of time."""
    if isinstance(index, pd.MultiIndex):
        raise InputError("the index has several levels; use reset_index() to make columns of them")
    return None if isinstance(index, pd.RangeIndex) and index.step == 1 else index


def _column_seconds(times: pd.Index) -> np.ndarray:
    seconds = all_seconds(times, lambda time: _seconds(plain_time(time)))
    if np.isinf(seconds).any():
        raise InputError(f"row {np.isinf(seconds).argmax()}: an infinite number is not a time")
    return epoch_seconds(seconds) if times.dtype.kind in "iuf" else seconds


def _check_direction(seconds: np.ndarray) -> None:
    steps = np.diff(seconds)
    if (steps < 0).sum() > max((steps > 0).sum(), 1):
        raise InputError("the rows run from newest to oldest; sort them by time first")


def _values(frame: pd.DataFrame) -> np.ndarray:
    if all(dtype.kind in "biuf" for dtype in set(frame.dtypes)):
        values = frame.to_numpy(float, na_value=np.nan)
        if not np.isinf(values).any():
            return values
    values = np.empty(frame.shape)
    for place, (name, column) in enumerate(frame.items()):
        for row, cell in enumerate(column.tolist()):
            try:
                values[row, place] = _value(cell)
            except InputError as error:
                raise InputError(
                    f"column {name!r:.100}, row {row}: {error}. A frame has a key in each column "
                    'under an index of times, or the columns "key", "time" and "value"'
                ) from None
    return values


def _keys_of_columns(frame: pd.DataFrame) -> list[Key]:
    keys = [plain_key(name) for name in frame.columns.tolist()]
    if len(set(keys)) < len(keys):
        raise InputError("two columns have names that read the same")
    return keys


def _keys_of_rows(frame: pd.DataFrame) -> tuple[list[Key], np.ndarray, list[Key] | None]:
    """The distinct keys, each row's place among them, and each key's source if a column has it."""
    keys, codes = _factorize(frame["key"] if "key" in frame.columns else [None] * len(frame))
    column = next((name for name in SOURCE_FIELDS if name in frame.columns), None)
    if column is None:
        return keys, codes, None
    names, places = _factorize(frame[column])
    sources: list[Key] = [None] * len(keys)
    for pair in np.unique(codes * len(names) + places).tolist():
        code, source = pair // len(names), names[pair % len(names)]
        check_source(keys[code], sources[code], source)
        sources[code] = sources[code] if source is None else source
    return keys, codes, sources


def _factorize(column: Any) -> tuple[list[Key], np.ndarray]:
    try:
        codes, distinct = pd.factorize(pd.Series(column), use_na_sentinel=False)
    except TypeError:
        raise InputError("a key or source is text or a whole number") from None
    names, places = encode([None if is_missing(name) else plain_key(name) for name in distinct])
    return names, places[codes]


def check_source(key: Key, known: Key, given: Key) -> None:
    """Refuse a key that comes from a second source, as two series would be mixed into one."""
    if known is not None and given is not None and known != given:
        raise InputError(
            f"key {key!r:.100} comes from both {known!r:.100} and {given!r:.100}; give each "
            f"series a key of its own, such as {f'{given}/{key}'!r:.200}"
        )


def _value(cell: Any) -> float:
    value = as_value(cell)
    if math.isinf(value):
        raise InputError("the value is infinite")
    return value


def _seconds(time: Any) -> float:
    if isinstance(time, date) and not isinstance(time, datetime):
        time = datetime(time.year, time.month, time.day)
    seconds = None if is_missing(time) else parse_time(time)
    return math.nan if seconds is None else seconds
