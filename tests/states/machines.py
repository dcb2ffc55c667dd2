"""A simulated machine of three channels, and the states that it can be in."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

IDLE, LIGHT, HEAVY, FAULT = range(4)
LEVELS = np.array([[2, 1, 20], [10, 5, 22], [25, 5, 30], [15, 16, 21]])
AMPLITUDES = np.array([[0.1, 0.1, 0.2], [1, 0.5, 0.2], [2, 1.5, 0.3], [1, 3, 0.2]])
PHI = [0.2, 0.7, -0.4, 0.9]


def machine(rng, states, prefix=""):
    noise = rng.standard_normal((len(states), 3))
    each = np.stack([lfilter([np.sqrt(1 - phi**2)], [1, -phi], noise, axis=0) for phi in PHI])
    values = each[states, np.arange(len(states))] * AMPLITUDES[states] + LEVELS[states]
    times = pd.date_range("2026-01-01", periods=len(states), freq="min")
    return pd.DataFrame(values, times, [prefix + name for name in ("power", "flow", "heat")])


def shifts(rng, visits, shortest=600, longest=1500):
    """The three usual states in turn."""
    return np.repeat(np.arange(visits) % 3, rng.integers(shortest, longest, visits))


def changes(labels):
    return np.flatnonzero(np.diff(labels)) + 1
