"""Samples as they wait on disk. Those of one row of a table share its time and its first key."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from karma_stream.sources.spool import Fields, Records
from karma_stream.times import Floats


def pack(times: Floats, keys: NDArray[np.int32], values: Floats) -> Records:
    """A record for each row of `values`, whose columns have the keys from its key on."""
    fields = [("time", "f8"), ("key", "i4"), ("values", "f8", (values.shape[1],))]
    records = np.empty(len(values), np.dtype(fields))
    records["time"], records["key"], records["values"] = times, keys, values
    return records


def unpack(parts: list[Records]) -> Fields:
    """The time, key and value of each sample."""
    count, start = sum(part["values"].size for part in parts), 0
    times, keys, values = np.empty(count), np.empty(count, np.int64), np.empty(count)
    for part in parts:
        shape, own = part["values"].shape, slice(start, start + part["values"].size)
        times[own].reshape(shape)[:] = part["time"][:, None]
        np.add(part["key"][:, None], np.arange(shape[1]), out=keys[own].reshape(shape))
        values[own].reshape(shape)[:] = part["values"]
        start = own.stop
    return {"time": times, "key": keys, "value": values}
