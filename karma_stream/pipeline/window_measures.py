"""Whole windows as their detector takes them: a mean and a standard deviation each."""

import numpy as np

from karma_stream.errors import Rejection
from karma_stream.times import seconds_or_nan
from karma_stream.windows.collection import Windows
from karma_stream.windows.moments import moments
from karma_stream.windows.preprocessing import Preprocessing
from karma_stream.windows.samples import Samples, encode


def measured(
    windows: Windows, rejections: list[Rejection], preprocessing: Preprocessing
) -> Samples:
    """A constant window is of no use to the clusters, but shows that its key has stuck."""
    values, usable = moments(windows.rows), np.ones(windows.size, bool)
    for position, reason, _ in rejections:
        usable[position] = False
        values[position, 1] = values[position, 1] if reason == "constant" else np.nan
    for position in np.flatnonzero(np.isnan(values[:, 0]) & usable).tolist():  # gaps
        values[position] = moments([preprocessing.clean(windows.rows[position])])[0]
    keys, codes = encode(windows.keys or ())
    if None in keys:
        values[codes == keys.index(None)] = np.nan
    seconds = np.full(len(codes), np.nan)
    if windows.times:
        seconds[:] = [seconds_or_nan(time) for time in windows.times]
    return Samples(keys, codes, seconds, values)
