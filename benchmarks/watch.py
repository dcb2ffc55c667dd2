"""Measure the watcher on simulated fleets: false pages, delays, borrowing, speed and memory.

python -m benchmarks.watch [calm] [delays] [borrowing] [growth] [live] [memory]
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.timing import in_turn
from karma_stream import Watcher
from tests.watch import streams
from tests.watch.changes import AT, CHANGES, changed
from tests.watch.streams import DAY, alerts_of, frame, pages, row

RUNS = 5


def calm():
    print("| Stream | Week 1 | Weeks 2 to 6 | The same, as 5 sources |\n|---|---:|---:|---:|")
    for make in streams.CALM:
        counts = []
        for seed in range(RUNS):
            values = make(np.random.default_rng(seed), 42 * DAY, 30)
            apart, joined = (
                np.array([*map(row, pages(alerts_of(frame(values, n))))]) for n in (1, 6)
            )
            counts.append(
                [(apart < 7 * DAY).sum(), *((x >= 7 * DAY).sum() for x in (apart, joined))]
            )
        print(f"| {make.__name__} |", " | ".join(f"{x:.1f}" for x in np.mean(counts, axis=0)), "|")


def delays():
    print("| Change | Median delay | Found | One page, of the right kind |\n|---|---:|---:|---:|")
    for name, (kind, _) in CHANGES.items():
        waits, right = [], 0
        for seed in range(30):
            table, key = changed(np.random.default_rng(seed), name, seed % 3, keys=30)
            own = [a for a in pages(alerts_of(table)) if key in a.evidence["keys"] and row(a) >= AT]
            waits += [row(alert) - AT for alert in own[:1]]
            right += [alert.kind for alert in own] == [kind]
        print(f"| {name} | {np.median(waits):.0f} | {len(waits)} | {right} |")


def borrowing():
    """Thirty keys join thirty like them, one every 100 samples, and half then jump by 12 sd."""
    print("| Stream | False pages, alone | With peers | Jumps paged, alone | With peers |")
    print("|---|---:|---:|---:|---:|")
    for make in (streams.steady, streams.bursty, streams.spiky, streams.office_hours):
        counts = [_new_keys(make, role) for role in ("lone", "host")]
        print(f"| {make.__name__} |", " | ".join(map(str, np.transpose(counts).ravel())), "|")


def _new_keys(make, role):
    false = found = 0
    for seed in range(RUNS):
        values, born = make(np.random.default_rng(seed), 7000, 60), 3000 + 100 * np.arange(30)
        for key, birth in enumerate(born, 30):
            values[birth + 700 :, key] += 12 * values[:, key].std() * (key % 2)
            values[:birth, key] = np.nan
        table = frame(values)
        if role == "lone":  # each is a metric of its own
            table.columns = [f"lone-{key}/{key:02}" for key in range(60)]
        for alert in pages(alerts_of(table, Watcher(pages_per_day=None))):
            for key in (
                int(name[5:-3]) for name in alert.evidence["keys"] if "sources" in alert.evidence
            ):
                age = row(alert) - born[key - 30] if key >= 30 else -1
                false += 0 <= age < 700
                found += key % 2 and 700 <= age < 720
    return false, found


def growth():
    def job(keys=300, rows=3000, metrics=10):
        table = frame(streams.steady(np.random.default_rng(0), rows, keys), metrics=metrics)
        return partial(alerts_of, table)

    cases = {
        "Samples, from 3,000 a key": (job(), job(rows=30_000)),
        "Keys, from 300, in 30 sources": (job(), job(3000, metrics=100)),
        "Keys and sources, from 300 in 30": (job(), job(3000)),
        "Sources, from 30, for 300 keys": (job(), job(metrics=1)),
    }
    print("| Time at ten times the | `Watcher.learn_many` |\n|---|---:|")
    for name, jobs in cases.items():
        small, large = in_turn(*jobs, rounds=2)
        print(f"| {name} | {large / small:.1f}x |")


def live(keys=1500, rows=600):
    """The same fleet as a backlog, and a row a call as it comes from a scrape."""
    table = frame(streams.steady(np.random.default_rng(0), rows, keys), metrics=10)
    wide = [table.iloc[at : at + 1] for at in range(rows)]
    long = [each.melt(var_name="key", ignore_index=False) for each in wide]
    cases = {"All rows in one call": [table], "A wide row a call": wide, "A long row a call": long}

    def feed(frames):
        watcher = Watcher()
        for each in frames:
            watcher.learn_many(each)

    times = in_turn(*(partial(feed, frames) for frames in cases.values()), rounds=3)
    print(f"| {keys:,} keys | Samples a second |\n|---|---:|")
    for name, seconds in zip(cases, times, strict=True):
        print(f"| {name} | {table.size / seconds:,.0f} |")


def resident_megabytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6


def memory(keys=100_000, rows=16):
    rng, watcher = np.random.default_rng(0), Watcher()
    alerts_of(frame(streams.steady(rng, 2000, 30)))
    before, table = resident_megabytes(), frame(np.zeros((rows, keys)), metrics=10)
    for turn in range(64):
        table[:] = rng.standard_normal(table.shape)
        alerts_of(table.shift(turn * rows, freq="300s"), watcher)
        if turn % 16 == 15:
            used = resident_megabytes() - before
            print(
                f"After {(turn + 1) * rows} rounds: {used:.0f} MB, {1e3 * used / keys:.1f} kB a key"
            )


if __name__ == "__main__":
    for part in (calm, delays, borrowing, growth, live, memory):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
