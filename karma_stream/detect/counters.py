"""Tell a cumulative counter from a gauge, and turn it into a rate."""

import numpy as np

from karma_stream.jit import inlined, kernel

COUNTER = np.dtype(
    [
        ("total", "f8"),  # the latest value as it was sent
        ("credit", "f8"),  # its rises, less a penalty for each fall
        ("is_counter", "?"),
    ],
    align=True,
)

# A key is a counter while its credit is this high. Noise starts with so many rises once in 360,000.
_LEAST_CREDIT = 8.0
# A restart costs little, so that it is no event. Any other fall takes a long climb to make good.
_RESTART_COST, _FALL_COST = 8.0, 200.0
# The limits let a key change sides within a few falls, or some thousands of rises.
_MOST_CREDIT, _MOST_DEBT = 1000.0, -5000.0
# A fall to less than this share of the total is a restart.
_RESTART = 0.5


@inlined
def reading(counter: np.void, value: float, elapsed: float) -> float:
    """The value of a gauge or the rate of a counter, which is NaN at a restart.

    `elapsed` is the time since the key's last sample, and is 0 for its first.
    """
    rise, restarted = value - counter["total"], 0 <= value < _RESTART * counter["total"]
    counter["total"] = value
    if elapsed <= 0:
        return np.nan if counter["is_counter"] else value
    if rise > 0:
        counter["credit"] = min(counter["credit"] + 1, _MOST_CREDIT)
    elif rise < 0:
        cost = _RESTART_COST if restarted else _FALL_COST
        counter["credit"] = max(counter["credit"] - cost, _MOST_DEBT)
    counter["is_counter"] = counter["credit"] >= _LEAST_CREDIT and value >= 0
    if not counter["is_counter"]:
        return value
    return np.nan if restarted else rise / elapsed


@kernel
def _take_window(
    counters: np.ndarray, times: np.ndarray, values: np.ndarray, fresh: int, rates: np.ndarray
) -> bool:
    counter, before = counters[0], -1
    for at in range(len(values)):
        if np.isnan(values[at]):
            continue
        if before >= 0:
            elapsed = times[at] - times[before]
            elapsed = elapsed if elapsed > 0 else at - before
            if values[at] >= values[before]:
                rates[at] = (values[at] - values[before]) / elapsed
            if at >= fresh:
                counter["total"] = values[before]
                reading(counter, values[at], elapsed)
        before = at
    return counter["is_counter"]


def window_rates(
    credit: float, times: np.ndarray, values: np.ndarray, fresh: int
) -> tuple[float, np.ndarray | None]:
    """A key's credit after a window, and the window's rates if the key is then a counter.

    The credit already counts the samples before `fresh`. The first rate, and any at a fall, is NaN.
    Where time stands still, a rate is the rise per sample.
    """
    counters, rates = np.zeros(1, COUNTER), np.full(len(values), np.nan)
    counters["credit"] = credit
    is_counter = _take_window(counters, times, values, fresh, rates)
    return counters["credit"].item(), rates if is_counter else None
