"""A stream with everything that the ways into the product once disagreed on."""

import json

import numpy as np

from tests.watch.streams import steady

FIRST = 1_767_571_200
ROWS, WINDOW = 1500, 32
JUMP, SILENCE = 1100, 1300


def dirty(seed=0, timed=True):
    """Samples in time order, under keys that are not in the order of their names."""
    rng = np.random.default_rng(seed)
    values = steady(rng, ROWS, 9).round(3)
    values[:, 8] = rng.poisson(40, ROWS).cumsum()
    values[rng.random(ROWS) < 0.3, 1] = np.nan
    values[rng.random(ROWS) < 0.05, 2] = np.nan
    values[np.arange(ROWS) % 5 > 0, 3] = np.nan  # a slower clock
    values[600:700, 5] = np.nan  # an outage that cuts a window short
    values[JUMP : JUMP + 60, 0] += 25
    values[32 * 30 - 4, 6] += 40  # reported at the sample that ends a window
    values[SILENCE:, 4] = np.nan
    names = [f"host-{k}/cpu" for k in (7, 2, 11, 0, 5, 9, 3, 1, 4)]
    samples = [
        {"key": names[k], "time": FIRST + 60.0 * row, "value": None if x != x else float(x)}
        for (row, k), x in np.ndenumerate(values)
    ]
    if not timed:
        return [{"key": each["key"], "value": each["value"]} for each in samples]
    samples[9000:9000] = samples[9000 - 20 * 9 : 9000]  # a retry
    return samples


def as_lines(samples):
    return "".join(json.dumps(each) + "\n" for each in samples)
