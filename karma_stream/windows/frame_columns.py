"""A pandas or polars frame, its columns and index levels sorted into keys, times and values."""

import re
from collections.abc import Iterable
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from karma_stream.errors import InvalidWindowError
from karma_stream.windows.labels import (
    KEY_ROLES,
    LabelPattern,
    Role,
    family_of,
    family_under,
    name_of,
    role_of,
    roles_of,
)
from karma_stream.windows.values import floats, is_number_type

_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d|$)")
# A column is text if none of this many cells is a number, so a few bad cells do not make it so.
_CELLS_TRIED = 20


class FrameColumn:
    """One column, or one level of a pandas index. Its cells are fetched only when needed."""

    def __init__(self, frame: Any, place: int, label: Any, role: Role, numeric: bool) -> None:
        self.frame, self.place, self.label = frame, place, label
        self.role, self.numeric = role, numeric

    @property
    def in_index(self) -> bool:
        return isinstance(self.frame, pd.Index)

    @cached_property
    def given(self) -> Any:
        """The column in its own library's type."""
        if self.in_index:
            return pd.Series(self.frame.get_level_values(self.place))
        is_pandas = isinstance(self.frame, pd.DataFrame)
        return self.frame.iloc[:, self.place] if is_pandas else self.frame[self.label]

    @cached_property
    def cells(self) -> pd.Series:
        if isinstance(self.given, pd.Series):
            return self.given.reset_index(drop=True)
        cells = np.asarray(self.given)
        return pd.Series(cells if cells.ndim == 1 else list(cells))

    def at(self, rows: np.ndarray) -> list[Any]:
        """Some cells as their library gives them, which keeps a time's zone."""
        return list(getattr(self.given, "iloc", self.given)[rows])

    @cached_property
    def _first(self) -> Any:
        if self.numeric or (row := self.cells.first_valid_index()) is None:
            return None
        return self.cells.iloc[row]

    @property
    def is_nested(self) -> bool:
        return isinstance(self._first, Iterable) and not isinstance(self._first, str | bytes)

    @property
    def is_dated(self) -> bool:
        if isinstance(self._first, str):
            return bool(_ISO_DATE.match(self._first))
        return isinstance(self._first, date | timedelta | pd.Period)

    @property
    def has_fractions(self) -> bool:
        return self.cells.dtype.kind == "f" and bool((self.cells % 1 > 0).any())

    @cached_property
    def is_text(self) -> bool:
        if not isinstance(self._first, str):
            return False
        return not any(map(_reads_as_number, self.cells.dropna().iloc[:_CELLS_TRIED]))


class FrameColumns:
    """`times` has the likeliest clock first. `values` are the columns that are left."""

    def __init__(self, frame: Any) -> None:
        self.frame, self.labels = frame, tuple(frame.columns)
        roles, self.family = roles_of(self.labels), family_of(self.labels)
        if self.family is LabelPattern.NUMBERED:
            self.family = family_under(getattr(frame.columns, "name", None))
        described = zip(self.labels, roles, _are_numeric(frame.dtypes), strict=True)
        self.columns = [FrameColumn(frame, place, *each) for place, each in enumerate(described)]
        self.index = frame.index if isinstance(frame, pd.DataFrame) else None
        levels = _levels(self.index)
        # Most columns are plain numbers, and passing over them keeps a wide frame quick.
        marked = [c for c in self.columns if c.role is not Role.VALUE or not c.numeric] + levels
        self.times = sorted(filter(self._is_time, marked), key=_clock_precedence)
        if len(levels) > 1 and not any(level in self.times for level in levels):
            self.times += _unnamed_clock(levels)
        keys = [c for c in marked if c not in self.times and self._is_key(c)]
        self.keys = _named_key(keys) or keys
        taken = {*self.times, *keys}
        self.values = [column for column in self.columns if column not in taken]

    @property
    def clock(self) -> FrameColumn | None:
        return self.times[0] if self.times else None

    def block(self, places: list[int]) -> Any:
        """The frame with only these columns, in this order."""
        if places == list(range(len(self.labels))):
            return self.frame
        if isinstance(self.frame, pd.DataFrame):
            return self.frame.iloc[:, places]
        return self.frame[[self.labels[place] for place in places]]

    def _is_time(self, column: FrameColumn) -> bool:
        if column.role in (Role.KEY, Role.ID) or column.is_nested:
            return False
        if column.role is Role.TIME or column.is_dated:
            return True
        if column.role not in (Role.MAYBE_TIME, Role.ROW_NUMBER):
            return False
        if column.in_index or self.family is not LabelPattern.NAMES:
            return True
        cells = column.cells
        return column.numeric and (cells.dtype.kind in "iu" or cells.is_monotonic_increasing)

    def _is_key(self, column: FrameColumn) -> bool:
        if column.label == "key" or isinstance(column.frame, pd.MultiIndex):
            return True
        if column.role not in KEY_ROLES or column.is_nested:
            return False
        if column.in_index or column.is_text or self.family is not LabelPattern.NAMES:
            return True
        if column.role is not Role.MAYBE_KEY:
            return not column.has_fractions  # as the prices of a stock called KEY have
        # Whole numbers under "store" are a measurement if there is one row for each time.
        return column.cells.dtype.kind != "f" and (not self.clock or repeats([self.clock]))


def codes_of(columns: list[FrameColumn]) -> np.ndarray:
    """A number for each row's combination of cells, counted in order of first appearance."""
    codes = np.zeros(len(columns[0].cells), np.int64)
    for column in columns:
        own, distinct = pd.factorize(column.cells, use_na_sentinel=False)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    return codes


def repeats(columns: list[FrameColumn]) -> bool:
    """Whether two rows agree in all of these columns."""
    codes = codes_of(columns)
    return codes.max(initial=-1) + 1 < len(codes)


def keys_at(columns: list[FrameColumn], rows: np.ndarray) -> list[Any]:
    """The keys of some rows. A key in several columns is joined by slashes."""
    parts = [column.at(rows) for column in columns]
    return parts[0] if len(parts) == 1 else list(map(name_of, zip(*parts, strict=True)))


def _named_key(columns: list[FrameColumn]) -> list[FrameColumn]:
    """The column that holds the whole key, if there is one."""
    return sorted((c for c in columns if c.role is Role.KEY), key=lambda c: c.label != "key")[:1]


def _levels(index: pd.Index | None) -> list[FrameColumn]:
    if index is None or (index.names == [None] and index.dtype.kind in "iuf"):
        return []
    dtypes = index.dtypes if isinstance(index, pd.MultiIndex) else [index.dtype]
    described = enumerate(zip(index.names, _are_numeric(dtypes), strict=True))
    return [
        FrameColumn(index, place, name, role_of(str(name)), numeric)
        for place, (name, numeric) in described
    ]


def _unnamed_clock(levels: list[FrameColumn]) -> list[FrameColumn]:
    """sktime keeps time in the last level of an index, under any name."""
    return [level for level in levels if level.numeric and level.role is Role.VALUE][-1:]


def _clock_precedence(column: FrameColumn) -> tuple[bool, ...]:
    named, counted = column.role is Role.TIME, column.role is Role.ROW_NUMBER
    return column.label != "time", not column.is_dated, not named, counted


def _are_numeric(dtypes: Iterable[Any]) -> list[bool]:
    dtypes = list(dtypes)
    known = {dtype: is_number_type(dtype) for dtype in set(dtypes)}
    return [known[dtype] for dtype in dtypes]


def _reads_as_number(cell: Any) -> bool:
    try:
        floats([cell])
    except InvalidWindowError:
        return False
    return True
