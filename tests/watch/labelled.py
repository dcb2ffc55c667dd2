"""Public data with labelled incidents, and scores that count each incident once."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from karma_stream import Watcher, Window
from tests.watch.streams import alerts_of, pages

# A page belongs to an incident from this many rows before it, to this many after.
EARLY, LATE = 2, 12
# These sets are fleets that ran at one time. The others are separate recordings.
FLEETS = ("asd", "smd")


class Source(NamedTuple):
    values: np.ndarray
    times: np.ndarray
    events: np.ndarray
    start: int  # the first row that is scored


def load(folder, name):
    arrays = np.load(folder / "incidents" / f"{name}.npz")
    names = dict.fromkeys(label.rpartition(":")[0] for label in arrays)
    found = {name: Source(*(arrays[f"{name}:{part}"] for part in Source._fields)) for name in names}
    return {name: each._replace(values=each.values.astype(float)) for name, each in found.items()}


def frames_of(name, sources):
    frames = [
        pd.DataFrame(source.values, source.times).add_prefix(f"{label}/m")
        for label, source in sources.items()
    ]
    return [pd.concat(frames, axis=1, sort=True)] if name in FLEETS else frames


def paged_rows(name, sources, make=Watcher, on_page=None):
    """The rows at which each source is named in a page."""
    tables = frames_of(name, sources)
    alerts = [alert for table in tables for alert in pages(alerts_of(table, make()))]
    for alert in alerts if on_page else ():
        on_page(alert.message)
    return rows_of(sources, alerts)


def rows_of(sources, alerts):
    times = {label: [] for label in sources}
    for alert in alerts:
        for label in {key.partition("/")[0] for key in alert.evidence["keys"]}:
            times[label].append(alert.time)
    return {
        label: np.maximum.accumulate(source.times).searchsorted(times[label])
        for label, source in sources.items()
    }


def f1(sources, rows):
    """F1 over incidents, with the number caught and the number of pages that belong to none."""
    caught = missed = false = 0
    for label, source in sources.items():
        at = rows[label][rows[label] >= source.start]
        begins, ends = source.events[source.events[:, 1] > source.start].T
        belongs = (begins - EARLY <= at[:, None]) & (at[:, None] < ends + LATE)
        caught += belongs.any(axis=0).sum()
        missed += (~belongs.any(axis=0)).sum()
        false += (~belongs.any(axis=1)).sum()
    return 2 * caught / (2 * caught + missed + false), caught, false


def nab_score(sources, rows):
    """The standard profile of Lavin and Ahmad (2015): 0 for silence, 100 for perfection."""
    total, windows = 0.0, sum(len(source.events) for source in sources.values())
    for label, source in sources.items():
        at = rows[label][rows[label] >= source.start]
        total += sum(_window_worth(at, *event) for event in source.events)
        total += sum(_false_cost(row, source.events) for row in at)
    return 50 * (total / windows + 1)


def _window_worth(rows, begin, end):
    hits = rows[(begin <= rows) & (rows < end)]
    return np.tanh(2.5 * (end - hits.min()) / (end - begin)) / np.tanh(2.5) if len(hits) else -1


def _false_cost(row, events):
    """A page just after a window costs less than one far from any."""
    begun = events[events[:, 0] <= row]
    if not len(begun):
        return -0.11
    begin, end = begun[-1]
    return -0.11 * np.tanh(2.5 * max(row - end + 1, 0) / (end - begin - 1))


def bearings(folder):
    """Each bearing's windows, and the turn at which a sensor is first twice as loud as when new."""
    for name, life in np.load(folder / "incidents" / "wear.npz").items():
        sds = pd.DataFrame(life.std(axis=2))
        gain = (sds / sds[20:100].median()).max(axis=1).rolling(3).median()[101:]
        windows = [
            Window(series, f"{name}/{sensor}", turn)
            for turn, snapshot in enumerate(life)
            for sensor, series in enumerate(snapshot)
        ]
        yield name, windows, int((gain >= 2).idxmax())
