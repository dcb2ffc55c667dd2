"""Read the dates of a watcher's samples on the user's clock, if they lack a zone."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from karma_stream.local_clock import LocalClock, lacking_zone
from karma_stream.times import Floats, lacks_zone, plain_time
from karma_stream.windows.samples import One, Samples


def of_one(sample: One, clock: LocalClock | None) -> One:
    key, wall, value, source, given = sample
    if clock and lacks_zone(given):
        return key, clock.one(key, wall), value, source, given
    return sample


def of_row(row: Samples, clock: LocalClock | None) -> Samples:
    if not (clock and row.given_times and lacks_zone(row.given_times([0])[0])):
        return row
    times = np.array([clock.one(key, row.times.item(0)) for key in row.keys])
    return row._replace(times=times, in_rows=bool((times == times[0]).all()))


def of_frame(
    build: Callable[[Floats], Samples], given: pd.Index, walls: Floats, clock: LocalClock
) -> Samples:
    """`build` makes a frame's samples from its rows' times.

    It gets no time for the rows at a change of the clock, as it would find those out of order.
    """
    if isinstance(given, pd.DatetimeIndex):
        local = np.full(len(given), given.tz is None)
    elif given.dtype.kind in "iufm":
        return build(walls)
    else:
        local = lacking_zone(map(plain_time, given))
    samples = build(clock.steady(walls, local))
    keys, codes, times, values = samples[:4]
    walls = walls.repeat(len(times) // max(len(walls), 1))
    unsettled = np.flatnonzero(np.isnan(times) & ~np.isnan(walls)).tolist()
    for at in unsettled:
        # The intake keeps no time of a null, so the clock must not.
        times[at] = clock.one(keys[codes[at]], walls.item(at), not np.isnan(values[at]))
    return samples._replace(in_rows=False) if unsettled else samples
