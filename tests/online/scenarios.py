"""Streams in which nothing changes, though none is the independent ARMA noise of the textbook."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from karma_stream import OnlineKARMA
from tests.streams import THREE, colour, mix, simulate

# Thresholds that no statistic reaches.
DEAF = dict.fromkeys(("score", "ljung_box", "mix_shift"), 1e9)


class Stream(NamedTuple):
    windows: object
    keys: object = None
    clusters: int = 3
    order: tuple = (2, 0, 0)

    def play(self, **settings):
        """The learner after the whole stream, and its alerts."""
        model = OnlineKARMA(**{"n_clusters": self.clusters, "order": self.order, **settings})
        model.learn_many(self.windows, self.keys)
        return model, model.pop_alerts()


def in_rotation(sources, keyed=True):
    """Interleave sources, each an array of windows, in a fixed order."""
    windows = np.stack(sources, axis=1)
    keys = [f"source-{i}" for i in range(len(sources))] * len(windows) if keyed else None
    return Stream(windows.reshape(-1, windows.shape[2]), keys)


def plain(rng, count, **options):
    return Stream(mix(rng, THREE, count, **options)[0])


def overlapping(rng, count, sources=12, keyed=True):
    """Each window shares three quarters of its samples with its source's last."""
    length = 50 * (count // sources) + 150
    signals = [simulate(rng, THREE[i % 3], 1, length)[0] for i in range(sources)]
    return in_rotation([sliding_window_view(x, 200)[::50] for x in signals], keyed)


def mixed_lengths(rng, count):
    windows = mix(rng, THREE, count, length=400)[0]
    return Stream([x[:n] for x, n in zip(windows, rng.choice([50, 120, 400], count), strict=True)])


def unlike_sources(rng, count, sources=30, keyed=True):
    """Sources of one cluster differ a little, and come cluster by cluster."""
    processes = [(rng.normal(THREE[3 * i // sources][0], 0.02), ()) for i in range(sources)]
    return in_rotation([simulate(rng, p, count // sources) for p in processes], keyed)


def common_shock(rng, count, sources=30, keyed=True):
    """Half of every source's noise is the same for the whole fleet."""
    shape = (count // sources, 280)
    shared = rng.standard_normal(shape)
    noises = (shared + rng.standard_normal(shape) for _ in range(sources))
    return in_rotation([colour(THREE[i % 3], e)[:, 80:] for i, e in enumerate(noises)], keyed)


def twenty_clusters(rng, count):
    grid = [(r, b) for r in (-0.8, -0.4, 0, 0.4, 0.8) for b in (-0.8, -0.4, 0, 0.4)]
    return Stream(mix(rng, [((r * (1 - b), b), ()) for r, b in grid], count)[0], clusters=20)


def low_order(rng, count):
    processes = [
        ((0.9, -0.5, 0.3), (0.5,)),
        ((-0.6, 0.1, 0.3), (-0.4,)),
        ((0.1, -0.6), (0, 0, 0.6)),
    ]
    return Stream(mix(rng, processes, count)[0], order=(1, 0, 0))


def scattered_outliers(rng, count, share=0.03):
    windows = mix(rng, THREE, count)[0]
    for row in np.flatnonzero(rng.random(count) < share):
        r, b = rng.uniform(-0.95, 0.95, 2)
        windows[row] = simulate(rng, ((r * (1 - b), b), ()), 1)
    return Stream(windows)


def borderline_keys(rng, count):
    """Three of 15 sources lie half way between two clusters."""
    processes = [*THREE * 4, *[((0.52, 0.0), ())] * 3]
    return in_rotation([simulate(rng, p, count // 15, 60) for p in processes])


QUIET = {
    "gaussian": plain,
    "heavy tails": lambda rng, count: plain(rng, count, kind="heavy"),
    "garch": lambda rng, count: plain(rng, count, kind="garch"),
    "unmodelled season": lambda rng, count: plain(rng, count, kind="season"),
    "short windows": lambda rng, count: plain(rng, count, length=50),
    "overlap, 3 sources": lambda rng, count: overlapping(rng, count, 3, keyed=False),
    "overlap, 30 sources": lambda rng, count: overlapping(rng, count, 30, keyed=False),
    "overlap, 150 keys": lambda rng, count: overlapping(rng, count, 150),
    "mixed lengths": mixed_lengths,
    "unlike sources": lambda rng, count: unlike_sources(rng, count, keyed=False),
    "unlike keys": lambda rng, count: unlike_sources(rng, count, 150),
    "common shock, 30 sources": lambda rng, count: common_shock(rng, count, keyed=False),
    "common shock, 150 keys": lambda rng, count: common_shock(rng, count, 150),
    "20 clusters": twenty_clusters,
    "order too low": low_order,
    "scattered outliers": scattered_outliers,
    "borderline keys": borderline_keys,
}
