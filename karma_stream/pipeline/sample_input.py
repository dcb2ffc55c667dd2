"""Read a sample, or a frame of them, and refuse the whole of it if any part is unusable."""

import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from karma_stream.errors import InputError
from karma_stream.pipeline.given import all_seconds, as_value, is_missing
from karma_stream.times import epoch_seconds, parse_time, plain_time
from karma_stream.windows.collection import plain_key
from karma_stream.windows.key_names import SOURCE_FIELDS
from karma_stream.windows.samples import Samples, encode
from karma_stream.windows.window import Key

_TIME_FIELDS = ("time", "timestamp")
_ONE_CODE = np.zeros(1, np.int64)


def one(sample: Any) -> Samples:
    """From `{"key", "time", "value", "source"}`, of which only the value is needed."""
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
    return Samples([key], _ONE_CODE, times, values, sources, lambda places: [time] * len(places))


def _source_of(sample: Mapping[str, Any]) -> list[Key] | None:
    named = next(sample[name] for name in SOURCE_FIELDS if name in sample)
    return None if is_missing(named) else [plain_key(named)]


def many(table: Any) -> Samples:
    """From a wide or a long frame, a series, or a list of samples. The values are a copy."""
    frame = _as_frame(table)
    clock = next((name for name in _TIME_FIELDS if name in frame.columns), None)
    times = frame[clock] if clock else _index_times(frame.index)
    frame = frame.drop(columns=clock) if clock else frame
    given = pd.Index([None] * len(frame) if times is None else times)
    seconds = _column_seconds(given)
    _check_direction(seconds)
    if "value" in frame.columns and ("key" in frame.columns or len(frame.columns) == 1):
        values, (keys, codes, sources) = _values(frame[["value"]]), _keys_of_rows(frame)
        times_at = partial(_times_of, given, 1)
        return Samples(keys, codes, np.array(seconds, float), values.flatten(), sources, times_at)
    values, keys = _values(frame).flatten(), _keys_of_columns(frame)
    codes, times = np.tile(np.arange(len(keys)), len(frame)), seconds.repeat(len(keys))
    return Samples(keys, codes, times, values, None, partial(_times_of, given, len(keys)), True)


def _times_of(given: pd.Index, width: int, positions: list[int]) -> list[Any]:
    """pandas is slow to make each time, and the windows of many keys end in one row."""
    distinct, places = np.unique(np.array(positions) // width, return_inverse=True)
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
    """The keys, each row's place among them, and their sources if a column has those."""
    keys, codes = _factorize(frame["key"] if "key" in frame.columns else [None] * len(frame))
    column = next((name for name in SOURCE_FIELDS if name in frame.columns), None)
    if column is None:
        return keys, codes, None
    names, places = _factorize(frame[column])
    codes, pairs = pd.factorize(codes * len(names) + places)
    pairs = [divmod(pair, len(names)) for pair in pairs.tolist()]
    return [keys[key] for key, _ in pairs], codes, [names[source] for _, source in pairs]


def _factorize(column: Any) -> tuple[list[Key], np.ndarray]:
    try:
        codes, distinct = pd.factorize(pd.Series(column), use_na_sentinel=False)
    except TypeError:
        raise InputError("a key or source is text or a whole number") from None
    names, places = encode([None if is_missing(name) else plain_key(name) for name in distinct])
    return names, places[codes]


def _value(cell: Any) -> float:
    value = as_value(cell)
    if math.isinf(value):
        raise InputError("the value is infinite")
    return value


def _seconds(time: Any) -> float:
    seconds = None if is_missing(time) else parse_time(time)
    return math.nan if seconds is None else seconds
