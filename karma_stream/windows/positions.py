"""Put a window's samples in time order by their labels, unless they are in it already."""

import re
from collections.abc import Mapping, Sequence
from datetime import UTC, date, datetime
from functools import lru_cache
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from karma_stream.errors import InvalidWindowError
from karma_stream.windows.ambiguity import warn_of_doubt
from karma_stream.windows.labels import names_things

_NUMBERED = re.compile(r"(.*?)(\d+)")
_COUNTS_BACK = re.compile(r"-$|lag|ago|back|minus|prev|past|before", re.IGNORECASE)
_LEADING_ZERO = re.compile(r"0\d")
# The last month, hour, day of a month, week, minute and day of a year, counted from 0 or from 1.
_CYCLE_ENDS = {11, 12, 23, 24, 28, 29, 30, 31, 52, 53, 59, 60, 365, 366}
# In a shuffle about three steps in four differ from all before them; a calendar repeats a few.
_MOST_DISTINCT_STEPS = 0.5
# Steps between decimal labels are compared to this many places, which hides rounding error.
_PLACES = 6


class Ordering(NamedTuple):
    """The places of some labels in time order, and whether the given order was plausible too."""

    places: list[int]
    doubtful: bool = False


def in_key_order(x: Mapping[Any, Any]) -> list[Any]:
    """A mapping's samples. Pipelines and sorted JSON scramble them, t10 before t2."""
    keys, are_sensors = _ordered_keys(tuple(x))
    if are_sensors:
        warn_of_doubt(
            f"{keys[0]!r} to {keys[-1]!r} look like channels at one instant, but were read as one "
            "window in time. Give such rows to Watcher(joint=True). If they are a window, name "
            "its samples t0, t1, ... from the oldest"
        )
    return [x[key] for key in keys]


@lru_cache(maxsize=16)
def column_order(labels: tuple[Any, ...]) -> Ordering:
    """Unlike a mapping's keys, columns have an order even if their labels have none."""
    ranked = _ranked(labels)
    return _ordering(labels, *ranked) if ranked else Ordering(list(range(len(labels))))


@lru_cache(maxsize=16)
def _ordered_keys(keys: tuple[Any, ...]) -> tuple[tuple[Any, ...], bool]:
    """Also whether they are named as things are, and not as places in time."""
    keys = tuple(key for key in keys if key not in ("key", "time"))
    if (ranked := _ranked(keys)) is None:
        raise InvalidWindowError(
            f"keys such as {', '.join(repr(key)[:20] for key in keys[:3])} have no order: pass "
            '{"series": [...]}, or use numbers, timestamps or one name with a numeric suffix. '
            "If they are channels at one instant, give such rows to Watcher(joint=True)",
            "keys with no order",
        )
    # A key that is a number is a position, whereas text may be a date or a lag.
    is_text = keys and isinstance(keys[0], str)
    places = _ordering(keys, *ranked).places if is_text else _ascending(ranked[1])
    return tuple(keys[place] for place in places), bool(is_text) and names_things(ranked[0])


def _ordering(labels: Sequence[Any], stem: str, ranks: list[Any]) -> Ordering:
    given, ascending = list(range(len(ranks))), _ascending(ranks)
    if ascending == given or not isinstance(ranks[0], Real) or _are_moments(labels):
        return Ordering(ascending)
    counts_back = bool(_COUNTS_BACK.search(stem))
    if ascending == given[::-1]:
        # 199, ..., 0 is either the newest sample first or a countdown to it.
        return Ordering(given) if counts_back else Ordering(ascending, ranks[-1] in (0, 1))
    texts = list(map(str, labels))
    if texts != sorted(texts) and _follow_a_calendar(texts, np.array(ranks, float)):
        return Ordering(given)
    return Ordering(ascending, counts_back)


def _follow_a_calendar(texts: list[str], ranks: np.ndarray) -> bool:
    """Whether numbers that fall back are dates, as 12.2000, 01.2001 are, or hours past midnight."""
    steps, spacings = (np.diff(x).round(_PLACES) for x in (ranks, np.sort(ranks)))
    if len(set(spacings)) == 1:
        return (steps != 1).sum() == 1 and ranks.min() in (0, 1) and ranks.max() in _CYCLE_ENDS
    repetitive = len(set(steps)) <= _MOST_DISTINCT_STEPS * len(steps)
    return repetitive or any(map(_LEADING_ZERO.match, texts))


def _are_moments(labels: Sequence[Any]) -> bool:
    """Whether numbers are ISO 8601 dates too, as 20240131 is, whose order is certain."""
    try:
        return all(_as_moment(str(label)) for label in labels)
    except ValueError:
        return False


def _ascending(ranks: list[Any]) -> list[int]:
    return sorted(range(len(ranks)), key=ranks.__getitem__)


def _ranked(labels: Sequence[Any]) -> tuple[str, list[Any]] | None:
    """The stem that all labels share and the rank of each, if no two ranks are equal."""
    for rank in (_as_number, _as_moment, _as_suffix):
        try:
            pairs = list(map(rank, labels))
            in_order = all(a[0] == b[0] and a[1] < b[1] for a, b in pairwise(sorted(pairs)))
        except (TypeError, ValueError):
            continue
        if in_order:
            return pairs[0][0] if pairs else "", [position for _, position in pairs]
    return None


# Each gives (stem, position).
def _as_number(key: Any) -> tuple[str, Any]:
    return "", key if isinstance(key, Real | np.datetime64) else float(key)


def _as_moment(key: Any) -> tuple[str, Any]:
    key = getattr(key, "start_time", key)  # of a pandas Period
    moment = datetime.fromisoformat(key.isoformat() if isinstance(key, date) else key)
    return "", moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def _as_suffix(key: Any) -> tuple[str, Any]:
    if not (match := _NUMBERED.fullmatch(key)):
        raise ValueError(key)
    return match[1], int(match[2])
