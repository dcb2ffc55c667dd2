"""Seeded ARMA series, and the fleet of sources that the demo watches."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import count, groupby

import numpy as np
from numpy.typing import NDArray

from karma_stream.windows.samples import Samples
from karma_stream.windows.window import Window

Coefficients = tuple[Sequence[float], Sequence[float]]

_BURN_IN = 200

ROUNDS = 120
DRIFT_ROUND = 50
NEWCOMER_ROUND = 85
OVERFILLED, _OVERFILLED_ROUNDS, _OVERFILL = "tank-4", (30, 32), 8.0
# These two begin so many samples before the end, which is too few for them to become usual.
LOUDER, _LOUDER_FOR, _GAIN = "pump-7", 260, 3.0
STUCK, _STUCK_FOR = "valve-2", 150
START = 1_735_689_600.0  # 2025-01-01 00:00 UTC

# name: (sources, (phi, theta), level, spread)
_KINDS: dict[str, tuple[int, Coefficients, float, float]] = {
    "pump": (12, ((1.2, -0.75), ()), 60.0, 1.5),
    "tank": (10, ((0.85,), (0.2,)), 20.0, 0.3),
    "valve": (8, ((-0.55,), ()), 5.0, 0.1),
    "fan": (5, ((-0.2, -0.8), ()), 1400.0, 12.0),
}
_WORN_PUMP: Coefficients = ((1.12, -0.75), ())


def simulate(
    phi: Sequence[float] = (),
    theta: Sequence[float] = (),
    n_series: int = 1,
    length: int = 200,
    seed: int | np.random.Generator | None = None,
) -> NDArray[np.float64]:
    """Draw `n_series` rows of a stationary ARMA process with unit Gaussian noise.

    >>> simulate([0.5], [0.3], n_series=4, length=100, seed=0).shape
    (4, 100)
    """
    from scipy.signal import lfilter

    noise = np.random.default_rng(seed).standard_normal((n_series, _BURN_IN + length))
    series = lfilter([1.0, *theta], [1.0, *(-c for c in phi)], noise)
    return np.ascontiguousarray(series[:, _BURN_IN:])


def fleet(
    rounds: int | None = ROUNDS, length: int = 200, seed: int | None = 0, start: float = START
) -> Iterator[Window]:
    """Yield a plant's windows in time order: a round has one for each source, sampled at 1 Hz.

    Pumps, tanks and valves run from the start. The pumps' rhythm quickens a little at
    `DRIFT_ROUND`, and fans come on line at `NEWCOMER_ROUND`. `rounds=None` never ends.
    A window's time is that of its last sample, and it carries on from its source's last window.
    """
    from scipy.signal import lfilter

    rng, states = np.random.default_rng(seed), {}
    for turn in count() if rounds is None else range(rounds):
        time = start + (turn + 1) * length - 1
        windows = []
        for name, (sources, coefficients, level, spread) in _KINDS.items():
            if name == "fan" and turn < NEWCOMER_ROUND:
                continue
            phi, theta = _WORN_PUMP if name == "pump" and turn >= DRIFT_ROUND else coefficients
            taps = [1.0, *theta], [1.0, *(-c for c in phi)]
            if name not in states:
                rest = np.zeros((sources, max(len(phi), len(theta))))
                _, states[name] = lfilter(*taps, rng.standard_normal((sources, _BURN_IN)), zi=rest)
            noise = rng.standard_normal((sources, length))
            rows, states[name] = lfilter(*taps, noise, zi=states[name])
            rows = level + spread * rows
            windows += [Window(row, f"{name}-{i}", time, 1.0) for i, row in enumerate(rows, 1)]
        yield from (windows[i] for i in rng.permutation(len(windows)))


def with_incidents(windows: Iterable[Window], length: int) -> list[Window]:
    """The fleet's windows, in which a tank overfills for a while, and at the end a pump grows
    louder and a valve's sensor sticks.
    """
    windows = list(windows)
    end, (first, last) = windows[-1].time, (START + turn * length for turn in _OVERFILLED_ROUNDS)
    for at, each in enumerate(windows):
        times, series = each.time + np.arange(1.0 - length, 1), each.series
        if each.key == OVERFILLED:
            series = series + _OVERFILL * ((first <= times) & (times < last))
        elif each.key == LOUDER:
            level = _KINDS["pump"][2]
            series = np.where(times > end - _LOUDER_FOR, level + _GAIN * (series - level), series)
        elif each.key == STUCK:
            series = np.where(times > end - _STUCK_FOR, _KINDS["valve"][2], series)
        windows[at] = Window(series, each.key, each.time, each.interval)
    return windows


def samples_of(windows: Iterable[Window]) -> Iterator[Samples]:
    """The samples of the fleet's windows in time order, a round at a time."""
    for end, group in groupby(windows, lambda window: window.time):
        keys, rows = zip(*((window.key, window.series) for window in group), strict=True)
        values = np.column_stack(rows)
        times = np.repeat(end + np.arange(1.0 - len(values), 1), len(keys))
        yield Samples(keys, np.tile(np.arange(len(keys)), len(values)), times, values.ravel())
