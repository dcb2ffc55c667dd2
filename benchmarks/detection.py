"""Detection delay at an equal rate of false alarms.

    python -m benchmarks.detection

One ARMA(1,1) cluster with windows of 200 samples. Each detector gets the most sensitive of its
settings that gives at most one false alarm in 10,000 windows of an unchanging stream. The peers
are given the true model and noise of known variance; the learner has to estimate its model.
"""

from functools import partial
from itertools import product

import numpy as np
from river.drift import ADWIN, PageHinkley

from karma_stream import OnlineKARMA
from karma_stream.arma import passes
from karma_stream.arma.portmanteau import ljung_box
from karma_stream.windows.preprocessing import Preprocessing
from tests.streams import simulate

PHI, THETA = 0.5, 0.3
QUIET, BUDGET = 200_000, 10_000
BEFORE, AFTER, RUNS = 500, 4000, 31
CHANGES = (0.03, 0.05, 0.1, 0.2)
SPREAD = {"loss": 0.1, "excess": 2.0}


def signals(windows):
    """What the detectors read: the windows, and figures for each under the true model."""
    panel, model = Preprocessing().panel(windows), np.array([[PHI, THETA]])
    labels = np.zeros(panel.size, int)
    r = passes.autocorrelations(panel, labels, model, 1, 20)
    return {
        "windows": windows,
        "q": ljung_box(r, panel.lengths - 1),
        "loss": np.log(passes.losses(panel, model, 1)[:, 0] * panel.scales**2),
        "excess": passes.excess_losses(panel, labels, model, 1),
    }


def learner(stream, every):
    model = OnlineKARMA(1, (1, 0, 1), false_alarm_every=every)
    model.learn_many(stream["windows"])
    return [alert.index for alert in model.pop_alerts()]


def rolling_ljung_box(stream, threshold):
    alarms = [-50]
    for end in np.flatnonzero(np.convolve(stream["q"], np.ones(50), "valid") > threshold) + 49:
        if end >= alarms[-1] + 50:  # it starts afresh after an alarm
            alarms.append(end)
    return alarms[1:]


def river(stream, make, signal):
    detector, alarms, values = make(), [], stream[signal]
    for index, value in enumerate(((values - values[:BEFORE].mean()) / SPREAD[signal]).tolist()):
        detector.update(value)
        if detector.drift_detected:
            alarms.append(index)
    return alarms


def adwin(signal):
    deltas = np.geomspace(0.9, 1e-4, 14)
    return [[partial(river, make=partial(ADWIN, delta=d), signal=signal) for d in deltas]]


def page_hinkley(signal):
    def detector(delta, threshold):
        make = partial(PageHinkley, delta=delta, threshold=threshold, mode="up")
        return partial(river, make=make, signal=signal)

    return [[detector(d, t) for t in np.geomspace(5, 300, 24)] for d in (0.02, 0.1, 0.3)]


# For each detector, one or more ladders of settings, each from the most sensitive down.
DETECTORS = {
    "karma-stream": [[partial(learner, every=e) for e in np.geomspace(500, 20_000, 12)]],
    "Rolling grouped Ljung-Box": [
        [partial(rolling_ljung_box, threshold=t) for t in range(1050, 1300, 4)]
    ],
    "ADWIN on the loss": adwin("loss"),
    "PageHinkley on the loss": page_hinkley("loss"),
    "PageHinkley on our excess loss": page_hinkley("excess"),
}


def tuned(ladder, quiet):
    """The first setting that keeps the budget, by bisection, and its false alarms."""
    low, high = 0, len(ladder) - 1
    while low < high:
        middle = (low + high) // 2
        if len(ladder[middle](quiet)) <= QUIET / BUDGET:
            high = middle
        else:
            low = middle + 1
    return ladder[low], len(ladder[low](quiet))


def delay(alarms):
    return next((index - BEFORE for index in alarms if index >= BEFORE), AFTER)


def main():
    rng = np.random.default_rng(0)
    quiet = signals(simulate(rng, ((PHI,), (THETA,)), QUIET))
    chosen = [(name, *tuned(ladder, quiet)) for name in DETECTORS for ladder in DETECTORS[name]]
    delays = np.empty((len(chosen), len(CHANGES), RUNS))
    for (column, change), run in product(enumerate(CHANGES), range(RUNS)):
        parts = ((PHI, BEFORE), (PHI + change, AFTER))
        stream = signals(np.vstack([simulate(rng, ((phi,), (THETA,)), n) for phi, n in parts]))
        delays[:, column, run] = [delay(detect(stream)) for _, detect, _ in chosen]
    medians = np.median(delays, axis=2)

    print(f"| Detector | False alarms in {QUIET:,} |", " | ".join(map(str, CHANGES)), "|")
    print("|---|" + "---:|" * (len(CHANGES) + 1))
    for name in DETECTORS:
        rows = [row for row, entry in enumerate(chosen) if entry[0] == name]
        cells = [f"{m:,.0f}" if m < AFTER else f"over {AFTER:,}" for m in medians[rows].min(axis=0)]
        print(f"| {name} | {max(chosen[row][2] for row in rows)} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
