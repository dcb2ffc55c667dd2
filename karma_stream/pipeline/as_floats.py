"""Times and values as Python programs hand them over, as floats. NaN marks a missing one."""

from __future__ import annotations

import math
from collections.abc import Callable
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from karma_stream.errors import InputError
from karma_stream.times import Floats, parse_time, stamp_seconds


def is_missing(cell: Any) -> bool:
    if cell is None or cell is pd.NA or cell is pd.NaT or cell is np.ma.masked:
        return True
    return isinstance(cell, float) and cell != cell


def as_value(cell: Any) -> float:
    if type(cell) is float:
        return cell
    try:
        return math.nan if is_missing(cell) else float(cell)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{cell!r:.60} is not a number") from None


def as_values(cells: Any) -> Floats:
    try:
        if isinstance(cells, np.ma.MaskedArray):
            return np.ma.filled(cells.astype(np.float64), np.nan)
        return np.asarray(cells, dtype=np.float64)
    except (TypeError, ValueError):
        return np.array([as_value(cell) for cell in cells])


def as_seconds(time: Any) -> float:
    """A date as seconds since 1970, and a duration as seconds. A number stays as it is."""
    if isinstance(time, np.datetime64 | np.timedelta64):
        time = pd.Index([time])[0]
    if isinstance(time, pd.Period):
        time = time.to_timestamp()
    if is_missing(time):
        return math.nan
    if isinstance(time, timedelta):
        return time.total_seconds()
    try:
        return float(time)
    except (TypeError, ValueError):
        seconds = parse_time(time)
    return math.nan if seconds is None else seconds


def as_index(times: Any) -> pd.Index:
    """An index is taken as it is, since making one anew costs as much as reading a row."""
    if isinstance(times, pd.Index):
        return times
    return pd.Index(times.to_numpy() if type(times).__module__.startswith("polars") else times)


def all_seconds(times: Any, one: Callable[[Any], float] = as_seconds) -> Floats:
    """`as_seconds` for many. `one` reads those that are not in an array of dates or numbers."""
    if isinstance(times, np.ndarray) and times.dtype.kind in "iuf":
        return as_values(times)
    index = as_index(times)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return stamp_seconds(index.asi8.view(f"datetime64[{index.unit}]"))
    if isinstance(index, pd.TimedeltaIndex):
        return index.total_seconds().to_numpy()
    if index.dtype.kind in "iuf":
        return index.to_numpy(float, na_value=np.nan)
    codes, distinct = pd.factorize(index)
    seconds = np.full(len(distinct) + 1, np.nan)
    for place, time in enumerate(distinct):
        try:
            seconds[place] = one(time)
        except InputError as error:
            raise InputError(f"row {np.argmax(codes == place)}: {error}") from None
    return seconds[codes]
