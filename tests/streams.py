"""Simulated windows for tests and benchmarks. A process is (phi, theta)."""

import numpy as np
from scipy.signal import lfilter

SLOW = ((0.7, 0.2), ())
JITTERY = ((-0.3, 0.2), ())
RINGING = ((0.4, -0.2), ())
FAST = ((-0.2, -0.5), ())
THREE = [SLOW, JITTERY, RINGING]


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
