"""The names of a frame's columns, read once for all the frames of a stream that share them."""

from collections import deque
from collections.abc import Sequence
from functools import cached_property

import pandas as pd
from pandas.api.extensions import ExtensionArray

from karma_stream.errors import InputError
from karma_stream.windows.collection import plain_key
from karma_stream.windows.window import Key

# A frame has a header with and without its times and sources, and a program may feed a few streams.
_REMEMBERED = 8


class FrameHeader:
    """Refuses columns of which two have one name."""

    def __init__(self, columns: pd.Index) -> None:
        self._names = columns.tolist()
        self.repeated = False  # whether a second frame has had it
        self.names = frozenset(self._names)
        if len(self.names) < len(columns) and columns.has_duplicates:
            raise InputError(f"column {columns[columns.duplicated()][0]!r:.100} is there twice")

    @cached_property
    def keys(self) -> list[Key]:
        """A key for each column. Many calls share this list, so it must not be changed."""
        if set(map(type, self._names)) == {str}:
            return self._names
        keys = list(map(plain_key, self._names))
        if len(set(keys)) < len(keys):
            raise InputError("two columns have names that read the same")
        return keys


# Each has a copy of its names, since those of a frame can be overwritten in place.
_recent: deque[tuple[ExtensionArray, FrameHeader]] = deque(maxlen=_REMEMBERED)


def header_of(frame: pd.DataFrame) -> FrameHeader:
    """For a row of many keys, reading pandas' string type takes longer than reading the values.

    Other types are read anew, as their names may be equal and yet make different keys: 1 and 1.0.
    """
    columns = frame.columns
    if not isinstance(columns.dtype, pd.StringDtype):
        return FrameHeader(columns)
    array = columns.array
    for known, header in _recent.copy():  # another thread may add one
        if array.dtype == known.dtype and len(array) == len(known) and array.equals(known):
            header.repeated = True
            return header
    _recent.appendleft((array.copy(), header := FrameHeader(columns)))
    return header


def is_shared(keys: Sequence[Key]) -> bool:
    """Whether earlier frames gave this very list, which then takes no more memory."""
    return any(each.repeated and vars(each).get("keys") is keys for _, each in _recent.copy())
