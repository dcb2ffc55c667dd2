"""Windows as columns of series, keys and times, in types that can be saved."""

from collections.abc import Iterable
from datetime import date
from itertools import compress, repeat
from typing import Any, NamedTuple

import numpy as np

from karma_stream.errors import InputError
from karma_stream.times import PLAIN_TIMES, plain_time
from karma_stream.windows.fields import parts
from karma_stream.windows.inputs import read
from karma_stream.windows.window import Key, Window

KEY_TYPES = (str, int, type(None))
TIME_TYPES = (*KEY_TYPES, float, date)
# Values of exactly these types need no conversion.
_PLAIN_KEYS: set[type] = set(KEY_TYPES)


class Windows(NamedTuple):
    """Windows of any keys, as columns. A column is None where no window has an entry in it."""

    rows: np.ndarray | list[Any]
    keys: list[Key] | None
    times: list[Any] | None
    intervals: list[Any] | None = None

    @classmethod
    def of(
        cls, windows: Any, keys: Iterable[Any] | None = None, times: Iterable[Any] | None = None
    ) -> "Windows":
        """From a collection, whose own keys and times serve where none are given."""
        own_keys: Any
        own_times: Any
        intervals = _intervals(windows) if keys is None else None
        if _are_plain_windows(windows):
            rows: Any = [window.series for window in windows]
            own_keys, own_times = [w.key for w in windows], [w.time for w in windows]
        else:
            rows, own_keys, own_times, _ = read(windows)
        keys, times = own_keys if keys is None else keys, own_times if times is None else times
        if isinstance(rows, list) and not set(map(type, rows)) <= {np.ndarray, list}:
            rows, own_keys, own_times = map(list, zip(*map(parts, rows), strict=True))
            keys, times = own_keys if keys is None else keys, own_times if times is None else times
        return cls(
            rows,
            _column("keys", keys, len(rows), _PLAIN_KEYS, plain_key),
            _column("times", times, len(rows), PLAIN_TIMES, plain_time),
            intervals,
        )

    @classmethod
    def of_plain(cls, rows: np.ndarray | list[Any], *columns: list[Any]) -> "Windows":
        """From keys, times and perhaps intervals that need no conversion."""
        return cls(rows, *map(_unless_blank, columns))

    @property
    def size(self) -> int:
        return len(self.rows)

    def each(self) -> list[Window]:
        return list(map(Window, self.rows, *(column or repeat(None) for column in self[1:])))

    def clocks(self) -> Iterable[tuple[Key, Any, Any]]:
        """Each window's key, time and interval."""
        return zip(*(column or repeat(None, self.size) for column in self[1:]), strict=True)

    def key_and_time(self, position: int) -> tuple[Key, Any]:
        key = self.keys[position] if self.keys else None
        return key, self.times[position] if self.times else None

    def part(self, start: int, stop: int | None = None) -> "Windows":
        some = slice(start, stop)
        return Windows(self.rows[some], *(column and column[some] for column in self[1:]))

    def labels_without(self, positions: list[int]) -> tuple[list[Key] | None, list[Any] | None]:
        """The keys and times of all but some windows."""
        if not positions:
            return self.keys, self.times
        kept = [True] * len(self.rows)
        for position in positions:
            kept[position] = False
        keys, times = (each and list(compress(each, kept)) for each in (self.keys, self.times))
        return keys, times


NO_WINDOWS = Windows([], None, None)


def _intervals(windows: Any) -> list[Any] | None:
    if not (type(windows) is list and windows and type(windows[0]) is Window):
        return None
    return _unless_blank([each.interval if type(each) is Window else None for each in windows])


def _unless_blank(column: list[Any]) -> list[Any] | None:
    return None if column[-1] is None and column.count(None) == len(column) else column


def _are_plain_windows(windows: Any) -> bool:
    """Whether they are as a windower makes them, which spares the search for their layout."""
    is_list = type(windows) is list and set(map(type, windows)) == {Window}
    return is_list and {type(window.series) for window in windows} == {np.ndarray}


def plain_key(key: Any) -> Key:
    if type(key) in _PLAIN_KEYS:
        return key
    return int(key) if isinstance(key, np.integer) else str(key)


def _column(name: str, given: Any, count: int, plain: set[type], convert: Any) -> list[Any] | None:
    if given is None:
        return None
    values = list(given)
    if len(values) != count:
        raise InputError(f"there are {len(values)} {name} for {count} windows")
    kinds = set(map(type, values))
    if kinds <= {type(None)}:
        return None
    if kinds <= plain:
        return values
    # The windows of many keys often share one object as their time.
    converted = {
        at: convert(each) for at, each in dict(zip(map(id, values), values, strict=True)).items()
    }
    return list(map(converted.__getitem__, map(id, values)))
