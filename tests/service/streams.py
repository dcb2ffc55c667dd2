"""Input for the service's tests, and what the learner makes of it without any Kafka."""

import json
from itertools import product

from karma_stream.pipeline.learner import OnlineKARMA
from karma_stream.sources.simulate import fleet

OPTIONS = ["--clusters", 3, "--order", "2,0,1"]
SMALL = ["--clusters", 1, "--order", "1,0,0", "--warmup", 2]
FIRST_TIME = 1_700_000_000


def noise(rng, count, key):
    """Messages of whole windows."""
    return [(key, {"series": row.tolist()}) for row in rng.normal(size=(count, 40)).round(3)]


def hosts(rng, minutes, high, rise=50):
    """Samples of two metrics for each host. `high` gives the minutes at which its CPU is high."""
    messages = []
    for minute, host, metric in product(minutes, high, ("cpu", "mem")):
        value = rng.normal(20) + rise * (metric == "cpu" and minute in high[host])
        sample = {"key": f"{host}/{metric}", "time": FIRST_TIME + 60 * minute, "value": value}
        messages.append((host, sample))
    return messages


def fleet_windows(rounds=120, length=100):
    windows = list(fleet(rounds, length))
    for window in windows:
        window.series, window.interval = window.series.round(4), None
    return windows


def as_windows(windows):
    return [(w.key, {"key": w.key, "time": w.time, "series": w.series.tolist()}) for w in windows]


def as_samples(windows):
    """Send each window's second half only after the next window's first, so that some window is
    always unfinished. Windows still finish in their order."""
    halves = []
    for w in windows:
        first = w.time - len(w.series) + 1
        samples = [(w.key, {"time": first + i, "value": v}) for i, v in enumerate(w.series)]
        halves.append((samples[: len(samples) // 2], samples[len(samples) // 2 :]))
    messages, waiting = [], []
    for first_half, second_half in halves:
        same_key = waiting and waiting[0][0] == first_half[0][0]
        messages += waiting + first_half if same_key else first_half + waiting
        waiting = second_half
    return messages + waiting


def offline(windows, **settings):
    """Return the clusters and alerts of one uninterrupted call."""
    learner = OnlineKARMA(**{"n_clusters": 3, "order": (2, 0, 1), "seed": 0} | settings)
    clusters = [each.cluster for each in learner.process(windows).assignments]
    return clusters, [json.loads(json.dumps(each.to_dict())) for each in learner.pop_alerts()]


def without_envelope(alerts):
    return [{k: v for k, v in alert.items() if k not in ("version", "group")} for alert in alerts]
