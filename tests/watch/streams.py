"""Simulated fleets for the watcher, shared by its tests and benchmarks."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from karma_stream import Watcher

START = pd.Timestamp("2025-03-03", tz="UTC")  # a Monday
DAY = 288  # samples, at the usual step
RHYTHMS = [(0.6, 0.25), (-0.4, 0.1), (1.1, -0.65)]


def shaped(shocks, rhythms=RHYTHMS):
    """Columns of shocks through each rhythm in turn, scaled to a standard deviation of 1."""
    columns = [
        lfilter([1], [1, -a, -b], column)
        for column, (a, b) in zip(shocks.T, rhythms * shocks.shape[1], strict=False)
    ]
    return np.column_stack([column / column.std() for column in columns])


def steady(rng, length, keys):
    return 50 + shaped(rng.standard_normal((length, keys)))


def spiky(rng, length, keys):
    return 50 + shaped(rng.standard_t(3, (length, keys)))


def bursty(rng, length, keys):
    """GARCH(1,1) shocks."""
    shocks, variance = rng.standard_normal((length, keys)), np.ones(keys)
    for row in shocks:
        row *= np.sqrt(variance)
        variance = 0.05 + 0.15 * row**2 + 0.8 * variance
    return 50 + shaped(shocks)


def walks(rng, length, keys):
    return rng.standard_normal((length, keys)).cumsum(axis=0)


def office_hours(rng, length, keys):
    """Counts that peak at noon, and are a third as high at weekends."""
    days = np.arange(length) / DAY
    daytime = np.clip(-np.cos(2 * np.pi * days), 0, None) * np.where(days % 7 < 5, 1, 1 / 3)
    rates = (15 + 500 * daytime)[:, None] * np.exp(0.05 * (steady(rng, length, keys) - 50))
    return rng.poisson(rates).astype(float)


def nightly_job(rng, length, keys):
    return steady(rng, length, keys) + 25 * np.isin(np.arange(length) % DAY, range(40, 46))[:, None]


def counters(rng, length, keys):
    """Each restarts once."""
    totals = (20 * steady(rng, length, keys)).round().cumsum(axis=0)
    for key, restart in enumerate(rng.integers(length, size=keys)):
        totals[restart:, key] -= totals[restart, key]
    return totals


def rare_errors(rng, length, keys):
    return rng.poisson(4, (length, keys)) * (rng.random((length, keys)) < 0.02) * 1.0


def timers(rng, length, keys):
    """Constants, square waves and sawtooths."""
    ticks = np.arange(length)
    shapes = [np.full(length, 3.0), ticks % 36 < 12, ticks % 60]
    return np.column_stack([shapes[key % 3] for key in range(keys)]).astype(float)


CALM = [steady, bursty, spiky, walks, office_hours, nightly_job, counters, rare_errors, timers]


def frame(values, metrics=1, step=300):
    """A wide frame of hosts that have so many metrics each."""
    names = [f"host-{key // metrics}/m{key % metrics}" for key in range(values.shape[1])]
    times = START + pd.to_timedelta(step * np.arange(len(values)), unit="s")
    return pd.DataFrame(values, times, names)


def alerts_of(table, watcher=None):
    watcher = watcher or Watcher()
    watcher.learn_many(table)
    return watcher.pop_alerts()


def pages(alerts):
    return [alert for alert in alerts if alert.severity != "info"]


def row(alert, step=300):
    return round((alert.time - START).total_seconds() / step)
