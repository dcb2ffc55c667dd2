"""Split what users pass into series, keys and times, in types that can be saved."""

from collections.abc import Iterable
from datetime import UTC, date, datetime
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from karma_stream.errors import InputError
from karma_stream.windows.fields import parts
from karma_stream.windows.inputs import read
from karma_stream.windows.window import Key, Window

KEY_TYPES = (str, int, type(None))
TIME_TYPES = (*KEY_TYPES, float, date)
# Values of exactly these types need no conversion.
_PLAIN_KEYS: set[type] = set(KEY_TYPES)
_PLAIN_TIMES = _PLAIN_KEYS | {float}


class Windows(NamedTuple):
    """Some windows. `keys` and `times` are None where no window has one."""

    rows: np.ndarray | list[Any]
    keys: list[Key] | None
    times: list[Any] | None

    @classmethod
    def of(
        cls, windows: Any, keys: Iterable[Any] | None = None, times: Iterable[Any] | None = None
    ) -> "Windows":
        """From a collection, whose own keys and times serve where none are given."""
        own_keys: Any
        own_times: Any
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
            _column("times", times, len(rows), _PLAIN_TIMES, plain_time),
        )

    @classmethod
    def of_plain(cls, rows: np.ndarray | list[Any], keys: list[Key], times: list[Any]) -> "Windows":
        """From keys and times that need no conversion."""
        return cls(rows, _unless_blank(keys), _unless_blank(times))

    def key_and_time(self, position: int) -> tuple[Key, Any]:
        key = self.keys[position] if self.keys else None
        return key, self.times[position] if self.times else None

    def part(self, start: int, stop: int | None = None) -> "Windows":
        some = slice(start, stop)
        return Windows(
            self.rows[some], self.keys and self.keys[some], self.times and self.times[some]
        )

    def labels_without(self, positions: list[int]) -> tuple[list[Key] | None, list[Any] | None]:
        """The keys and times of all but some windows."""
        if not positions:
            return self.keys, self.times
        kept = [True] * len(self.rows)
        for position in positions:
            kept[position] = False
        keys, times = (each and list(compress(each, kept)) for each in (self.keys, self.times))
        return keys, times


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


def plain_time(time: Any) -> Any:
    if type(time) in _PLAIN_TIMES:
        return time
    if isinstance(time, np.generic):
        time = (time.astype("datetime64[us]") if isinstance(time, np.datetime64) else time).item()
    if isinstance(time, date):
        return None if time != time else time  # pandas' NaT is a date that equals nothing
    return time if type(time) in _PLAIN_TIMES else str(time)


def seconds_or_nan(time: Any) -> float:
    """A plain time as a number. One without a zone is taken as UTC, and text only as ISO 8601."""
    if time is None:
        return np.nan
    if isinstance(time, int | float):
        return float(time) if abs(time) < 2**63 else np.nan
    try:
        moment = time if isinstance(time, datetime) else datetime.fromisoformat(str(time))
    except ValueError:
        return np.nan
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def time_of(time: Any) -> float:
    """A time as it was given, in seconds, or NaN."""
    return seconds_or_nan(plain_time(time))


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
