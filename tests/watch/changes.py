"""Things that happen to one key of a steady fleet, with the kind of alert that each deserves."""

import numpy as np

from tests.watch.streams import RHYTHMS, frame, shaped, steady

AT, AFTER = 5000, 2500


def _new_rhythm(values, rng, key):
    first, second = RHYTHMS[key % len(RHYTHMS)]
    rhythm = [(first - 0.25 * np.sign(first), second)]
    return 50 + shaped(rng.standard_normal((len(values), 1)), rhythm)[:, 0]


CHANGES = {
    "rises by 5 sd": ("level", lambda x, *_: x + 5),
    "creeps by 1 sd in 400 samples": ("level", lambda x, *_: x + np.arange(len(x)) / 400),
    "is three times as loud": ("amplitude", lambda x, *_: 50 + 3 * (x - 50)),
    "is half as loud again": ("amplitude", lambda x, *_: 50 + 1.5 * (x - 50)),
    "is a fifth as loud": ("amplitude", lambda x, *_: 50 + (x - 50) / 5),
    "has one sample 15 sd out": ("spike", lambda x, *_: np.r_[x[0] - 15, x[1:]]),
    "has a coefficient move by 0.25": ("dynamics", _new_rhythm),
    "sticks": ("flatline", lambda x, *_: np.full_like(x, x[0])),
    "stops": ("silence", lambda x, *_: np.full_like(x, np.nan)),
}


def changed(rng, name, key, keys):
    """A frame in which one key changes at row `AT`, and that key's name."""
    values = steady(rng, AT + AFTER, keys)
    values[AT:, key] = CHANGES[name][1](values[AT:, key], rng, key)
    table = frame(values)
    return table, table.columns[key]
