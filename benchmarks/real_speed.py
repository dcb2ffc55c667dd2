"""Speed on real server metrics with default settings, against peers timed in turn with it.

KARMA_DATA=FOLDER OMP_NUM_THREADS=1 python -m benchmarks.real_speed
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from river import anomaly, drift

from benchmarks.online_speed import assign_with_scipy
from benchmarks.timing import in_turn
from karma_stream import OnlineKARMA, Watcher
from tests.watch.labelled import load

# Seconds between samples, and the samples in a window.
SETS = {"asd": (300, 96), "smd": (60, 256)}
WARM, ROWS_A_CALL, START = 1000, 2000, 1_767_571_200
# With these the clusters only learn and keep their statistics: no search, refit or alert on them.
BARE = {"spawn": False, "refit_every": None}
BARE["thresholds"] = dict.fromkeys(["score", "ljung_box", "mix_shift", "switch", "outlier"], 1e9)


def fleet(folder, name):
    """The rows that all of a set's sources have, with a key a column."""
    (step, length), sources = SETS[name], load(folder, name)
    rows = min(len(source.values) for source in sources.values()) // length * length
    index = pd.to_datetime(START + step * np.arange(rows), unit="s", utc=True).rename("time")
    frames = [
        pd.DataFrame(source.values[-rows:], index).add_prefix(f"{label}/m")
        for label, source in sources.items()
    ]
    return pd.concat(frames, axis=1).copy()


def windows_of(frame, length):
    """Those that vary, in time order, and their keys."""
    width = frame.shape[1]
    rows = frame.to_numpy().reshape(-1, length, width).transpose(0, 2, 1).reshape(-1, length)
    usable = np.flatnonzero(rows.std(axis=1) > 1e-9)
    return rows[usable], frame.columns[usable % width].tolist()


def row(what, ours, peer, peer_name, count, unit):
    each = f"{1e6 * ours / count:.3g} µs a {unit}"
    print(f"| {what} | {each} | {peer_name}, {1e6 * peer / count:.3g} | {peer / ours:.2f}x |")


def clusters(name, windows, keys, **settings):
    warm = OnlineKARMA(**settings)
    warm.learn_many(windows[:WARM], keys[:WARM])
    state, windows, keys = warm.to_bytes(), windows[WARM:], keys[WARM:]
    ours, peer = in_turn(
        lambda: OnlineKARMA.from_bytes(state).learn_many(windows, keys),
        partial(assign_with_scipy, windows, warm.models.values()),
    )
    what = f"`learn_many`, {name.upper()}: {len(warm.models)} of {warm.status()[0].model.order}"
    what += ", no searches" * bool(settings) + ", no watch" * (not warm.watch)
    row(what, ours, peer, "scipy's assignment", len(windows), "window")


def widened(frame, times, rows):
    """A fleet of so many times the keys, made of different stretches of the same rows."""
    starts, index = np.linspace(0, len(frame) - rows, times).astype(int), frame.index[:rows]
    parts = (frame[at : at + rows].set_axis(index).add_prefix(f"{at}-") for at in starts)
    return pd.concat(parts, axis=1).copy()


def watch(frame, rows=ROWS_A_CALL):
    watcher = Watcher()
    for start in range(0, len(frame), rows):
        watcher.learn_many(frame[start : start + rows])
        watcher.pop_alerts()


def samples(name, frame, rows=ROWS_A_CALL):
    columns = frame.to_numpy().T.tolist()
    ours, peer = in_turn(
        partial(watch, frame, rows),
        lambda: [[*map(drift.ADWIN().update, column)] for column in columns],
        rounds=3,
    )
    what = f"`Watcher.learn_many`, {name.upper()}: {rows} by {frame.shape[1]} a call"
    row(what, ours, peer, "ADWIN", frame.size, "sample")


def single_samples(frame):
    stacked = frame[:400].stack()
    given = [{"key": key, "time": at.timestamp(), "value": x} for (at, key), x in stacked.items()]

    def trees():
        model = anomaly.HalfSpaceTrees(seed=0)
        for sample in given:
            model.learn_one({0: sample["value"]})

    ours, peer = in_turn(lambda: [*map(Watcher().learn_one, given)], trees, rounds=3)
    row("`Watcher.learn_one`, SMD", ours, peer, "HalfSpaceTrees", len(given), "sample")


def command(frame, rounds=5):
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(f"{folder}/in.csv", float_format="%.5g")

        def python(*words, threads=1):
            env = os.environ | {"OMP_NUM_THREADS": str(threads)}
            options = {"cwd": folder, "env": env, "check": True, "capture_output": True}
            return partial(subprocess.run, [sys.executable, *words], **options)

        run = "-m", "karma_stream", "run", "in.csv", "--out", "out"
        read = python("-c", "import pandas; pandas.read_csv('in.csv')")
        one, two, peer = in_turn(python(*run), python(*run, threads=2), read, rounds=rounds)
    print(f"\n`run` on SMD, {frame.shape}; pandas starts and reads it in {peer:.2f} s")
    print(f"One core: {one:.1f} s, {one / peer:.1f} times that. Two: {two:.1f} s, {two / peer:.1f}")


def stalls(name, windows, keys):
    """Each call's least time over three runs, which leaves out the machine's own pauses."""
    times = np.full(len(keys), np.inf)
    for _ in range(3):
        model = OnlineKARMA()
        for at, (series, key) in enumerate(zip(windows, keys, strict=True)):
            began = time.perf_counter()
            model.learn_one({"series": series, "key": key})
            times[at] = min(times[at], time.perf_counter() - began)
    warm_up, rest = times[model.warmup - 1], times[model.warmup :]
    figures = 1e3 * np.array([*np.quantile(rest, [0.5, 0.999, 1]), warm_up])
    print(f"| {name.upper()} |", " | ".join(f"{ms:.3g}" for ms in figures), "|")


def main():
    if "KARMA_DATA" not in os.environ:
        print("Skipped: KARMA_DATA does not name the folder of real data sets.")
        return
    frames = {name: fleet(Path(os.environ["KARMA_DATA"]), name) for name in SETS}
    windows = {name: windows_of(frames[name], SETS[name][1]) for name in SETS}
    print("| Call | Time | Peer | Speed |\n|---|---:|---|---:|")
    for name in SETS:
        clusters(name, *windows[name])
    clusters("smd", *windows["smd"], **BARE)
    clusters("smd", *windows["smd"], **BARE, watch=False)
    for name in SETS:
        samples(name, frames[name])
    samples("smd", widened(frames["smd"], 10, 1000), rows=1)
    single_samples(frames["smd"])
    print("\n| `learn_one`, ms | Median | 1 in 1,000 | Slowest | End of warm-up |")
    print("|---|---:|---:|---:|---:|")
    for name in SETS:
        stalls(name, *windows[name])
    command(frames["smd"])
    command(widened(frames["smd"], 100, 600), rounds=2)


if __name__ == "__main__":
    main()
