"""What was usual for a key before an alert: one band, or one for each half hour of the day.

A band is its low and its high, and a daily one is those of each half hour from midnight, UTC.
"""

from __future__ import annotations

import numpy as np

from karma_stream.times import is_epoch

Band = tuple[float, ...]

# The points in a stretch that shows what is usual, and the fewest that make a band.
STRETCH, LEAST_POINTS = 160, 12
# A band holds these quantiles of its points.
_QUANTILES = (0.01, 0.99)
# The last share of a stretch is left out, as a change may be under way before it is noticed.
_LEAD_IN = 0.1
# A stretch is at an alert's usual value if that lies between these quantiles of it.
_MIDDLE = (0.2, 0.8)
_DAY, _SLOTS, _SLOT = 86_400, 48, 1800
# A daily band needs this many days, and must be narrower than this share of a flat one.
_LEAST_DAYS, _NARROWER = 2, 0.6


def calm_stretch(earlier: np.ndarray, usual: float | None) -> tuple[float, float]:
    """The first and last time of the points before an onset that show what is usual.

    They are the latest, unless a slow change had left the `usual` value by then.
    """
    ends = range(len(earlier), min(len(earlier), STRETCH) - 1, -STRETCH // 2)
    stretches = [earlier[max(end - STRETCH, 0) : end] for end in ends]
    chosen = stretches[0]
    if (
        usual is not None
        and len(stretches) > 1
        and not min(chosen[:, 1]) <= usual <= max(chosen[:, 1])
    ):
        low, high = np.quantile([each[:, 1] for each in stretches], _MIDDLE, axis=1)
        chosen = stretches[int(np.maximum(np.maximum(low - usual, usual - high), 0).argmin())]
    return chosen[0, 0], chosen[int((1 - _LEAD_IN) * (len(chosen) - 1)), 0]


def flat(values: np.ndarray) -> Band:
    """The band of some values, or none if they are too few."""
    return _quantiles(values, _QUANTILES) if len(values) >= LEAST_POINTS else ()


def _quantiles(values: np.ndarray, levels: tuple[float, ...]) -> Band:
    """`np.quantile` takes ten times as long on a few values."""
    places = np.multiply(levels, len(values) - 1)
    return tuple(np.interp(places, np.arange(len(values)), np.sort(values)).tolist())


def daily(points: np.ndarray) -> Band:
    """The band of some points by their time of day, or none if they show no daily habit."""
    times, values = points.T
    if not len(times) or not is_epoch(float(times[0])) or np.ptp(times) < _LEAST_DAYS * _DAY:
        return ()
    slots = (times % _DAY // _SLOT).astype(int)
    counts, ranked = np.bincount(slots, minlength=_SLOTS), values[np.lexsort((values, slots))]
    if counts.min() < LEAST_POINTS // 2:
        return ()
    # One value in so many is left out at each end, so that an earlier spike is not called usual.
    spare, ends = counts // LEAST_POINTS, counts.cumsum()
    lows, highs = ranked[ends - counts + spare], ranked[ends - 1 - spare]
    habit = np.mean(highs - lows) < _NARROWER * np.ptp(_quantiles(values, (0.1, 0.9)))
    return tuple(np.column_stack([lows, highs]).ravel().tolist()) if habit else ()


def rectangles(band: Band, start: float, end: float) -> list[tuple[float, ...]]:
    """A band from one time to another, as the left, right, bottom and top of its parts."""
    if len(band) <= 2:
        return [(start, end, *band)] if band else []
    slots = range(int(start // _SLOT), int(end // _SLOT) + 1)
    return [
        (max(n * _SLOT, start), min((n + 1) * _SLOT, end), *band[2 * (n % _SLOTS) :][:2])
        for n in slots
    ]
