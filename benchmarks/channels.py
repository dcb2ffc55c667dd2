"""Compare clusterings of real machines' windows of several channels: adjusted Rand index, and time.

KARMA_DATA=FOLDER OMP_NUM_THREADS=1 python -m benchmarks.channels

The folder holds channels.npz and states/. Times are of the processor. The peers get each channel
scaled to variance 1 over the whole set. Time-warping k-means gets one start of at most 5 rounds, a
band of 8 samples and at most 400 windows, since it is slow.
"""

import os
import time
import warnings
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score
from sklearn.preprocessing import scale

from karma_stream import KARMA, OnlineKARMA

WINDOW, STEP, MOST_WARPED = 128, 64, 400


def pure_windows(values, states):
    """The windows of a recording in which the state does not change."""
    x, y = (sliding_window_view(each, WINDOW, axis=0)[::STEP] for each in (values, states))
    pure = (y == y[:, :1]).all(axis=1)
    return x[pure].astype(float), y[pure, 0]


def data_sets(folder):
    arrays = np.load(folder / "channels.npz")
    for name in ("bearings", "rig"):
        yield name, [(arrays[f"{name}:windows"].astype(float), arrays[f"{name}:labels"])]
    for name in ("actrectut", "mocap"):
        arrays = np.load(folder / "states" / f"{name}.npz")
        names = [key.removesuffix(":values") for key in arrays if key.endswith(":values")]
        yield name, [pure_windows(arrays[f"{n}:values"], arrays[f"{n}:states"]) for n in names]


def on_means_and_spreads(x, k):
    features = scale(np.c_[x.mean(axis=2), x.std(axis=2)])
    return KMeans(k, n_init=10, random_state=0).fit_predict(features)


def by_tslearn(x, k, **options):
    from tslearn.clustering import TimeSeriesKMeans

    z = x.transpose(0, 2, 1)
    z = (z - z.mean(axis=(0, 1))) / (z.std(axis=(0, 1)) + 1e-12)
    return TimeSeriesKMeans(k, random_state=0, **options).fit_predict(z)


def by_time_warping(x, k):
    band = {"global_constraint": "sakoe_chiba", "sakoe_chiba_radius": 8}
    return by_tslearn(x, k, metric="dtw", metric_params=band, max_iter=5, max_iter_barycenter=5)


def online(x, _):
    learner = OnlineKARMA()
    learner.learn_many(x[np.random.default_rng(0).permutation(len(x))])
    learner.flush()
    return learner.predict_many(x)


METHODS = {
    "KARMA, k given": lambda x, k: KARMA(k, random_state=0).fit_predict(x),
    "KARMA, told nothing": lambda x, _: KARMA(random_state=0).fit_predict(x),
    "OnlineKARMA, told nothing, one shuffled pass": online,
    "k-means on means and spreads": on_means_and_spreads,
    "tslearn k-means": by_tslearn,
    "tslearn k-means with time warping": by_time_warping,
}


def measure(method, recordings):
    scores, began = [], time.process_time()
    for x, y in recordings:
        some = slice(None, None, -(-len(x) // MOST_WARPED) if method is by_time_warping else 1)
        scores.append(adjusted_rand_score(y[some], method(x[some], len(set(y)))))
    return f"{np.mean(scores):.2f} in {time.process_time() - began:.2g} s"


def taught(x, y, each=10):
    """The share named rightly, after teaching each label's first windows and learning the rest."""
    shown = np.concatenate([np.flatnonzero(y == label)[:each] for label in np.unique(y)])
    rest, learner = np.delete(np.arange(len(x)), shown), OnlineKARMA()
    learner.teach(x[shown], y[shown])
    learner.learn_many(x[np.random.default_rng(0).permutation(rest)])
    named = [learner.names.get(cluster) for cluster in learner.predict_many(x[rest])]
    return np.mean(named == y[rest].astype(str))


def main():
    warnings.simplefilter("ignore")
    sets = dict(data_sets(Path(os.environ["KARMA_DATA"])))
    print("| |", " | ".join(sets), "|")
    for name, method in METHODS.items():
        measure(method, sets["mocap"])  # so that compiling is not timed
        print("|", name, "|", " | ".join(measure(method, each) for each in sets.values()), "|")
    print(
        f"Taught from ten windows of each bearing fault: {taught(*sets['bearings'][0]):.1%} right"
    )


if __name__ == "__main__":
    main()
