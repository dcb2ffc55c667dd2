"""Tell a cumulative counter from a gauge, and turn it into a rate."""

import numpy as np

from karma_stream.compiled.jit import inlined, kernel

COUNTER = np.dtype(
    [
        ("total", "f8"),  # the latest value as it was sent
        ("credit", "f8"),  # its rises, less a penalty for each fall
        ("increment", "f8"),  # the greatest of its latest rises
        ("foot", "f8"),  # its value after its last fall
        ("climb", "i8"),  # its samples since then
        ("tooth", "i8"),  # the samples of a climb that a fall undid, or 0
        ("skipped", "f8"),  # the time up to a fall that is not yet believed, or 0
        ("is_counter", "?"),
    ],
    align=True,
)

# A key is a counter while its credit is this high. Noise starts with so many rises once in 360,000.
_LEAST_CREDIT = 8
# A restart costs as little, so that it is no event.
_RESTART_COST = _LEAST_CREDIT
# Any other fall takes a long climb to make good.
_FALL_COST = 200
# For a repeat, a rise, a fall and a restart.
_CHANGES = np.array([0.0, 1.0, -_FALL_COST, -_RESTART_COST])
# A counter becomes a gauge within five falls.
_MOST_CREDIT = 5 * _FALL_COST
# A gauge becomes a counter within this many rises.
_MOST_DEBT = 5000
# A fall to less than this share of the total is a restart.
_RESTART = 1 / 2
_WRAP = 2.0**32
# A fall is a wrap if the increment would then be no more than this many times the recent ones.
_LIKE_INCREMENT = 2
# The greatest increment fades over this many samples.
_INCREMENT_MEMORY = 32
# A fall that leaves this share of the total is no restart, as a restart begins from nothing.
_LEFT_BY_SAWTOOTH = 1 / 10
# A sawtooth is a gauge until it climbs for this many of its teeth, as a disk that fills does not.
_TEETH = 30


@inlined
def reading(
    counter: np.void, value: float, elapsed: float, may_change: bool, declared: int
) -> float:
    """The value of a gauge or the rate of a counter, which is NaN at a fall.

    `elapsed` is the time since the key's last sample, and is 0 for its first. `declared` is 1 for
    a counter, -1 for a gauge and 0 if that is to be guessed.
    """
    if declared:
        counter["is_counter"], may_change = declared > 0, False
    if elapsed <= 0:
        counter["total"] = counter["foot"] = value
        return np.nan if counter["is_counter"] else value
    before = counter["total"]
    if _wrapped(counter, value):
        before, counter["foot"] = before - _WRAP, counter["foot"] - _WRAP
    if counter["is_counter"] and value < before:
        if not counter["skipped"]:  # one bad reading must not make the next a great rise
            counter["skipped"] = elapsed
            return np.nan
        counter["tooth"] = counter["climb"] if _is_sawtooth(counter, value) else 0
    elapsed, counter["skipped"] = elapsed + counter["skipped"], 0.0
    _follow(counter, before, value)
    if may_change:
        long_climb = counter["climb"] >= _TEETH * counter["tooth"]
        counter["is_counter"] = _is_counter(counter["credit"], value) & long_climb
    if not counter["is_counter"]:
        return value
    return np.nan if value < before else (value - before) / elapsed


@inlined
def _wrapped(counter: np.void, value: float) -> bool:
    """Whether a 32-bit counter has passed its greatest value."""
    before = counter["total"]
    likely = value + _WRAP - before <= _LIKE_INCREMENT * counter["increment"]
    return likely & (value >= 0) & (value < before) & (before < _WRAP)


@inlined
def _is_sawtooth(counter: np.void, value: float) -> bool:
    """Whether a fall undoes about all of the climb, as clearing out old files does."""
    before, increment = counter["total"], counter["increment"]
    climb = before - increment - counter["foot"]
    left = value > _LEFT_BY_SAWTOOTH * before + _LIKE_INCREMENT * increment
    return left and climb / 2 < before - value < 2 * climb


@inlined
def _follow(counter: np.void, before: float, value: float) -> None:
    counter["total"], counter["credit"] = value, _credited(counter["credit"], before, value)
    counter["increment"] = max(counter["increment"] * (1 - 1 / _INCREMENT_MEMORY), value - before)
    rose = value >= before
    counter["foot"] = counter["foot"] * rose + value * (1 - rose)
    counter["climb"] = (counter["climb"] + 1) * rose


@inlined
def _credited(credit: float, before: float, value: float) -> float:
    """A gauge rises and falls at random, so a table is far quicker than a branch."""
    falls = np.uint64(value < before)
    change = _CHANGES[
        np.uint64(value != before) + falls + (falls & np.uint64(_restarted(before, value)))
    ]
    return min(max(credit + change, -_MOST_DEBT), _MOST_CREDIT)


@inlined
def _restarted(before: float, value: float) -> bool:
    return (value >= 0) & (value < _RESTART * before)


@inlined
def _is_counter(credit: float, value: float) -> bool:
    return (credit >= _LEAST_CREDIT) & (value >= 0)


@kernel
def follow_windows(
    credit: float, windows: np.ndarray, fresh: int, step: int, declared: int, flags: np.ndarray
) -> float:
    """A key's credit after some windows. `flags` gets whether it is a counter after each.

    The credit already counts the first one's samples before `fresh`. `declared` is as in `reading`.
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
        flags[window] = declared > 0 if declared else _is_counter(credit, counted)
        fresh = size - step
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
