"""Compare clusterings of real bearing and EEG recordings: adjusted Rand index, and time.

KARMA_DATA=FOLDER OMP_NUM_THREADS=1 python benchmarks/batch_accuracy.py

The folder holds cwru.npz and bonn_eeg.npz. Times are of the processor. k-Shape gets one start of at
most 10 rounds, and EEG cut to 512 samples, since its time grows with the cube of the length.
"""

import os
import time
import warnings
from pathlib import Path

import numpy as np
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

from karma_stream import KARMA

LAGS = 10


def data_sets(folder):
    recordings = [x for name, x in np.load(folder / "cwru.npz").items() if "loaded" not in name]
    groups = [x[: len(x) // 512 * 512].reshape(-1, 512).astype(float) for x in recordings]
    eeg = np.load(folder / "bonn_eeg.npz")
    return {
        "Bearings": (np.vstack(groups), np.repeat(range(10), [len(group) for group in groups])),
        "EEG": (eeg["X"].astype(float), eeg["y"]),
        "EEG, first 512": (eeg["X"][:, :512].astype(float), eeg["y"]),
    }


def standardised(x):
    return (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True)


def on_autocorrelations(x, k):
    z = standardised(x)
    r = np.transpose([(z[:, lag:] * z[:, :-lag]).mean(axis=1) for lag in range(1, LAGS + 1)])
    return KMeans(k, n_init=10, random_state=0).fit_predict(r)


def on_ar_fits(x, k):
    lagged = np.lib.stride_tricks.sliding_window_view(standardised(x), LAGS + 1, axis=1)
    phi = [np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0] for rows in lagged]
    return KMeans(k, n_init=10, random_state=0).fit_predict(phi)


def k_shape(x, k):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from tslearn.clustering import KShape

        return KShape(k, max_iter=10, random_state=0).fit_predict(standardised(x)[:, :, None])


METHODS = {
    "KARMA, AR(10)": lambda x, k: KARMA(k, (LAGS, 0, 0), random_state=0).fit_predict(x),
    "KARMA, told nothing": lambda x, k: KARMA(random_state=0).fit_predict(x),
    "KARMA, AR(10), shared scale": lambda x, k: KARMA(
        k, (LAGS, 0, 0), scale="shared", random_state=0
    ).fit_predict(x),
    "k-means on 10 autocorrelations": on_autocorrelations,
    "k-means on AR(10) fits": on_ar_fits,
    "k-Shape (tslearn)": k_shape,
}


def cell(method, x, y):
    if method is k_shape and x.shape[1] > 512:
        return "not run"
    method(x[:20, :64], 2)  # pays for imports and compilation
    began = time.process_time()
    labels = method(x, len(set(y)))
    return f"{adjusted_rand_score(y, labels):.2f} in {time.process_time() - began:.2f} s"


def main():
    sets = data_sets(Path(os.environ["KARMA_DATA"]))
    print(f"| Method | {' | '.join(sets)} |\n|---|{'---:|' * len(sets)}")
    for name, method in METHODS.items():
        print(
            f"| {name} | {' | '.join(cell(method, *each) for each in sets.values())} |", flush=True
        )


if __name__ == "__main__":
    main()
