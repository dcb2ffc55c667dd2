"""Split one window into its series, key and time, whichever type holds them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from karma_stream.windows.labels import LabelPattern, Role, family_of, name_of, roles_of
from karma_stream.windows.positions import column_order
from karma_stream.windows.values import is_number_type
from karma_stream.windows.window import Channels, Window

Parts = tuple[Any, Any, Any]

_BARE = {np.ndarray, list, tuple, Channels}
# What pandas infers for an index of column labels that has any text in it.
_WITH_TEXT = ("string", "mixed", "mixed-integer")


def parts(x: Any) -> Parts:
    """One window's series, key and time. The series is `x` itself if `x` holds nothing else."""
    if type(x) is Window:
        return x.series, x.key, x.time
    if type(x) is dict:
        return x.get("series", x), x.get("key"), x.get("time")
    if type(x) in _BARE:
        return x, None, None
    return _of_other(x) or (x, None, None)


def is_frame(x: Any) -> bool:
    return hasattr(x, "__array__") and hasattr(x, "columns") and hasattr(x, "dtypes")


def _of_other(x: Any) -> Parts | None:
    if isinstance(x, Mapping):
        return x.get("series", x), x.get("key"), x.get("time")
    if is_frame(x):
        return _of_frame(x)
    if hasattr(x, "series"):
        return x.series, getattr(x, "key", None), getattr(x, "time", None)
    if isinstance(x, tuple) and hasattr(x, "_fields"):
        return _of_row(x._fields, x)
    return _of_row(tuple(x.index.tolist()), x.tolist()) if _is_row(x) else None


def _is_row(x: Any) -> bool:
    """Whether it is a pandas Series whose index may be a frame's column labels."""
    index: Any = getattr(x, "index", None)
    has_text = getattr(index, "inferred_type", None) in _WITH_TEXT
    return has_text and index.nlevels == 1 and index.is_unique


def _of_frame(frame: Any) -> Parts | None:
    from karma_stream.windows.frames import one_window  # which imports pandas

    labels = list(frame.columns)
    if len(frame) > 1 and len(labels) == 1:
        return None
    if len(frame) > 1 and "series" in labels and is_number_type(frame["series"].dtype):
        return frame["series"], None, None
    return one_window(frame)


def _of_row(labels: tuple[Any, ...], cells: Sequence[Any]) -> Parts:
    """A frame's row, as `iterrows` or `itertuples` gives it."""
    places = _places_by_role(labels, cells)
    keys = places[Role.KEY][:1] or sorted(places[Role.ID] + places[Role.MAYBE_KEY])
    times, values = places[Role.TIME] + places[Role.MAYBE_TIME], places[Role.VALUE]
    order, doubtful = column_order(tuple(labels[place] for place in values))
    samples = [cells[place] for place in (values if doubtful else (values[i] for i in order))]
    nested = len(samples) == 1 and np.ndim(samples[0]) > 0
    key = _key([cells[place] for place in keys])
    return samples[0] if nested else samples, key, cells[times[0]] if times else None


def _places_by_role(labels: tuple[Any, ...], cells: Sequence[Any]) -> dict[Role, list[int]]:
    places: dict[Role, list[int]] = {role: [] for role in Role}
    values = places[Role.VALUE]
    for place, role in enumerate(roles_of(labels)):
        is_value = role is Role.VALUE or _is_sample(labels, place, role, cells[place])
        (values if is_value else places[role]).append(place)
    return places


def _is_sample(labels: tuple[Any, ...], place: int, role: Role, cell: Any) -> bool:
    """Among names, a fraction under one such as DS or ID is a sample like the rest."""
    certain = role is Role.TIME or labels[place] == "key"
    fraction = isinstance(cell, float) and cell % 1 > 0
    return fraction and not certain and family_of(labels) is LabelPattern.NAMES


def _key(cells: list[Any]) -> Any:
    """`iterrows` makes floats of whole numbers that share a row with floats."""
    cells = [int(c) if isinstance(c, float) and c.is_integer() else c for c in cells]
    return name_of(tuple(cells)) if len(cells) > 1 else next(iter(cells), None)
