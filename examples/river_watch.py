"""Watch a few servers with River: each sample gets a score, and each event one alert.

Part way through, web-2 gets busy for an hour, and later its memory reading sticks.
"""

import numpy as np
from river import anomaly

from karma_stream import Watcher

START = 1_767_225_600


def samples(minutes=3000, hosts=6):
    rng = np.random.default_rng(0)
    for minute in range(minutes):
        for host in range(hosts):
            busy = host == 2 and 2000 <= minute < 2060
            stuck = host == 2 and minute >= 2800
            cpu, memory = rng.normal([20 + 65 * busy, 40 + 10 * busy], [2, 0.5])
            for metric, value in (("cpu", cpu), ("memory", 40.0 if stuck else memory)):
                yield {"key": f"web-{host}/{metric}", "time": START + 60 * minute, "value": value}


watcher, unusual = Watcher(), 0
model = anomaly.ThresholdFilter(watcher, threshold=1)

for sample in samples():
    unusual += model.classify(model.score_one(sample))
    watcher.learn_one(sample)  # the filter would keep unusual samples from it
    for alert in watcher.pop_alerts():
        print(f"{alert.kind} ({alert.severity}): {alert.message}")

print(f"{unusual} samples were unusual.", watcher.status("web-2/memory"))
