"""Simulated windows for tests and benchmarks. A process is (phi, theta)."""

import numpy as np
from scipy.signal import lfilter

SLOW = ((0.7, 0.2), ())
JITTERY = ((-0.3, 0.2), ())
RINGING = ((0.4, -0.2), ())
FAST = ((-0.2, -0.5), ())
THREE = [SLOW, JITTERY, RINGING]


def fleet_size(rounds=120):
    """The windows in the first rounds of the demo's plant: 30 a round, and 5 fans from the 85th."""
    return 30 * rounds + 5 * max(rounds - 85, 0)


def colour(process, noise):
    phi, theta = process
    return lfilter(np.r_[1, theta], np.r_[1, -np.array(phi)], noise)


def noise(rng, shape, kind="gaussian"):
    if kind == "heavy":
        return rng.standard_t(3, shape)
    e = rng.standard_normal(shape)
    if kind == "garch":
        variance = np.ones(shape[0])
        for column in e.T:
            column *= np.sqrt(variance)
            variance = 0.1 + 0.15 * column**2 + 0.8 * variance
    if kind == "season":
        e[:, 12:] += 0.15 * e[:, :-12].copy()
    return e


def simulate(rng, process, count, length=200, kind="gaussian"):
    return colour(process, noise(rng, (count, length + 80), kind))[:, 80:].copy()


def mix(rng, processes, count, shares=None, **options):
    """`count` windows, each from a process drawn at random; and which process that was."""
    labels = rng.choice(len(processes), count, p=shares)
    windows = np.empty((count, options.get("length", 200)))
    for label, process in enumerate(processes):
        windows[labels == label] = simulate(rng, process, (labels == label).sum(), **options)
    return windows, labels


def engine(rng, resonances, count, length=500):
    """Noise that rings at each of these frequencies, in cycles a sample, over a floor of hiss."""
    x, radius = 0.3 * rng.standard_normal((count, length)), 0.985
    for angle in 2 * np.pi * np.asarray(resonances):
        ringing = colour(
            ((2 * radius * np.cos(angle), -(radius**2)), ()),
            rng.standard_normal((count, length + 400)),
        )
        x += ringing[:, 400:] * np.sin(angle) * np.sqrt(2 * (1 - radius**2))
    return x


def engine_kinds(rng, kinds=3):
    """For each kind twelve close resonances, which differ from the other kinds' only a little."""
    return np.linspace(0.03, 0.25, 12) + rng.uniform(-0.006, 0.006, (kinds, 12))


def engines(rng, kinds, count, length=500):
    """`count` windows, each from an engine drawn at random; and which engine that was."""
    labels = rng.choice(len(kinds), count)
    windows = np.empty((count, length))
    for label, resonances in enumerate(kinds):
        windows[labels == label] = engine(rng, resonances, (labels == label).sum(), length)
    return windows, labels
