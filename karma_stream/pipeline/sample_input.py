"""Read a sample, or a frame of them, and refuse the whole of it if any part is unusable."""

import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from karma_stream.errors import InputError
from karma_stream.local_clock import LocalClock, steps_within_keys
from karma_stream.pipeline import local_samples
from karma_stream.pipeline.as_floats import all_seconds, as_index, as_value, is_missing
from karma_stream.pipeline.frame_header import header_of
from karma_stream.times import epoch_seconds, is_epoch, parse_time, plain_time
from karma_stream.windows.collection import plain_key
from karma_stream.windows.key_names import SOURCE_FIELDS
from karma_stream.windows.samples import One, Samples, encode
from karma_stream.windows.window import Key

_TIME_FIELDS = ("time", "timestamp")
# Up to this many rows, reading the cells themselves is quicker than asking pandas about them all.
_FEW_ROWS = 4
_NO_ROW = {"key", "value"}


def is_row(given: Any) -> bool:
    """Whether it is one instant of several keys, as River's `{"x": 1.2, "y": 0.4}`."""
    if not isinstance(given, Mapping) or not _NO_ROW.isdisjoint(given):
        return False
    return any(name not in _TIME_FIELDS and name not in SOURCE_FIELDS for name in given)


def of_row(row: Mapping[Any, Any]) -> Samples:
    """Each field is a key, but for the time and the source. A source's name begins its keys."""
    names, keys, (_, seconds, _, source, time) = _labels_of(row)
    values = np.empty(len(names))
    for at, name in enumerate(names):
        try:
            values[at] = _value(row[name])
        except InputError as error:
            raise InputError(f"field {name!r:.100} of the row: {error}") from None
    sources = None if source is None else [source] * len(keys)
    columns = np.arange(len(keys)), np.full(len(keys), seconds), values
    return Samples(keys, *columns, sources, partial(_repeated, time), True)


def names_in(given: Any) -> tuple[list[Key], Key]:
    """The keys of a row or a sample, and the source if it names one. A sample needs no value."""
    if is_row(given):
        _, keys, sample = _labels_of(given)
        return keys, sample[3]
    sample = one({"value": None, **given} if isinstance(given, Mapping) else given)
    return [sample[0]], sample[3]


def _labels_of(row: Mapping[Any, Any]) -> tuple[list[Any], list[Key], One]:
    """The fields that hold values, their keys, and a sample with the row's time and source."""
    source_field = _source_field(row)
    labels = {name: row[name] for name in (*_TIME_FIELDS, source_field) if name and name in row}
    names = [name for name in row if name not in labels]
    sample = one(labels | {"key": names[0], "value": None})
    source = sample[3]
    keys = [plain_key(name) if source is None else f"{source}/{name}" for name in names]
    return names, keys, sample


def _repeated(time: Any, positions: list[int]) -> list[Any]:
    return [time] * len(positions)


def in_turn(samples: Samples) -> Samples:
    """Interleave the keys by time, if all of one key's samples come before the next key's."""
    keys, codes, times, values, sources, given_times = samples[:6]
    if len(keys) < 2 or (np.diff(codes) < 0).any():
        return samples
    ranks = np.arange(len(codes)) - np.searchsorted(codes, codes)
    order = np.argsort(ranks if np.isnan(times).any() else times, kind="stable")
    given = given_times and partial(_reordered, given_times, order)
    return Samples(keys, codes[order], times[order], values[order], sources, given)


def _source_field(names: Any) -> str | None:
    return next((name for name in SOURCE_FIELDS if name in names), None)


def _reordered(given_times: Any, order: np.ndarray, positions: list[int]) -> list[Any]:
    return given_times(order[positions].tolist())


def one(sample: Any) -> One:
    """From `{"key", "time", "value", "source"}`, of which only the value is needed."""
    if not (type(sample) is dict or isinstance(sample, Mapping)) or "value" not in sample:
        raise InputError(f'a sample is a mapping with a "value", not {sample!r:.200}')
    key, value = sample.get("key"), sample["value"]
    time: Any = sample["time"] if "time" in sample else sample.get("timestamp")
    seconds = time
    key = key if type(key) is str else plain_key(key)
    try:
        if type(value) is not float or math.isinf(value):
            value = _value(value)
        if time is None:
            seconds = math.nan
        elif type(time) is not float or not is_epoch(time):
            seconds = _seconds(time := plain_time(time))
    except InputError as error:
        raise InputError(f"the sample of key {key!r:.100}: {error}") from None
    for name in SOURCE_FIELDS:
        if name in sample:
            source = None if is_missing(sample[name]) else plain_key(sample[name])
            return key, seconds, value, source, time
    return key, seconds, value, None, time


def many(table: Any, local: LocalClock | None = None) -> Samples:
    """From a wide or a long frame, a series, or a list of samples. The values are a copy."""
    frame = _as_frame(table)
    names = header_of(frame).names
    clock = next((name for name in _TIME_FIELDS if name in names), None)
    times = frame[clock] if clock else _index_times(frame.index)
    frame = frame.drop(columns=clock) if clock else frame
    given = as_index([None] * len(frame) if times is None else times)
    seconds, build = _column_seconds(given), partial(_of_frame, frame, given)
    return local_samples.of_frame(build, given, seconds, local) if local else build(seconds)


def _of_frame(frame: pd.DataFrame, given: pd.Index, seconds: np.ndarray) -> Samples:
    header = header_of(frame)
    if "value" in header.names and ("key" in header.names or len(header.names) == 1):
        values, (keys, codes, sources) = _values(frame[["value"]]), _keys_of_rows(frame)
        _check_direction(seconds, codes)
        times_at = partial(_times_of, given, 1)
        return Samples(keys, codes, np.array(seconds, float), values.flatten(), sources, times_at)
    named = _source_field(header.names)
    if named and frame[named].dtype.kind not in "biuf":
        return _of_rows_with_sources(frame.drop(columns=named), frame[named], given, seconds)
    _check_direction(seconds, np.zeros(len(seconds), int))
    values, keys = _values(frame).flatten(), header.keys
    codes, times = np.tile(np.arange(len(keys)), len(frame)), seconds.repeat(len(keys))
    return Samples(keys, codes, times, values, None, partial(_times_of, given, len(keys)), True)


def _of_rows_with_sources(
    frame: pd.DataFrame, column: pd.Series, given: pd.Index, seconds: np.ndarray
) -> Samples:
    (sources, places), names = _factorize(column), header_of(frame).keys
    _check_direction(seconds, places)
    keys = [name if each is None else f"{each}/{name}" for each in sources for name in names]
    codes = (len(names) * places[:, None] + np.arange(len(names))).ravel()
    owners, times_at = (
        [each for each in sources for _ in names],
        partial(_times_of, given, len(names)),
    )
    return Samples(
        keys, codes, seconds.repeat(len(names)), _values(frame).flatten(), owners, times_at
    )


def _times_of(given: pd.Index, width: int, positions: list[int]) -> list[Any]:
    """pandas is slow to make each time, and the windows of many keys end in one row."""
    rows = [position // width for position in positions]
    distinct = list(set(rows))
    found = given.take(distinct) if len(distinct) > _FEW_ROWS else map(given.__getitem__, distinct)
    times = dict(zip(distinct, map(plain_time, found), strict=True))
    return [times[row] for row in rows]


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


def _check_direction(seconds: np.ndarray, codes: np.ndarray) -> None:
    """Go by each key's own times, since the hosts of one scrape may answer in any order."""
    if not (seconds[1:] < seconds[:-1]).any():
        return
    steps = steps_within_keys(seconds, codes)
    if (steps < 0).sum() > max((steps > 0).sum(), 1):
        raise InputError("the rows run from newest to oldest; sort them by time first")


def _numbers(frame: pd.DataFrame) -> np.ndarray | None:
    """Its values, if every column has a numeric type."""
    if len(frame) <= _FEW_ROWS and (cells := frame.to_numpy()).dtype.kind in "biuf":
        return np.asarray(cells, float)
    if all(dtype.kind in "biuf" for dtype in set(frame.dtypes)):
        return frame.to_numpy(float, na_value=np.nan)
    return None


def _values(frame: pd.DataFrame) -> np.ndarray:
    values = _numbers(frame)
    if values is not None and not np.isinf(values).any():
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


def _keys_of_rows(frame: pd.DataFrame) -> tuple[list[Key], np.ndarray, list[Key] | None]:
    """The keys, each row's place among them, and their sources if a column has those."""
    keys, codes = _factorize(frame["key"] if "key" in frame.columns else [None] * len(frame))
    column = _source_field(frame.columns)
    if column is None:
        return keys, codes, None
    names, places = _factorize(frame[column])
    codes, pairs = pd.factorize(codes * len(names) + places)
    of_keys, of_sources = (each.tolist() for each in np.divmod(pairs, len(names)))
    return [keys[at] for at in of_keys], codes, [names[at] for at in of_sources]


def _factorize(column: Any) -> tuple[list[Key], np.ndarray]:
    try:
        codes, distinct = pd.factorize(pd.Series(column), use_na_sentinel=False)
    except TypeError:
        raise InputError("a key or source is text or a whole number") from None
    names = distinct.tolist()
    if set(map(type, names)) == {str}:
        return names, codes
    names, places = encode([None if is_missing(name) else plain_key(name) for name in names])
    return names, places[codes]


def _value(cell: Any) -> float:
    value = as_value(cell)
    if math.isinf(value):
        raise InputError("the value is infinite")
    return value


def _seconds(time: Any) -> float:
    """`time` is plain, so if it is missing it is None, NaN or blank."""
    seconds = parse_time(time) if time == time else None
    return math.nan if seconds is None else seconds
