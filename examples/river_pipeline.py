"""Watch a small fleet with River: samples in, one at a time; alerts out.

Twelve motors report vibration. Part way through, motor-3 and motor-4 develop a rattle.
"""

import numpy as np
from river import compose

from karma_stream import OnlineKARMA, Windower

HUM, RUMBLE, RATTLE = (1.2, -0.7), (0.8, 0.0), (-0.9, -0.6)


def samples(seconds=12_000, motors=12):
    rng, last, before = np.random.default_rng(0), np.zeros(motors), np.zeros(motors)
    phi = np.array([HUM, RUMBLE] * (motors // 2))
    for time in range(seconds):
        if time == 8000:
            phi[[3, 4]] = RATTLE
        last, before = phi[:, 0] * last + phi[:, 1] * before + rng.standard_normal(motors), last
        for motor, value in enumerate(last):
            yield {"key": f"motor-{motor}", "time": time, "value": value}


def clip_spikes(x):
    """Steps of a pipeline see whole windows. Key and time travel inside x."""
    low, high = np.percentile(x["series"], [0.5, 99.5])
    return {**x, "series": np.clip(x["series"], low, high)}


windower, model = Windower(size=100), OnlineKARMA()
pipeline = compose.FuncTransformer(clip_spikes) | model

for sample in samples():
    for window in windower.push(sample):
        pipeline.learn_one(window)
        for alert in model.pop_alerts():
            print(f"{alert.kind} at time {alert.time:.0f}: {alert.message}")

for cluster, arma in model.models.items():
    print(f"cluster {cluster}: {arma}")
