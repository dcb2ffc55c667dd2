"""Turn the many shapes in which people hold series into arrays of floats."""

import sys
from collections.abc import Iterable, Mapping
from functools import lru_cache
from numbers import Real
from struct import Struct
from struct import error as struct_error
from typing import Any

import numpy as np

from karma_stream.errors import InputError, InvalidWindowError
from karma_stream.windows.ambiguity import ReadSeries
from karma_stream.windows.fields import is_frame, parts
from karma_stream.windows.positions import in_key_order
from karma_stream.windows.values import floats, holds_channels, is_lazy, not_numeric, unpadded
from karma_stream.windows.window import Channels, Window

_FLOAT = np.dtype(np.float64)
OTHER_CHANNELS = "other channels"
_ONE_CHANNEL = "This model is of one channel, and several need a model of their own"


def as_series(x: Any) -> np.ndarray:
    """One window as a 1-D float array, with NaN for what is missing."""
    if type(x) is list:
        try:  # several times quicker than numpy on a list of floats
            return np.frombuffer(_packer(len(x)).pack(*x))
        except (struct_error, OverflowError):
            pass
    elif type(x) is np.ndarray and x.ndim == 1 and x.dtype == _FLOAT:
        return x
    elif type(x) is Channels:
        return _only_channel(list(x.values))
    elif isinstance(x, Mapping):
        if "series" not in x and holds_channels(x):
            return _only_channel(list(x.values()))
        return as_series(x["series"] if "series" in x else in_key_order(x))
    elif (series := parts(x)[0]) is not x:
        return as_series(series)
    values = floats(x)
    if values.ndim == 2 and 1 in values.shape:  # an array of this shape is cut from a padded one
        return unpadded(values.ravel()) if isinstance(x, np.ndarray) else values.ravel()
    if values.ndim != 1:
        raise not_numeric(
            f"a window is a flat sequence of numbers, not of shape {values.shape}"
            + f". {_ONE_CHANNEL}" * (values.ndim == 2)
        )
    return values


def _only_channel(channels: list[Any]) -> np.ndarray:
    if len(channels) > 1:
        raise InvalidWindowError(f"it has {len(channels)} channels. {_ONE_CHANNEL}", OTHER_CHANNELS)
    return as_series(channels[0])


def as_rows(collection: Any) -> np.ndarray | list[Any]:
    """A collection as a 2-D or 3-D float array where it is one, or else as a list of windows."""
    return read(collection).rows


def read(collection: Any) -> ReadSeries:
    """A collection's windows, with the keys and times that it holds beside them."""
    if type(collection) is np.ndarray:
        return ReadSeries(_of_array(collection))
    if isinstance(collection, Mapping | str | bytes) or not (
        isinstance(collection, Iterable) or hasattr(collection, "__array__")
    ):
        raise InputError(
            f"expected a 2-D array, a frame or a list of series, not {type(collection).__name__}"
        )
    if hasattr(collection, "toarray"):
        raise InputError("sparse input is not supported: pass a dense array")
    if not hasattr(collection, "__array__"):
        windows = _windows(collection)
        return ReadSeries(windows, _column_names(windows))
    if is_frame(collection):
        return _of_frame(collection)
    if hasattr(collection, "column_names"):  # an Arrow table
        return _of_frame(collection.to_pandas())
    if (pandas := sys.modules.get("pandas")) and isinstance(collection, pandas.Series):
        if collection.index.nlevels > 1 and collection.dtype != object:
            return _of_frame(collection.to_frame("value"))
        return ReadSeries(_of_array(collection), index=collection.index)
    return ReadSeries(_of_array(collection))


def _of_frame(frame: Any) -> ReadSeries:
    from karma_stream.windows.frames import read_frame  # which imports pandas

    reading = read_frame(frame)
    if isinstance(reading.rows, list):
        return reading._replace(rows=_rereadable(reading.rows))
    return reading


def _of_array(array: Any) -> np.ndarray | list[Any]:
    try:
        values = floats(array)
    except InvalidWindowError:  # leave it to the caller to say which window is at fault
        return _windows(np.asarray(array))
    if values.ndim == 3:
        return _of_one_channel(values) if 1 in values.shape[1:] else values
    if values.ndim != 2:
        raise InputError(
            f"expected a series in each row, not an array of shape {values.shape}. "
            "Reshape your data, or put a single series in a list"
        )
    return values


def _of_one_channel(values: np.ndarray) -> np.ndarray | list[np.ndarray]:
    """From tslearn's (n, T, 1) or aeon's (n, 1, T), in which NaN pads the shorter series."""
    rows = values[:, :, 0] if values.shape[2] == 1 else values[:, 0]
    padded = rows.size and np.isnan(rows[:, [0, -1]]).any()
    return list(map(unpadded, rows)) if padded else rows


def _windows(collection: Iterable[Any]) -> list[Any]:
    items = _rereadable(collection)
    if items and isinstance(items[0], Real):
        raise InputError("expected a list of series, not of numbers: put a single series in a list")
    return items


def _column_names(windows: list[Any]) -> list[Any] | None:
    """The names in a list of one-column frames. One that they share is the variable's, no key."""
    if len(windows) < 2 or not all(is_frame(x) and len(x.columns) == 1 for x in windows):
        return None
    names = [x.columns[0] for x in windows]
    return names if len(set(names)) == len(names) else None


def _rereadable(windows: Iterable[Any]) -> list[Any]:
    """The windows as a list, with each iterator read into a list, as windows are read again."""
    if type(windows) is list and set(map(type, windows)) <= {np.ndarray, list}:
        return windows.copy()
    return list(map(_read_once, windows))


def _read_once(window: Any) -> Any:
    """A frame or a row is split here too, which is too slow to repeat."""
    series, key, time = parts(window)
    if is_lazy(series):
        return Window(list(series), key, time)
    return window if series is window or type(window) is Window else Window(series, key, time)


@lru_cache(maxsize=64)
def _packer(length: int) -> Struct:
    return Struct(f"{length}d")
