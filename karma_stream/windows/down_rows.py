"""Take the series out of a frame whose time runs down the rows: a wide one, or a long one."""

import numpy as np
import pandas as pd

from karma_stream.errors import InputError
from karma_stream.windows.ambiguity import ReadSeries
from karma_stream.windows.frame_columns import FrameColumn, FrameColumns, codes_of, keys_at, repeats
from karma_stream.windows.labels import VALUE_NAMES, name_of
from karma_stream.windows.values import floats, floats_or_cells, known_span
from karma_stream.windows.window import Channels


def wide(table: FrameColumns) -> ReadSeries:
    """A series from each column."""
    if text := next((column for column in table.values if column.is_text), None):
        raise InputError(
            f'column {text.label!r} holds text. Name it "key" if it tells the series apart, '
            "join it to the time if it is part of that, or else drop it"
        )
    (rows,) = _rows_of_each(np.zeros(len(table.frame), np.int64), table.clock)
    series = [(floats_or_cells(column.cells), rows) for column in table.values]
    keys = [name_of(c.label) if isinstance(c.label, tuple) else c.label for c in table.values]
    unnamed = len(keys) == 1 and keys[0] in VALUE_NAMES
    return _reading(series, [None] if unnamed else keys, table.clock)


def long(table: FrameColumns, value: FrameColumn) -> ReadSeries:
    """A series for each key, in the order of their first rows."""
    keys, clock = table.keys, table.clock
    texts = [column for column in table.values if column.is_text]
    if texts and not clock:
        raise InputError(
            f'column {texts[0].label!r} holds text. Name it "time" if it is the time, join it to '
            "the key if it tells the series apart, or else drop it"
        )
    if clock and repeats([*keys, clock]):
        keys = keys + texts
    for column in keys:
        _check_filled(column)
    values, groups = floats_or_cells(value.cells), _rows_of_each(codes_of(keys), clock)
    names = keys_at(keys, np.array([rows[0] for rows in groups]))
    return _reading([(values, rows) for rows in groups], names, clock)


def with_channels(table: FrameColumns, channels: list[FrameColumn]) -> ReadSeries:
    """A window of these columns for each key, or one for the whole frame."""
    keys, clock = [key for key in table.keys if key not in channels], table.clock
    for column in keys:
        _check_filled(column)
    codes = codes_of(keys) if keys else np.zeros(len(table.frame), np.int64)
    groups, names = _rows_of_each(codes, clock), tuple(name_of(c.label) for c in channels)
    values = np.array([floats(column.cells) for column in channels])
    firsts, lasts = (np.array([rows[end] for rows in groups]) for end in (0, -1))
    own = keys_at(keys, firsts) if keys else None
    windows = [Channels(values[:, rows], names) for rows in groups]
    return ReadSeries(windows, own, clock.at(lasts) if clock else None, own and pd.Index(own))


def _reading(
    series: list[tuple[np.ndarray, np.ndarray]], keys: list[object], clock: FrameColumn | None
) -> ReadSeries:
    """From each series' column and rows. Its time is that of its last value, as in `Windower`."""
    windows, ends = [], []
    for values, rows in series:
        known = rows[known_span(values[rows])]
        windows.append(values[known])
        ends.append(known[-1] if len(known) else rows[-1])
    return ReadSeries(windows, keys, clock.at(np.array(ends)) if clock else None, pd.Index(keys))


def _rows_of_each(codes: np.ndarray, clock: FrameColumn | None) -> list[np.ndarray]:
    """The rows that have each code, in time order."""
    ranks = _ranks(clock) if clock else np.arange(len(codes))
    places = codes * len(codes) + ranks
    rows = np.argsort(places, kind="stable")
    if clock and len(twice := rows[1:][np.diff(places[rows]) == 0]):
        raise InputError(
            f"a series has two rows at {clock.at(twice[:1])[0]}. Put what tells the series apart "
            'in one column named "key" and the whole time in one named "time", or drop the repeats'
        )
    return np.split(rows, np.flatnonzero(np.diff(codes[rows])) + 1)


def _ranks(clock: FrameColumn) -> np.ndarray:
    """Each row's place among the distinct times. Text is never compared as text."""
    _check_filled(clock)
    codes, times = pd.factorize(clock.cells)
    times = pd.Index(times.tolist()) if isinstance(times, pd.CategoricalIndex) else times
    try:
        if isinstance(times[0], str):
            times = pd.to_datetime(times, format="ISO8601", utc=True)
        return pd.factorize(times, sort=True)[0][codes]
    except (TypeError, ValueError):
        raise InputError(
            f"the times in {_called(clock)}, such as {times[0]!r}, have no certain order. Make "
            "them numbers or dates, as pandas.to_datetime does when given their format"
        ) from None


def _check_filled(column: FrameColumn) -> None:
    if (missing := column.cells.isna()).any():
        raise InputError(
            f"row {missing.argmax()} has nothing in {_called(column)}: fill it in, or drop the row"
        )


def _called(column: FrameColumn) -> str:
    return "the index" if column.in_index else f"column {column.label!r}"
