"""The peers of benchmarks.states that need their own environment, and what all methods share.

That script runs this one with a method and some .npy files, and finds an answer beside each.
"""

import sys
import time
import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.cluster import AgglomerativeClustering
from sklearn.preprocessing import scale


def on_windows(label, x, window):
    """Label windows that overlap by three quarters, and give each sample the nearest one's label.

    The features are each channel's mean, spread and spread of steps, scaled so that each has the
    same variance over the recording and these sum to 1.
    """
    step = window // 4
    w = sliding_window_view(x, window, axis=0)[::step]
    features = scale(np.c_[w.mean(axis=2), w.std(axis=2), np.diff(w).std(axis=2)])
    labels = np.asarray(label(features / np.sqrt(features.shape[1])))
    return labels[((np.arange(len(x)) - (window - step) // 2) // step).clip(0, len(w) - 1)]


def by_ruptures(x, window=128, penalty=2, apart=0.5):
    from ruptures import KernelCPD

    def label(features):
        edges = [0, *KernelCPD("rbf", min_size=4).fit_predict(features, pen=penalty)]
        means = [features[a:b].mean(axis=0) for a, b in pairwise(edges)]
        joiner = AgglomerativeClustering(None, linkage="average", distance_threshold=apart)
        return np.repeat(joiner.fit_predict(means) if len(means) > 1 else 0, np.diff(edges))

    return on_windows(label, x, window)


def by_clap(x):
    from claspy.segmentation import BinaryClaSPSegmentation
    from claspy.state_detection import AgglomerativeCLaPDetection

    # CLaP's own first step, taken apart because its classifier raises if there is no change.
    changes = BinaryClaSPSegmentation(n_jobs=1).fit_predict(x)
    if not len(changes):
        return np.zeros(len(x), int)
    return AgglomerativeCLaPDetection(n_jobs=1).fit_predict(x, changes)


def warm_up(method):
    """Pay for imports and compiling, on one channel and on two."""
    waves = np.sin(np.cumsum(np.repeat([0.2, 0.7], 600)))[:, None]
    for channels in (1, 2):
        method(waves + np.random.default_rng(0).normal(0, 0.1, (len(waves), channels)))


def timed(method, *arguments):
    began = time.process_time()
    return method(*arguments), time.process_time() - began


def main(name, *paths):
    warnings.simplefilter("ignore")
    method = {"clap": by_clap, "ruptures": by_ruptures}[name]
    warm_up(method)
    for path in map(Path, paths):
        labels, seconds = timed(method, np.load(path))
        np.savez(path.with_suffix(f".{name}.npz"), labels=labels, seconds=seconds)


if __name__ == "__main__":
    main(*sys.argv[1:])
