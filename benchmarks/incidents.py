"""Score the watcher and three usual detectors on labelled real incidents, and on worn bearings.

KARMA_DATA=FOLDER python -m benchmarks.incidents [--messages]
"""

import os
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from river import anomaly, drift, preprocessing

from karma_stream import OnlineKARMA, Watcher
from tests.watch.labelled import bearings, f1, load, nab_score, paged_rows
from tests.watch.streams import pages

# A peer pages again only after this many samples below its threshold, as a fair pager would.
QUIET = 30


def first_of_runs(flags):
    rows = np.flatnonzero(flags)
    return rows[np.diff(rows, prepend=-QUIET - 1) > QUIET]


def rolling_z(values):
    for length in (100, 1000):
        past = pd.DataFrame(values).rolling(length, min_periods=50)
        score = np.abs(values - past.mean().shift()) / past.std().shift().replace(0, np.nan)
        for bar in (3, 4, 5, 6, 8, 12, 16, 24, 32, 64):
            yield first_of_runs(score.max(axis=1) > bar)


def adwin(values):
    scaled = (values - values[:400].mean(axis=0)) / (values[:400].std(axis=0) + 1e-3)
    for delta in (2e-3, 1e-6, 1e-12):
        flags = np.zeros(len(values), bool)
        for column in scaled.T.tolist():
            detector = drift.ADWIN(delta)
            for at, value in enumerate(column):
                detector.update(value)
                flags[at] |= detector.drift_detected
        yield first_of_runs(flags)


def half_space_trees(values):
    model, scores = preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=0), []
    for sample in map(dict, map(enumerate, values.tolist())):
        scores.append(model.score_one(sample))
        model.learn_one(sample)
    for bar in (0.6, 0.7, 0.8, 0.9, 0.95, 0.97, 0.98, 0.99, 0.995, 0.998):
        yield first_of_runs(np.array(scores) > bar)


def cell(name, sources, rows):
    score, caught, false = f1(sources, rows)
    figure = nab_score(sources, rows) / 100 if name == "nab" else score
    return figure, f"{100 * figure:.0f}" if name == "nab" else f"{figure:.2f}", caught, false


def best_cell(name, sources, peer):
    settings = zip(*(peer(source.values) for source in sources.values()), strict=True)
    return max(cell(name, sources, dict(zip(sources, rows, strict=True))) for rows in settings)


def show(label, cells):
    text = " | ".join(f"{figure} ({caught}, {false})" for _, figure, caught, false in cells)
    print(f"| {label} | {text} |", flush=True)


def wear(folder):
    print("\n| Bearing | Twice as loud at | Pages for amplitude up to then | Other pages |")
    print("|---|---:|---|---:|")
    for name, windows, doubled in bearings(folder):
        model = OnlineKARMA()
        model.process(windows)
        raised = [alert for alert in pages(model.pop_alerts()) if alert.time <= doubled + 5]
        times = [str(alert.time) for alert in raised if alert.kind == "amplitude"]
        print(f"| {name} | {doubled} | {', '.join(times) or 'none'} | {len(raised) - len(times)} |")


def main():
    if "KARMA_DATA" not in os.environ:
        print("Skipped: KARMA_DATA does not name the folder of real data sets.")
        return
    folder = Path(os.environ["KARMA_DATA"])
    sets = {name: load(folder, name) for name in ("asd", "smd", "skab", "nab", "cloud")}
    print("| Detector | ASD, F1 | SMD, F1 | SKAB, F1 | NAB score | Cloud, F1 |")
    print("|---" * 6 + "|")
    on_page = print if "--messages" in sys.argv else None
    watchers = {f"Watcher, {s}": partial(Watcher, sensitivity=s) for s in (0.5, 0.7, 1, 1.4, 2)}
    for label, make in watchers.items():
        rows = {name: paged_rows(name, sources, make, on_page) for name, sources in sets.items()}
        show(label, [cell(name, sources, rows[name]) for name, sources in sets.items()])
    for peer in (rolling_z, half_space_trees, adwin):
        show(peer.__name__, [best_cell(name, sources, peer) for name, sources in sets.items()])
    wear(folder)


if __name__ == "__main__":
    main()
