"""The stream and the watcher behind the saved fixtures of joint windows."""

import numpy as np
import pandas as pd

from karma_stream import OnlineKARMA, Watcher
from tests.channels.streams import machine, named, shifts, table

WINDOW, SAVED_AT = 20, 2513


def stream():
    rng = np.random.default_rng(1)
    sources = {"a": shifts(rng, 150, 30, WINDOW), "b": shifts(rng, 179, 1, WINDOW)}
    return pd.concat([table(x, name) for name, x in sources.items()], axis=1)[:-WINDOW]


def new_watcher():
    learner = OnlineKARMA(order=(1, 0, 0), warmup=50)
    learner.teach(named(machine(np.random.default_rng(2), 50, length=WINDOW)), "idle")
    return Watcher(learner, WINDOW, joint=True)


def firsts(alerts):
    """The first alert, and those on clusters. Detectors group keys differently."""
    kept = [alerts[0], *(each for each in alerts if "new_cluster" in each[0])]
    return [(name, keys[0]) for name, keys in kept]
