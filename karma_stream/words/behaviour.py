"""Say in plain words how a model behaves."""

from __future__ import annotations

import numpy as np

from karma_stream.arma.model import ARMA
from karma_stream.words.units import length, rhythm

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
# A model whose bumps last longer than this many samples is told by its steps.
WANDERS = 50
SMOOTH = 0.7  # the correlation of neighbouring samples
# The peak of a root that is nearer the unit circle than this would fall between the frequencies.
LARGEST_ROOT = 0.997


def describe(model: ARMA, interval: float | None = None) -> str:
    """Return a short phrase, such as "oscillates about every 8 samples", that follows "It".

    `interval` is the seconds from one sample to the next, if that is known.
    """
    power = _damped(model).spectrum(FREQUENCIES)
    if model.order[1]:
        return _describe_steps(power, _periods(power)[0], model.order[1], interval)
    correlations, (periods, ripples) = _correlations(power), _periods(power)
    # A season shows in the spectrum as many equal peaks, none of which is its period.
    season = 2 + int(correlations[2:].argmax())
    cycles = season / np.array(periods + ripples)
    harmonics = len(cycles) >= 3 and np.abs(cycles - cycles.round()).max() < 0.1
    sooner = 0 if harmonics else np.abs(correlations[1:season]).max()
    if correlations[season] >= max(0.3, 2 * sooner):
        return f"repeats itself {rhythm(season, interval)}"
    if periods and power[_bin(periods[0])] > power[-1]:  # else the zigzag is the stronger
        return _describe_rhythm(power, correlations, periods, interval)
    return _describe_texture(power, correlations, ripples, interval)


def _describe_texture(
    power: np.ndarray, correlations: np.ndarray, ripples: list[float], interval: float | None
) -> str:
    lag_one = correlations[1]
    memory = int(np.flatnonzero(np.abs(correlations) >= FADED)[-1]) + 1
    if lag_one <= -FADED:
        return f"zigzags {'sharply ' if lag_one < -0.7 else ''}from one sample to the next"
    if memory == 1:
        return "looks like random noise"
    if ripples and lag_one >= FADED:
        return f"moves slowly, with a ripple {rhythm(ripples[0], interval)}"
    if lag_one < FADED:
        return f"is noisy, with a faint echo lasting about {length(memory, interval)}"
    if memory > WANDERS and lag_one < SMOOTH:
        return "is noisy, around a level that wanders"
    if memory > WANDERS:
        return _describe_steps(power * np.sin(np.pi * FREQUENCIES) ** 2, [], 1, interval)
    texture = "moves smoothly" if lag_one >= SMOOTH else "is noisy"
    return f"{texture}; bumps fade in about {length(memory, interval)}"


def _damped(model: ARMA) -> ARMA:
    largest = np.abs(np.roots(np.r_[1, -model.phi])).max(initial=0)
    if largest <= LARGEST_ROOT:
        return model
    shrink = (LARGEST_ROOT / largest) ** np.arange(1, len(model.phi) + 1)
    return ARMA(model.phi * shrink, model.theta, model.order[1])


def _correlations(power: np.ndarray) -> np.ndarray:
    covariances = np.fft.irfft(power)[:GRID]
    return covariances / covariances[0]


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


def _describe_rhythm(
    power: np.ndarray, correlations: np.ndarray, periods: list[float], interval: float | None
) -> str:
    main = periods[0]
    # How alike two stretches a cycle or so apart are tells a steady rhythm from a loose one.
    steadiness = np.abs(correlations[round(main) : 2 * round(main) + 1]).max(initial=0)
    rhythms = " and ".join(dict.fromkeys(rhythm(period, interval) for period in periods[:2]))
    rhythms = rhythms.replace("and about", "and").replace("and at about", "and")
    slow = ", on a moving level" if power[0] > power[_bin(main)] else ""
    return f"oscillates {'' if steadiness >= 0.3 else 'loosely '}{rhythms}{slow}"


def _describe_steps(power: np.ndarray, periods: list[float], d: int, interval: float | None) -> str:
    """`power` is the spectrum of the series after `d` differences."""
    phrase = "wanders" if d == 1 else "follows a bending trend"
    lag_one = _correlations(power)[1]
    if periods:
        return f"{phrase}, with a ripple {rhythm(periods[0], interval)}"
    if lag_one >= FADED:
        return f"{phrase}, and tends to keep its direction"
    if lag_one <= -FADED:
        return f"{phrase}, with jitter on top"
    return "wanders like a random walk" if d == 1 else phrase


def _bin(period: float) -> int:
    return round(2 * GRID / period)
