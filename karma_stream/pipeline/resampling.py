"""Put one channel's samples on the ticks of its source's window."""

import numpy as np

# A channel whose samples are this many ticks apart is slower than the window, and is interpolated.
_SLOWER = 1.5
# A tick takes a sample up to this many ticks away. That allows for any offset between two clocks,
# and leaves a skipped tick empty.
_NEAR = 0.75


def on_ticks(ticks: np.ndarray, times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A value for each tick, or NaN where the channel has a gap.

    >>> on_ticks(np.arange(5.0), np.array([0.1, 1.1, 3.1, 4.1]), np.array([1.0, 2, 4, 5]))
    array([ 1.,  2., nan,  4.,  5.])
    >>> on_ticks(np.arange(5.0), np.array([0.0, 4]), np.array([0.0, 8]))
    array([0., 2., 4., 6., 8.])
    """
    if not len(times):
        return np.full(len(ticks), np.nan)
    nearest = np.searchsorted((times[1:] + times[:-1]) / 2, ticks)
    distances, tick = np.abs(times[nearest] - ticks), np.median(np.diff(ticks))
    interval = np.median(np.diff(times)) if len(times) > 1 else ticks[-1] - ticks[0]
    if interval < _SLOWER * tick:
        return np.where(distances <= _NEAR * tick, values[nearest], np.nan)
    return np.where(distances <= _SLOWER * interval, np.interp(ticks, times, values), np.nan)
