"""The phrases of which alerts are made, for a reader who is no statistician."""

from collections.abc import Sequence
from datetime import UTC, date, datetime
from typing import Any

import numpy as np

from karma_stream.arma.model import ARMA
from karma_stream.windows.window import Key

# These keep a message to a few lines, whatever its keys and times are.
_KEYS_NAMED, _LONGEST_KEY, _LONGEST_TIME = 3, 80, 40
# From 1973 to 2286. A number outside this range is more likely a count than a date.
_EARLIEST_EPOCH, _LATEST_EPOCH = 1e8, 1e10

# In cycles a sample, finely enough to give a period of 20 samples to within 1%.
_FREQUENCIES = np.linspace(0, 0.5, 513)
# A period above 50 samples looks like wandering, and one near 2 like jitter: neither is a rhythm.
_SLOWEST_RHYTHM, _QUICKEST_RHYTHM = 0.02, 0.45
# A peak that moves by a smaller share of its frequency is described by the power that changed.
_LEAST_CHANGE_OF_PACE = 0.08
# Above this frequency, whole numbers are too coarse for the period.
_NEEDS_A_DECIMAL = 0.2


def names(keys: Sequence[Key], total: int | None = None) -> str:
    """Name the first few keys: "a", "a and b", "a, b, c and 4 more"."""
    shown = [_shortened(str(key)) for key in keys[:_KEYS_NAMED]]
    if (more := (total or len(keys)) - len(shown)) > 0:
        shown.append(f"{more:,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def _shortened(key: str) -> str:
    return key if len(key) <= _LONGEST_KEY else f"{key[: _LONGEST_KEY - 1]}…"


def is_epoch(time: Any) -> bool:
    """Whether a time is a number that is plainly a date, in seconds."""
    return isinstance(time, int | float) and _EARLIEST_EPOCH < time < _LATEST_EPOCH


def moment(time: Any) -> str:
    """A time in brackets, if it is plainly a date: a datetime, its text, or epoch seconds."""
    if is_epoch(time):
        time = f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S} UTC"
    return f" ({str(time)[:_LONGEST_TIME]})" if isinstance(time, str | date) else ""


def check(keys: Sequence[Key]) -> str:
    """The closing sentence of an alert about behaviour."""
    if not keys:
        return "Check what changed at its sources."
    return f"Check {names(keys[:_KEYS_NAMED])} first."


def change(before: ARMA, after: ARMA) -> str:
    """How one cluster has moved: by its rhythm if it had one and has one still."""
    old, new = (_FREQUENCIES[model.spectrum(_FREQUENCIES).argmax()] for model in (before, after))
    rhythmic = min(old, new) > _SLOWEST_RHYTHM and max(old, new) < _QUICKEST_RHYTHM
    if rhythmic and abs(np.log(new / old)) > _LEAST_CHANGE_OF_PACE:
        pace = "quicker" if new > old else "slower"
        return f"a {pace} rhythm, about every {1 / new:.1f} samples where it was {1 / old:.1f}"
    return difference(before, after)


def difference(before: ARMA, after: ARMA) -> str:
    """Say where one model's spectrum departs most from another's."""
    ratio = np.log(after.spectrum(_FREQUENCIES) / before.spectrum(_FREQUENCIES))
    at = int(np.abs(ratio).argmax())
    more, frequency = "more" if ratio[at] > 0 else "less", _FREQUENCIES[at]
    if frequency < _SLOWEST_RHYTHM:
        return f"{more} slow wandering"
    if frequency > _QUICKEST_RHYTHM:
        return f"{more} sample-to-sample jitter"
    period = f"{1 / frequency:.{int(frequency > _NEEDS_A_DECIMAL)}f}"
    return f"{more} oscillation about every {period} samples"
