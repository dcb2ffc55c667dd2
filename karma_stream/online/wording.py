"""The phrases of which alerts are made, for a reader who is no statistician."""

from collections.abc import Sequence

import numpy as np

from karma_stream.arma.model import ARMA
from karma_stream.online.records import Key

_FREQUENCIES = np.linspace(0, 0.5, 129)


def names(keys: Sequence[Key], total: int | None = None) -> str:
    """Name up to three keys: "a", "a and b", "a, b, c and 4 more"."""
    shown = [text if len(text := str(key)) <= 80 else f"{text[:79]}…" for key in keys[:3]]
    if (more := (total or len(keys)) - len(shown)) > 0:
        shown.append(f"{more:,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def check(keys: Sequence[Key]) -> str:
    """The closing sentence of an alert about behaviour."""
    return f"Check {names(keys[:3])} first." if keys else "Check what changed at its sources."


def difference(before: ARMA, after: ARMA) -> str:
    """Say where one model's spectrum departs most from another's."""
    change = np.log(after.spectrum(_FREQUENCIES) / before.spectrum(_FREQUENCIES))
    at = int(np.abs(change).argmax())
    more, frequency = "more" if change[at] > 0 else "less", _FREQUENCIES[at]
    if frequency < 0.02:
        return f"{more} slow wandering"
    if frequency > 0.45:
        return f"{more} sample-to-sample jitter"
    period = f"{1 / frequency:.{int(frequency > 0.2)}f}"
    return f"{more} oscillation about every {period} samples"
