"""Tell a cumulative counter from a gauge, and turn it into a rate."""

import numpy as np

from karma_stream.compiled.jit import inlined, kernel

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
# For a repeat, a rise, a fall and a restart.
_CHANGES = np.array([0.0, 1.0, -_FALL_COST, -_RESTART_COST])
# The limits let a key change sides within a few falls, or some thousands of rises.
_MOST_CREDIT, _MOST_DEBT = 1000.0, -5000.0
# A fall to less than this share of the total is a restart.
_RESTART = 0.5


@inlined
def reading(counter: np.void, value: float, elapsed: float) -> float:
    """The value of a gauge or the rate of a counter, which is NaN at a restart.

    `elapsed` is the time since the key's last sample, and is 0 for its first.
    """
    before, counter["total"] = counter["total"], value
    if elapsed <= 0:
        return np.nan if counter["is_counter"] else value
    counter["credit"] = _credited(counter["credit"], before, value)
    counter["is_counter"] = _is_counter(counter["credit"], value)
    if not counter["is_counter"]:
        return value
    return np.nan if _restarted(before, value) else (value - before) / elapsed


@inlined
def _credited(credit: float, before: float, value: float) -> float:
    """A gauge rises and falls at random, so a table is far quicker than a branch."""
    falls = np.uint64(value < before)
    change = _CHANGES[
        np.uint64(value != before) + falls + (falls & np.uint64(_restarted(before, value)))
    ]
    return min(max(credit + change, _MOST_DEBT), _MOST_CREDIT)


@inlined
def _restarted(before: float, value: float) -> bool:
    return (value >= 0) & (value < _RESTART * before)


@inlined
def _is_counter(credit: float, value: float) -> bool:
    return (credit >= _LEAST_CREDIT) & (value >= 0)


@kernel
def follow_windows(
    credit: float, windows: np.ndarray, fresh: int, step: int, flags: np.ndarray
) -> float:
    """A key's credit after some windows. `flags` gets whether it is a counter after each.

    The credit already counts the first one's samples before `fresh`.
    """
    size = windows.shape[1]
    for window in range(len(windows)):
        some, before, counted = windows[window], np.nan, np.nan
        for at in range(size):
            if np.isnan(some[at]):
                continue
            if at >= fresh and not np.isnan(before):
                credit, counted = _credited(credit, before, some[at]), some[at]
            before = some[at]
        flags[window], fresh = _is_counter(credit, counted), size - step
    return credit


@kernel
def window_rates(times: np.ndarray, values: np.ndarray, rates: np.ndarray) -> None:
    """Fill in a counter's rates. The first, and any at a fall, is NaN.

    Where time stands still, a rate is the rise per sample.
    """
    before = -1
    for at in range(len(values)):
        rates[at] = np.nan
        if before >= 0 and values[at] >= values[before]:
            elapsed = times[at] - times[before]
            rates[at] = (values[at] - values[before]) / (elapsed if elapsed > 0 else at - before)
        before = before if np.isnan(values[at]) else at
