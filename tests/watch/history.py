"""The stream behind the fixtures. Neither may change; a new version gets a new fixture."""

import numpy as np

from karma_stream import OnlineKARMA, Watcher
from tests.watch.streams import frame, steady

SAVED_AT = 2402  # with one alert open, and another waiting to be confirmed


def new_watcher():
    return Watcher(OnlineKARMA(n_clusters=3, order=(2, 0, 0), warmup=30, batch_size=4), window=100)


def eventful():
    values = steady(np.random.default_rng(7), 3200, 6)
    values[:, 5] = values[:, 5].cumsum()
    values[900, 1] += 30
    values[2300:2600, 0] += 10
    values[2400:, 3] -= 20
    values[2700:2900, 4] = np.nan
    return frame(values.round(3), metrics=2)


def when_raised(name):
    """An alert's id, without the window of an end: a later detector may clear an alert sooner."""
    return name.partition("-")[2] if "resolved" in name else name
