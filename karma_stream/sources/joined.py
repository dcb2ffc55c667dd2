"""Join whole windows that are of one source and one time, as the channels of one window."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import zip_longest

import numpy as np

from karma_stream.windows.key_names import channel_of, joint_source
from karma_stream.windows.window import Channels, Key, Window


def joined(batches: Iterable[list[Window]]) -> Iterator[list[Window]]:
    """The windows must come in time order.

    If keys have several windows at one time, their first ones are joined, then their second ones.
    """
    waiting: list[Window] = []
    for batch in batches:
        ready: list[Window] = []
        for window in batch:
            if waiting and window.time != waiting[0].time:
                ready += _of_one_time(waiting)
                waiting = []
            waiting.append(window)
        yield ready
    yield list(_of_one_time(waiting))


def _of_one_time(windows: list[Window]) -> Iterator[Window]:
    sources: dict[Key, dict[str, list[np.ndarray]]] = defaultdict(lambda: defaultdict(list))
    for window in windows:
        source = joint_source(window.key)
        sources[source][channel_of(window.key, source)].append(window.series)
    for source, channels in sources.items():
        for rows in zip_longest(*channels.values(), fillvalue=np.empty(0)):
            values = np.full((len(rows), max(map(len, rows))), np.nan)
            for padded, row in zip(values, rows, strict=True):
                padded[: len(row)] = row
            series = Channels(values, tuple(channels)) if len(rows) > 1 else values[0]
            yield Window(series, source, windows[0].time)
