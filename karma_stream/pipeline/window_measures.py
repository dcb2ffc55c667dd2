"""Whole windows as their detector takes them: a mean and a standard deviation each."""

from typing import Any

import numpy as np

from karma_stream.errors import InvalidWindowError, Rejection
from karma_stream.times import seconds_or_nan
from karma_stream.windows.channel_preprocessing import ChannelPreprocessing
from karma_stream.windows.collection import Windows
from karma_stream.windows.moments import moments
from karma_stream.windows.open_preprocessing import Settled
from karma_stream.windows.samples import Samples, encode


def measured(
    windows: Windows, rejections: list[Rejection], preprocessing: Settled, timezone: str
) -> Samples:
    """A constant window is of no use to the clusters, but shows that its key has stuck.

    Each channel of a window has its own measure, under the key "key/channel".
    """
    channels = preprocessing.channels if isinstance(preprocessing, ChannelPreprocessing) else ()
    values = moments(_each_channel(windows.rows, preprocessing) if channels else windows.rows)
    values = values.reshape(windows.size, -1, 2)
    usable = np.ones(windows.size, bool)
    for position, reason, _ in rejections:
        usable[position] = False
        values[position, :, 1] = values[position, :, 1] if reason == "constant" else np.nan
    for position in np.flatnonzero(np.isnan(values[..., 0]).any(axis=1) & usable).tolist():  # gaps
        clean: Any = preprocessing.clean(windows.rows[position])
        values[position] = moments(clean.values if channels else [clean])
    keys, codes = encode(windows.keys or ())
    if None in keys:
        values[codes == keys.index(None)] = np.nan
    seconds = np.full(len(codes), np.nan)
    if windows.times:
        seconds[:] = [seconds_or_nan(time, timezone) for time in windows.times]
    if (count := len(channels)) > 1:
        sources = [key for key in keys for _ in channels]
        keys = [f"{key}/{name}" for key in keys for name in channels]
        codes, seconds = (count * codes[:, None] + np.arange(count)).ravel(), seconds.repeat(count)
        return Samples(keys, codes, seconds, values.reshape(-1, 2), sources)
    return Samples(keys, codes, seconds, values[:, 0])


def _each_channel(rows: Any, preprocessing: Any) -> list[np.ndarray]:
    series: list[np.ndarray] = []
    for row in rows:
        try:
            series += list(preprocessing.arranged(row))
        except InvalidWindowError:
            series += [np.empty(0)] * len(preprocessing.channels)
    return series
