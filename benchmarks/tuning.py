"""Show what each tuned number of the detector does, and how well a tuning carries to other data.

KARMA_DATA=FOLDER python -m benchmarks.tuning remove|leave-out

Only the detector and the pager run, without clusters.
"""

from benchmarks import knobs  # isort: skip

import os
import sys
from pathlib import Path

import numpy as np

from karma_stream.alerts.pager import Pager
from karma_stream.alerts.policy import Policy
from karma_stream.detect.sample_detector import SampleDetector
from karma_stream.pipeline.sample_input import many
from tests.alerts.test_pager import NO_CLUSTERS
from tests.watch import streams
from tests.watch.changes import AT, CHANGES, changed
from tests.watch.labelled import f1, frames_of, load, rows_of

SETS = ("asd", "smd", "skab", "nab", "cloud")
# Random tunings: how many, the standard deviation of each number's logarithm, and how many of the
# best are averaged.
TRIALS, SPREAD, BEST = 120, 0.35, 12


def paged(samples):
    pager, policy = Pager(), Policy(10, ())
    for _, detection in SampleDetector(1000).scan(samples):
        pager.take_detection(detection, detection.clock, NO_CLUSTERS, policy)
    return streams.pages(pager.pop())


class Trials:
    """The labelled sets and some simulated fleets, ready to be scanned again and again."""

    def __init__(self, folder):
        self.sources = {name: load(folder, name) for name in SETS}
        self.real = {name: [*map(many, frames_of(name, self.sources[name]))] for name in SETS}
        rng, days = np.random.default_rng(0), 28 * streams.DAY
        self.calm = [many(streams.frame(make(rng, days, 18))) for make in streams.CALM]
        self.changes = [
            (CHANGES[name][0], many(changed(rng, name, key, 6)[0]))
            for name in CHANGES
            for key in range(3)
        ]

    def score(self, name):
        alerts = [alert for samples in self.real[name] for alert in paged(samples)]
        return f1(self.sources[name], rows_of(self.sources[name], alerts))[0]

    def simulated(self):
        """Pages of calm fleets after their first week, and changes that are one right page."""
        start = streams.START.timestamp()
        late = (a for samples in self.calm for a in paged(samples) if a.time > start + 8 * 86_400)
        right = sum(
            [alert.kind for alert in paged(samples) if alert.time >= start + 300 * AT] == [kind]
            for kind, samples in self.changes
        )
        return sum(1 for _ in late), right


def remove(trials):
    """Each number is taken away by making it tiny or huge, whichever does less harm."""

    def row(settings):
        knobs.use(settings)
        return [*map(trials.score, SETS), *trials.simulated()]

    def show(label, cells):
        print(f"| {label} | {' | '.join(f'{cell:.2g}' for cell in cells)} |", flush=True)

    print(f"| Number | {' | '.join(SETS)} | Calm pages | Right of {len(trials.changes)} |")
    show("None", row({}))
    for name in knobs.PLACES:
        rows = [row({name: value}) for value in (1e-9, 1e9)]
        show(name, max(rows, key=lambda cells: sum(cells[:-2]) + (cells[-1] - cells[-2]) / 100))


def leave_out(trials):
    """For each set, the numbers are chosen by the scores of the other four."""
    names, logs = list(knobs.DEFAULTS), np.log(list(knobs.DEFAULTS.values()))
    tunings = np.random.default_rng(0).normal(logs, SPREAD, (TRIALS, len(names)))

    def scores(tuning, sets):
        knobs.use(dict(zip(names, np.exp(tuning).tolist(), strict=True)))
        return [*map(trials.score, sets)]

    table = np.array([scores(tuning, SETS) for tuning in tunings])
    print("| Set | As released | Chosen on the other four | Median of the random tunings |")
    for at, name in enumerate(SETS):
        best = np.delete(table, at, axis=1).mean(axis=1).argsort()[-BEST:]
        cells = *scores(logs, [name]), *scores(tunings[best].mean(axis=0), [name])
        print(f"| {name} | {cells[0]:.2f} | {cells[1]:.2f} | {np.median(table[:, at]):.2f} |")


def main():
    if "KARMA_DATA" not in os.environ:
        print("Skipped: KARMA_DATA does not name the folder of real data sets.")
        return
    task = {"remove": remove, "leave-out": leave_out}[sys.argv[1]]
    task(Trials(Path(os.environ["KARMA_DATA"])))


if __name__ == "__main__":
    main()
