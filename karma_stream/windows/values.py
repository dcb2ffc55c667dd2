"""Turn cells of any type into floats, with NaN for what is missing."""

import re
import sys
from collections.abc import Iterable, Mapping
from typing import Any, TypeGuard

import numpy as np

from karma_stream.errors import InvalidWindowError

NOT_NUMERIC = "not numeric"
_MISSING = {"", "na", "n/a", "nan", "null", "none", "#n/a"}
_NUMBER_TYPE = re.compile(r"float|u?int\d|bool|double", re.IGNORECASE)


def floats(x: Any) -> np.ndarray:
    """An array of floats in the shape of `x`."""
    if isinstance(x, str | bytes) or x is None:
        raise not_numeric(f"a window is a sequence of numbers, not {type(x).__name__}")
    if isinstance(x, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(x), np.nan, floats(x.data))
    try:
        values = np.asarray(list(x) if is_lazy(x) else x)
    except ValueError:
        raise not_numeric("a window is a flat sequence of numbers") from None
    if values.dtype.kind in "fiub":
        return values.astype(np.float64, copy=False)
    if values.dtype.kind not in "OU":
        raise not_numeric(f"values of type {values.dtype} are not real numbers")
    cells = values.ravel().tolist()
    return np.array([_number(cell, i) for i, cell in enumerate(cells)]).reshape(values.shape)


def floats_or_cells(x: Any) -> np.ndarray:
    """Floats, or else the cells as they are, so that the caller can name the window at fault."""
    try:
        return floats(x)
    except InvalidWindowError:
        return np.asarray(x)


def unpadded(values: np.ndarray) -> np.ndarray:
    """A series without the NaN at its ends."""
    return values[known_span(values)]


def known_span(values: np.ndarray) -> slice:
    """From a series' first known value to its last. All of it if its cells are not floats."""
    if values.dtype.kind != "f":
        return slice(0, len(values))
    known = np.flatnonzero(~np.isnan(values))
    return slice(known[0], known[-1] + 1) if len(known) else slice(0, 0)


def is_lazy(series: Any) -> TypeGuard[Iterable[Any]]:
    """Whether it may be readable only once."""
    return not hasattr(series, "__len__") and isinstance(series, Iterable)


def holds_channels(series: Mapping[Any, Any]) -> bool:
    """Whether a mapping's values are sequences, and not single samples."""
    first = next(iter(series.values()), None)
    return isinstance(first, Iterable) and not isinstance(first, str | bytes) and _has_axis(first)


def is_number_type(dtype: Any) -> bool:
    """pandas and polars share no test for this, but name their types alike."""
    return bool(_NUMBER_TYPE.match(str(dtype)))


def not_numeric(message: str) -> InvalidWindowError:
    return InvalidWindowError(message, NOT_NUMERIC)


def _has_axis(cells: Any) -> bool:
    return bool(getattr(cells, "ndim", 1))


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
        raise not_numeric(f"value {position} is {repr(cell)[:40]}, not a number") from None
