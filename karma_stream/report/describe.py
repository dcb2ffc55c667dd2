"""Say in plain words how a model behaves."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from karma_stream.arma.model import ARMA

GRID = 2048
FREQUENCIES = np.arange(GRID + 1) / (2 * GRID)
# A peak is a rhythm when it stands this many times above the valleys on both sides of it
# and is not dwarfed by the rest of the spectrum.
PROMINENCE = 1.6
LEAST_SHARE = 0.15
# A sharp peak counts as a ripple however little power it has. A slow peak must be this sharp to
# count at all, since centring a trending window makes a blunt one near the window's length.
SHARP = 5.0
SLOW = 32  # samples
FADED = 0.2


def describe(model: ARMA) -> str:
    """Return a short phrase, such as "oscillates about every 8 samples", that follows "It"."""
    power = model.spectrum(FREQUENCIES)
    correlations = np.fft.irfft(power)[:GRID]
    correlations /= correlations[0]
    periods, ripples = _periods(power)
    if model.order[1]:
        return _describe_steps(correlations[1], periods, model.order[1])
    # A season shows in the spectrum as many equal peaks, none of which is its period.
    season = 2 + int(correlations[2:].argmax())
    cycles = season / np.array(periods + ripples)
    harmonics = len(cycles) >= 3 and np.abs(cycles - cycles.round()).max() < 0.1
    sooner = 0 if harmonics else np.abs(correlations[1:season]).max()
    if correlations[season] >= max(0.3, 2 * sooner):
        return f"repeats itself about every {season} samples"
    if periods and power[_bin(periods[0])] > power[-1]:  # else the zigzag is the stronger
        return _describe_rhythm(power, correlations, periods)
    return _describe_texture(correlations, ripples)


def _describe_texture(correlations: np.ndarray, ripples: list[float]) -> str:
    lag_one = correlations[1]
    memory = int(np.flatnonzero(np.abs(correlations) >= FADED)[-1]) + 1
    if lag_one <= -FADED:
        return f"zigzags {'sharply ' if lag_one < -0.7 else ''}from one sample to the next"
    if memory == 1:
        return "looks like random noise"
    if ripples and lag_one >= FADED:
        return f"moves slowly, with a ripple about every {_round(ripples[0])} samples"
    if lag_one < FADED:
        return f"is noisy, with a faint echo lasting about {memory} samples"
    if memory > 50:
        return "trends or wanders, with no steady level"
    texture = "moves smoothly" if lag_one >= 0.7 else "is noisy"
    return f"{texture}; bumps fade in about {memory} samples"


def _periods(power: np.ndarray) -> tuple[list[float], list[float]]:
    """Return the periods, in samples, of a spectrum's rhythms and ripples, strongest first."""
    slope = np.diff(power)
    peaks = np.flatnonzero((slope[:-1] > 0) & (slope[1:] <= 0)) + 1
    rhythms, ripples = [], []
    for peak in peaks[np.argsort(-power[peaks])]:
        higher = np.flatnonzero(power > power[peak])
        start = higher[higher < peak].max(initial=0)
        end = higher[higher > peak].min(initial=GRID)
        left = start + power[start:peak].argmin()
        right = peak + power[peak : end + 1].argmin()
        valley = max(power[left], power[right])
        share = np.maximum(power[left:right] - valley, 0).sum() / power.sum()
        period, prominence = 1 / FREQUENCIES[peak], power[peak] / max(valley, 1e-300)
        if share >= LEAST_SHARE and prominence >= (SHARP if period > SLOW else PROMINENCE):
            rhythms.append(period)
        elif prominence >= SHARP:
            ripples.append(period)
    return rhythms, ripples


def _describe_rhythm(power: np.ndarray, correlations: np.ndarray, periods: list[float]) -> str:
    main = periods[0]
    # How alike two stretches a cycle or so apart are tells a steady rhythm from a loose one.
    steadiness = np.abs(correlations[round(main) : 2 * round(main) + 1]).max(initial=0)
    phrase = f"oscillates {'' if steadiness >= 0.3 else 'loosely '}about every {_round(main)}"
    if len(periods) > 1 and _round(periods[1]) != _round(main):
        phrase += f" and every {_round(periods[1])}"
    slow = power[0] > power[_bin(main)]
    return f"{phrase} samples{', on a moving level' if slow else ''}"


def _describe_steps(lag_one: float, periods: list[float], d: int) -> str:
    phrase = "wanders" if d == 1 else "follows a bending trend"
    if periods:
        return f"{phrase}, with a ripple about every {_round(periods[0])} samples"
    if lag_one >= FADED:
        return f"{phrase}, and tends to keep its direction"
    if lag_one <= -FADED:
        return f"{phrase}, with jitter on top"
    return "wanders like a random walk" if d == 1 else phrase


def _bin(period: float) -> int:
    return round(2 * GRID / period)


def _round(period: float) -> str:
    # Among fast rhythms a whole sample is a large difference.
    return f"{round(period, 1):g}" if period < 5 else f"{float(f'{period:.2g}'):.0f}"
