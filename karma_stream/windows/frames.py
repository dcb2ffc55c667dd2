"""Decide how a frame holds its series: in cells, in rows, in columns, or one under another.

Labels and types decide, never the samples, so a fit and a later prediction read frames alike.
"""

from typing import Any

import numpy as np
import pandas as pd

from karma_stream.errors import InputError
from karma_stream.windows import down_rows
from karma_stream.windows.ambiguity import ReadSeries, warn_of_doubt
from karma_stream.windows.frame_columns import FrameColumn, FrameColumns, keys_at, repeats
from karma_stream.windows.labels import LEAST_SAMPLES, LabelPattern, Role, name_of
from karma_stream.windows.positions import column_order
from karma_stream.windows.values import floats_or_cells

# A day of hours is about the shortest window in use, so fewer columns are likelier variables.
_SHORT_WINDOW = 24
_AS_WINDOWS = "If each row is a window, name its samples t0, t1, ... from the oldest"


def read_frame(frame: Any) -> ReadSeries:
    """The windows of a frame in any layout."""
    if "series" in list(frame.columns) and (reading := _of_records(frame)):
        return reading
    table = FrameColumns(frame)
    if reading := _not_by_rows(table):
        return reading
    return _long_with_channels(table) or _by_rows(table)


def one_window(frame: Any) -> tuple[Any, Any, Any] | None:
    """The series, key and time of a frame that holds one window, of one channel or several."""
    try:
        table = FrameColumns(frame)
        reading = _channels_of_one(table) or _not_by_rows(table)
        reading = reading or (_by_rows(table) if len(frame) == 1 else None)
    except InputError:
        return None
    if reading is None or len(reading.rows) != 1:
        return None
    rows, keys, times, _ = reading
    return rows[0], keys[0] if keys and table.keys else None, times[0] if times else None


def _channels_of_one(table: FrameColumns) -> ReadSeries | None:
    """Whole numbers under a name such as "valve" would be a key in a collection."""
    channels = [
        column
        for column in table.columns
        if column.numeric and (column in table.values or column.role is Role.MAYBE_KEY)
    ]
    is_tall = len(table.frame) > 1 and table.family is not LabelPattern.POSITIONS
    if table.family is LabelPattern.NUMBERED:
        is_tall &= len(table.frame) >= len(channels)
    others = [column for column in channels if column in table.values]
    return down_rows.with_channels(table, channels) if is_tall and len(others) > 1 else None


def _of_records(frame: Any) -> ReadSeries | None:
    """A window in each cell of `series`, unless that column is the key or value of a long frame."""
    series, labels = list(frame["series"]), list(frame.columns)
    if series and all(map(np.isscalar, series)) and len(labels) > 1:
        return None
    keys, times = (list(frame[name]) if name in labels else None for name in ("key", "time"))
    return ReadSeries(series, keys, times, frame.index if isinstance(frame, pd.DataFrame) else None)


def _not_by_rows(table: FrameColumns) -> ReadSeries | None:
    """The series of a nested, long or wide frame; None if the samples may lie along its rows."""
    if not len(table.frame) or not table.values:
        return None
    if table.family is not LabelPattern.NAMES and not all(c.is_nested for c in table.values):
        return None
    if nested := [column for column in table.values if column.is_nested]:
        return _by_cells(table, nested)
    numbers = [column for column in table.values if not column.is_text]
    has_text, clock = len(numbers) < len(table.values), table.clock
    if len(numbers) == 1 and (table.keys or (has_text and clock and repeats([clock]))):
        return down_rows.long(table, numbers[0])
    return down_rows.wide(table) if clock and not table.keys else None


def _long_with_channels(table: FrameColumns) -> ReadSeries | None:
    """A window of channels for each key. If each row is a window instead, this may warn."""
    if table.family is LabelPattern.POSITIONS:
        return None
    if not table.keys:
        _warn_if_by_columns(table)
        return None
    numbers = [column for column in table.values if not column.is_text]
    named, short = table.family is LabelPattern.NAMES, len(numbers) < _SHORT_WINDOW
    if len(numbers) < 2 or not (named or (short and table.clock)) or not repeats(table.keys):
        return None
    keyed_as_windows = all(column.in_index or column.label == "key" for column in table.keys)
    if not keyed_as_windows or (named and short):
        if table.clock:
            return down_rows.with_channels(table, numbers)
        raise InputError(
            f"each key has several rows of {len(numbers)} columns, such as "
            f"{numbers[0].label!r} and {numbers[1].label!r}. "
            f'If they are channels, add a column named "time". {_AS_WINDOWS}'
        )
    if table.clock:
        _warn(table, 'If its columns are channels, call the column of keys "id"')
    return None


def _warn_if_by_columns(table: FrameColumns) -> None:
    height, width = len(table.frame), len(table.values)
    if table.clock:
        doubtful = not repeats([table.clock])
    else:
        doubtful = table.family is LabelPattern.NAMES and height > width
    if doubtful and min(height, width) >= LEAST_SAMPLES:
        _warn(table, f"If each column is a series, pass {_turned(table)}")


def _warn(table: FrameColumns, other_way: str) -> None:
    warn_of_doubt(
        f"the frame was read as {len(table.frame)} windows of {len(table.values)} samples, one in "
        f"each row. {other_way}. {_AS_WINDOWS}, which ends this warning"
    )


def _turned(table: FrameColumns) -> str:
    """Code that makes a series of each column, and keeps times out of the samples."""
    times = [column.label for column in table.times if not column.in_index]
    if table.index is None:
        return (
            f'frame.unpivot(index={times}, variable_name="key")' if times else "frame.transpose()"
        )
    if not table.clock:
        return "frame.to_numpy().T"
    return f'frame.melt({f"{times}, " if times else ""}var_name="key", ignore_index=False)'


def _by_rows(table: FrameColumns) -> ReadSeries:
    places = _in_time_order(table.values)
    values = floats_or_cells(table.block(places)) if places else np.empty((len(table.frame), 0))
    keys, times = ([c for c in each if not c.in_index] for each in (table.keys, table.times))
    return _with_labels(values if values.dtype.kind == "f" else list(values), table, keys, times)


def _in_time_order(columns: list[FrameColumn]) -> list[int]:
    order, doubtful = column_order(tuple(column.label for column in columns))
    if doubtful:
        first, last = columns[order[0]].label, columns[order[-1]].label
        warn_of_doubt(
            f"the columns were put in order from {first!r} to {last!r}. If their numbers count "
            "back in time, name them t0, t1, ... from the oldest sample"
        )
    return [columns[i].place for i in order]


def _by_cells(table: FrameColumns, nested: list[FrameColumn]) -> ReadSeries:
    cells = list(nested[0].given)
    if len(nested) > 1:
        names = [name_of(column.label) for column in nested]
        rows = zip(*(column.given for column in nested), strict=True)
        cells = [{"series": dict(zip(names, row, strict=True))} for row in rows]
    reading = _with_labels(cells, table, table.keys, table.times)
    if table.keys or table.index is None or any(column.in_index for column in table.times):
        return reading
    # pandas' own numbering of rows would give unrelated series of two calls the same key.
    return reading._replace(keys=None if isinstance(table.index, pd.RangeIndex) else [*table.index])


def _with_labels(
    rows: Any, table: FrameColumns, keys: list[FrameColumn], times: list[FrameColumn]
) -> ReadSeries:
    """A window from each row of the frame, with that row's key and time."""
    every = np.arange(len(rows))
    clock = next((c for c in times if c.role is not Role.ROW_NUMBER or c.is_dated), None)
    own_keys = keys_at(keys, every) if keys else None
    return ReadSeries(rows, own_keys, clock.at(every) if clock else None, table.index)
