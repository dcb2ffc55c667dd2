"""Windows and tables of several channels."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

START = 1_767_225_600
NAMES = ("power", "x", "y")


def machine(rng, count, level=4.0, gain=1.0, together=0.0, phi=0.4, length=100):
    """`level` is of the first channel and `gain` of the second. The last two move `together`."""
    noise = rng.standard_normal((count, 3, length + 20))
    noise[:, 2] = together * noise[:, 1] + np.sqrt(1 - together**2) * noise[:, 2]
    windows = lfilter([1], [1, -phi, 0.2], noise)[..., 20:]
    return windows * [[1], [gain], [1]] + [[level], [0], [0]]


def mixed(rng, count, *kinds):
    """Windows of kinds at random, and their labels. A kind is some arguments of `machine`."""
    labels = rng.integers(len(kinds), size=count)
    each = np.array([machine(rng, count, **kind) for kind in kinds])
    return each[labels, np.arange(count)], labels


def named(windows, key=None):
    return [{"series": dict(zip(NAMES, each, strict=True)), "key": key} for each in windows]


def table(windows, source=None):
    """Windows end to end, a second a row."""
    values = np.concatenate(list(windows), axis=1).T
    columns = [f"{source}/{name}" if source else name for name in NAMES]
    return pd.DataFrame(values, START + np.arange(len(values), dtype=float), columns)


def shifts(rng, idle=300, running=60, length=40):
    """One machine that starts to run, for the first time."""
    kinds = (idle, {}), (running, {"level": 80, "gain": 3, "together": 0.8})
    return np.concatenate([machine(rng, n, length=length, **kind) for n, kind in kinds])
