"""Whether a key's peers have moved as it did, by their own values."""

import numpy as np

from karma_stream.alerts.finding import Finding
from karma_stream.compiled.jit import inlined, kernel
from karma_stream.detect.diagnosis import LEVEL_AFTER, LEVEL_BEFORE
from karma_stream.detect.key_record import RECENT
from karma_stream.detect.signals import ERROR, RHYTHM, SEASON, STEP, TINY


def moved_like(finding: Finding, keys: np.ndarray, slots: np.ndarray, samples: int) -> np.ndarray:
    """For each of some slots. The change began `samples` ago, if it was a sharp one, or else 0."""
    now, usual, move = keys["now"], keys["usual"], finding.after - finding.before
    if finding.manner in ("peers", "joined", "founder"):  # its sentence already compares them
        return np.zeros(0, bool)
    if finding.kind == "dynamics":
        lags = np.maximum(np.abs(now["lag_1_512"][slots]), np.abs(now["lag_2_512"][slots]))
        return 2 * lags > usual["above"][slots, RHYTHM]
    if finding.kind == "amplitude":
        half_way = np.sqrt(finding.after / (finding.before + TINY)) * usual["noise"][slots]
        return (now["error_16"][slots] - half_way) * move > 0
    signal, moves = _moves(finding, keys, slots, samples)
    threshold = usual["above"][slots, signal]
    # A peer must go half as far as the key did, kept to between half its threshold and twice that
    # threshold: less is its own noise, and more is a clear move whatever the key did.
    return moves > np.maximum(np.minimum(abs(move), 4 * threshold), threshold) / 2


def _moves(
    finding: Finding, keys: np.ndarray, slots: np.ndarray, samples: int
) -> tuple[int, np.ndarray]:
    """The signal by which to judge them, and how far each has gone in the key's direction."""
    sign, now = np.sign(finding.after - finding.before), keys["now"]
    if finding.manner == "season":
        edge = keys["bands"]["ceiling" if sign > 0 else "floor"][slots]
        return SEASON, sign * (now["level_4"][slots] - edge)
    if not samples:
        return STEP, sign * (now["level_16"][slots] - keys["before"]["level_2048"][slots])
    moves = np.empty(len(slots))
    _sharp_moves(keys, slots, samples, float(sign), finding.kind == "level", moves)
    return ERROR, moves


@kernel
def _sharp_moves(
    keys: np.ndarray, slots: np.ndarray, samples: int, sign: float, lasts: bool, moves: np.ndarray
) -> None:
    """Fill in how far each key has gone in its last few samples, or if it `lasts`, still is."""
    for at in range(len(slots)):
        key = keys[slots[at]]
        after = sign * _mean(key, 0, min(samples, LEVEL_AFTER) if lasts else 1)
        for ago in range(0 if lasts else samples):
            after = max(after, sign * _mean(key, ago, 1))
        moves[at] = after - sign * _mean(key, samples, LEVEL_BEFORE // 2)


@inlined
def _mean(key: np.void, ago: int, count: int) -> float:
    """Of a key's readings, going back from the one that came `ago` before its latest."""
    total = 0.0
    for back in range(ago, ago + count):
        total += key["recent"][(key["readings"] - 1 - back) % RECENT]
    return total / count
