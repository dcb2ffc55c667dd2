"""Compare ways to find the states of real recordings: adjusted mutual information, covering, time.

    python -m venv PEERS && PEERS/bin/pip install claspy==0.2.8 ruptures==1.1.10
    export KARMA_DATA=FOLDER OMP_NUM_THREADS=1 NUMBA_NUM_THREADS=1
    python -m benchmarks.states --peers PEERS/bin/python

The folder holds states/. claspy pins an older numba, hence the second environment; without it the
rows of CLaP and ruptures are left out. Times are of the processor, summed over a set. CLaP takes
about a quarter of an hour on the first four sets alone.

Segmenter and CLaP have their defaults. ruptures and River work on features of windows, and each has
one setting for all sets, the one from a grid with the best mean score on these data. River's
clusterers learn a recording in order and then label it. Only k-means is told anything of a
recording: its number of states.
"""

import argparse
import csv
import os
import resource
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from river import cluster
from sklearn.metrics import adjusted_mutual_info_score

import karma_stream
from benchmarks.states_peers import on_windows, timed, warm_up
from karma_stream.sources.simulate import simulate

SETS = ("tssb", "utsa", "skab", "mocap", "actrectut")
TITLES = {
    "karma": "`Segmenter()`",
    "clap": "CLaP",
    "ruptures": "ruptures' KernelCPD, segments clustered",
    "kmeans": "River's KMeans, k given",
    "dbstream": "River's DBSTREAM",
}


def by_karma(x, _=None):
    return karma_stream.Segmenter().fit_predict(x)


def by_river(model, x, window):
    def label(features):
        rows = [dict(enumerate(row)) for row in features.tolist()]
        for row in rows:
            model.learn_one(row)
        return [model.predict_one(row) for row in rows]

    return on_windows(label, x, window)


def by_kmeans(x, k=2, window=512, halflife=0.03, sigma=0.03):
    return by_river(cluster.KMeans(k, halflife=halflife, sigma=sigma, seed=0), x, window)


def by_dbstream(x, _=None, window=512, radius=0.6, fading=0.001, overlap=0.3):
    model = cluster.DBSTREAM(radius, fading_factor=fading, intersection_factor=overlap)
    return by_river(model, x, window)


HERE = {"karma": by_karma, "kmeans": by_kmeans, "dbstream": by_dbstream}


def recordings_of(path):
    arrays = np.load(path)
    names = [key.removesuffix(":values") for key in arrays if key.endswith(":values")]
    return {
        f"{path.stem}-{i}": (arrays[f"{n}:values"].astype(float, order="C"), arrays[f"{n}:states"])
        for i, n in enumerate(names)
    }


def answers_here(method, recordings):
    warm_up(HERE[method])
    return {name: timed(HERE[method], x, len(set(y))) for name, (x, y) in recordings.items()}


def answers_elsewhere(method, recordings, python, folder):
    paths = {name: folder / f"{name}.{method}.npz" for name in recordings}
    if new := [folder / f"{name}.npy" for name, path in paths.items() if not path.exists()]:
        for path in new:
            np.save(path, recordings[path.stem][0])
        script = Path(__file__).with_name("states_peers.py")
        subprocess.run([python, script, method, *new], check=True)
    return {name: tuple(np.load(path).values()) for name, path in paths.items()}


def covering(truth, found):
    """Each true segment's best Jaccard overlap with a found one, weighted by its length."""
    true, own = (np.r_[0, np.flatnonzero(np.diff(y)) + 1, len(y)] for y in (truth, found))
    a, b, c, d = true[:-1, None], true[1:, None], own[:-1], own[1:]
    jaccard = (np.minimum(b, d) - np.maximum(a, c)) / (np.maximum(b, d) - np.minimum(a, c))
    return np.average(jaccard.max(axis=1), weights=np.diff(true))


def cell(recordings, answers):
    pairs = [(y, answers[name][0]) for name, (_, y) in recordings.items()]
    ami = np.mean([adjusted_mutual_info_score(*pair) for pair in pairs])
    covered = np.mean([covering(*pair) for pair in pairs])
    seconds = sum(answers[name][1] for name in recordings)
    return f"{ami:.2f}, {covered:.2f} in {seconds:.{2 if seconds < 10 else 0}f} s"


def show(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def show_published(path, sets):
    with open(path) as file:
        rows = list(csv.DictReader(file))
    for method in dict.fromkeys(row["method"] for row in rows):
        own = {
            r["set"]: f"{r['ami']:0<4}, {r['covering']:0<4}" for r in rows if r["method"] == method
        }
        show(f"{method}, as published", *(own.get(name, "") for name in sets))


def show_scale(samples=10_000_000, segments=100):
    """Three channels, which go through four processes in turn."""
    kinds = [([1.2, -0.75], []), ([0.85], [0.2]), ([-0.55], []), ([-0.2, -0.8], [])]
    rng, x = np.random.default_rng(0), np.empty((samples, 3))
    for i, part in enumerate(np.split(x, segments)):
        part[:] = simulate(*kinds[i % 4], 3, len(part), rng).T
    warm_up(by_karma)
    before, answer, after = peak_megabytes(), timed(by_karma, x), peak_megabytes()
    truth = np.repeat(np.arange(segments) % 4, samples // segments)
    print(f"{samples:,} samples of 3 channels:", cell({"": (x, truth)}, {"": answer}))
    print(f"Peak memory: {after:,.0f} MB, and {before:,.0f} MB before the fit")


def peak_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def compare(options, data, kept):
    sets = {name: recordings_of(data / f"{name}.npz") for name in options.sets}
    recordings = {name: each for own in sets.values() for name, each in own.items()}
    show("AMI, covering and time", *(f"{name} ({len(own)})" for name, own in sets.items()))
    print("|---" * (len(sets) + 1) + "|")
    for method in options.only:
        if method in HERE:
            answers = answers_here(method, recordings)
        elif options.peers:
            answers = answers_elsewhere(method, recordings, options.peers, kept)
        else:
            continue
        show(TITLES[method], *(cell(own, answers) for own in sets.values()))
    show_published(data / "published.csv", sets)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--peers", metavar="PYTHON", help="a Python with claspy and ruptures")
    parser.add_argument("--keep", metavar="FOLDER", help="keep and reuse the answers of those two")
    parser.add_argument("--only", nargs="+", choices=TITLES, default=TITLES)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=SETS)
    parser.add_argument("--scale", action="store_true", help="time ten million samples instead")
    options = parser.parse_args()
    if options.scale:
        show_scale()
        return
    if "KARMA_DATA" not in os.environ:
        print("Skipped: KARMA_DATA does not name the folder of real data sets.")
        return
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        kept = Path(options.keep or scratch)
        kept.mkdir(parents=True, exist_ok=True)
        compare(options, Path(os.environ["KARMA_DATA"]) / "states", kept)


if __name__ == "__main__":
    main()
