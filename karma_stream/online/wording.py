"""The phrases of which alerts are made, for a reader who is no statistician."""

from collections.abc import Sequence
from datetime import UTC, date, datetime
from typing import Any

import numpy as np

from karma_stream.arma.model import ARMA
from karma_stream.windows.window import Key

_FREQUENCIES = np.linspace(0, 0.5, 513)


def names(keys: Sequence[Key], total: int | None = None) -> str:
    """Name up to three keys: "a", "a and b", "a, b, c and 4 more"."""
    shown = [text if len(text := str(key)) <= 80 else f"{text[:79]}…" for key in keys[:3]]
    if (more := (total or len(keys)) - len(shown)) > 0:
        shown.append(f"{more:,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def moment(time: Any) -> str:
    """A time in brackets, if it is plainly a date: a datetime, its text, or epoch seconds."""
    if isinstance(time, int | float) and 1e8 < time < 1e10:
        time = f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S} UTC"
    return f" ({str(time)[:40]})" if isinstance(time, str | date) else ""


def check(keys: Sequence[Key]) -> str:
    """The closing sentence of an alert about behaviour."""
    return f"Check {names(keys[:3])} first." if keys else "Check what changed at its sources."


def change(before: ARMA, after: ARMA) -> str:
    """How one cluster has moved: by its rhythm if it had one and has one still."""
    old, new = (_FREQUENCIES[model.spectrum(_FREQUENCIES).argmax()] for model in (before, after))
    if min(old, new) > 0.02 and max(old, new) < 0.45 and abs(np.log(new / old)) > 0.08:
        pace = "quicker" if new > old else "slower"
        return f"a {pace} rhythm, about every {1 / new:.1f} samples where it was {1 / old:.1f}"
    return difference(before, after)


def difference(before: ARMA, after: ARMA) -> str:
    """Say where one model's spectrum departs most from another's."""
    ratio = np.log(after.spectrum(_FREQUENCIES) / before.spectrum(_FREQUENCIES))
    at = int(np.abs(ratio).argmax())
    more, frequency = "more" if ratio[at] > 0 else "less", _FREQUENCIES[at]
    if frequency < 0.02:
        return f"{more} slow wandering"
    if frequency > 0.45:
        return f"{more} sample-to-sample jitter"
    period = f"{1 / frequency:.{int(frequency > 0.2)}f}"
    return f"{more} oscillation about every {period} samples"
