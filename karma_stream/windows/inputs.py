"""Turn the many shapes in which people hold series into arrays of floats."""

import re
import sys
from collections.abc import Iterable, Mapping
from datetime import UTC, date, datetime
from functools import lru_cache
from itertools import pairwise
from numbers import Real
from struct import Struct
from struct import error as struct_error
from typing import Any, TypeGuard

import numpy as np

from karma_stream.errors import InputError, InvalidWindowError
from karma_stream.windows.window import Window

NOT_NUMERIC = "not numeric"
_FLOAT = np.dtype(np.float64)
_MISSING = {"", "na", "n/a", "nan", "null", "none", "#n/a"}
_NUMBERED = re.compile(r"(.*?)(\d+)")


def as_series(x: Any) -> np.ndarray:
    """One window as a 1-D float array, with NaN for what is missing."""
    if type(x) is np.ndarray and x.ndim == 1 and x.dtype == _FLOAT:
        return x
    if type(x) is list:
        try:  # several times quicker than numpy on a list of floats
            return np.frombuffer(_packer(len(x)).pack(*x))
        except (struct_error, OverflowError):
            pass
    elif isinstance(x, Mapping):
        return as_series(x["series"] if "series" in x else _in_key_order(x))
    values = _floats(getattr(x, "series", x))  # a Window, or a frame's row, has it as a field
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        raise _not_numeric(f"a window is a flat sequence of numbers, not of shape {values.shape}")
    return values


def as_rows(collection: Any) -> np.ndarray | list[Any]:
    """A collection as a 2-D float array where it is one, and otherwise as a list of its windows."""
    if isinstance(collection, Mapping | str | bytes) or not (
        isinstance(collection, Iterable) or hasattr(collection, "__array__")
    ):
        raise InputError(
            f"expected a 2-D array, a frame or a list of series, not {type(collection).__name__}"
        )
    if hasattr(collection, "toarray"):
        raise InputError("sparse input is not supported: pass a dense array")
    if not hasattr(collection, "__array__"):
        return _windows(collection)
    if "series" in list(getattr(collection, "columns", ())):
        return _rereadable(collection["series"])
    table = _columns_in_order(collection)
    try:
        values = _floats(table)
    except InvalidWindowError:  # leave it to the caller to say which window is at fault
        return _windows(np.asarray(table))
    if values.ndim == 3 and values.shape[2] == 1:
        values = values[:, :, 0]
    if values.ndim != 2:
        raise InputError(
            f"expected a series in each row, not an array of shape {values.shape}. "
            "Reshape your data, or put a single series in a list"
        )
    return values


def _windows(collection: Iterable[Any]) -> list[Any]:
    items = _rereadable(collection)
    if items and isinstance(items[0], Real):
        raise InputError("expected a list of series, not of numbers: put a single series in a list")
    return items


def _rereadable(windows: Iterable[Any]) -> list[Any]:
    """The windows as a list, with each iterator read into a list, as windows are read again."""
    if type(windows) is list and set(map(type, windows)) <= {np.ndarray, list}:
        return windows.copy()
    return list(map(_read_once, windows))


def _read_once(window: Any) -> Any:
    if type(window) is Window:
        series = window.series
        return Window(list(series), window.key, window.time) if _is_lazy(series) else window
    if type(window) is dict or isinstance(window, Mapping):
        series = window.get("series")
        return {**window, "series": list(series)} if _is_lazy(series) else window
    series = getattr(window, "series", window)
    return list(series) if _is_lazy(series) else window


def _is_lazy(series: Any) -> TypeGuard[Iterable[Any]]:
    return not hasattr(series, "__len__") and isinstance(series, Iterable)


@lru_cache(maxsize=64)
def _packer(length: int) -> Struct:
    return Struct(f"{length}d")


def _floats(x: Any) -> np.ndarray:
    if isinstance(x, str | bytes) or x is None:
        raise _not_numeric(f"a window is a sequence of numbers, not {type(x).__name__}")
    if isinstance(x, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(x), np.nan, _floats(x.data))
    try:
        values = np.asarray(list(x) if _is_lazy(x) else x)
    except ValueError:
        raise _not_numeric("a window is a flat sequence of numbers") from None
    if values.dtype.kind in "fiub":
        return values.astype(np.float64, copy=False)
    if values.dtype.kind not in "OU":
        raise _not_numeric(f"values of type {values.dtype} are not real numbers")
    cells = values.ravel().tolist()
    return np.array([_number(cell, i) for i, cell in enumerate(cells)]).reshape(values.shape)


def _number(cell: Any, position: int) -> float:
    pandas = sys.modules.get("pandas")
    if cell is None or (pandas and cell is pandas.NA):
        return np.nan
    if isinstance(cell, str) and cell.strip().lower() in _MISSING:
        return np.nan
    try:
        return float(cell)
    except OverflowError:
        return np.inf
    except (TypeError, ValueError):
        raise _not_numeric(f"value {position} is {repr(cell)[:40]}, not a number") from None


def _not_numeric(message: str) -> InvalidWindowError:
    return InvalidWindowError(message, NOT_NUMERIC)


def _columns_in_order(table: Any) -> Any:
    """A frame with columns such as t0, t1, t10 put in that order; any other table as it is."""
    columns = getattr(table, "columns", None)
    if columns is None:
        return table
    try:
        ordered = list(_ordered(tuple(columns)))
    except InvalidWindowError:  # unlike a mapping's keys, a frame's columns have an order anyway
        return table
    return table if ordered == list(columns) else table[ordered]


def _in_key_order(x: Mapping[Any, Any]) -> list[Any]:
    return [x[key] for key in _ordered(tuple(x))]


@lru_cache(maxsize=16)
def _ordered(keys: tuple[Any, ...]) -> tuple[Any, ...]:
    """Positions in time order. Pipelines and sorted JSON scramble them, t10 before t2."""
    keys = tuple(key for key in keys if key not in ("key", "time"))
    for rank in (_as_number, _as_moment, _as_suffix):
        try:
            ranked = sorted(((rank(key), key) for key in keys), key=lambda pair: pair[0])
        except (TypeError, ValueError):
            continue
        if all(a[0] == b[0] and a[1] < b[1] for (a, _), (b, _) in pairwise(ranked)):
            return tuple(key for _, key in ranked)
    raise InvalidWindowError(
        f"keys such as {', '.join(repr(key)[:20] for key in keys[:3])} have no order: pass "
        '{"series": [...]}, or use numbers, timestamps or one name with a numeric suffix',
        "keys with no order",
    )


# Each gives (family, position); keys are in order only if they are of one family.
def _as_number(key: Any) -> tuple[str, Any]:
    return "", key if isinstance(key, Real | np.datetime64) else float(key)


def _as_moment(key: Any) -> tuple[str, Any]:
    moment = datetime.fromisoformat(key.isoformat() if isinstance(key, date) else key)
    return "", moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def _as_suffix(key: Any) -> tuple[str, Any]:
    if not (match := _NUMBERED.fullmatch(key)):
        raise ValueError(key)
    return match[1], int(match[2])
