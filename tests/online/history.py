"""The stream behind the saved fixtures. It must never change, as their futures were recorded."""

import gzip
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from karma_stream import Window
from tests.streams import FAST, JITTERY, SLOW, THREE, mix

FIXTURES = Path(__file__).parent / "fixtures"
SETTINGS = {"n_clusters": 3, "order": (2, 0, 0), "refit_every": 1500, "retire_after": 800}
SAVED_AT = 3405


def midstream(version):
    """The model file that a release of this format wrote after `SAVED_AT` windows."""
    return gzip.decompress((FIXTURES / f"midstream-format-{version}.karma.gz").read_bytes())


def stream():
    """A drift before the save; a switch, a birth, a shift of the mix and a drift after it."""
    rng, moved = np.random.default_rng(5), [SLOW, JITTERY, ((0.25, -0.2), ())]
    phases = [
        (THREE, 3000, None),
        (moved, 900, None),
        ([*moved, FAST], 900, None),
        ([*moved, FAST], 900, [0.55, 0.15, 0.15, 0.15]),
        (moved, 2000, None),
    ]
    parts = [mix(rng, processes, count, shares, length=64) for processes, count, shares in phases]
    x, labels = (np.concatenate(each) for each in zip(*parts, strict=True))
    keys = [f"{label}-{i % 5}" for i, label in enumerate(labels)]
    keys[3380:] = [{"0-0": "0-1", "1-0": "0-0"}.get(key, key) for key in keys[3380:]]
    times = [datetime(2025, 1, 1) + timedelta(minutes=i) for i in range(len(x))]
    return list(map(Window, x, keys, times))


def future(model):
    """What a learner that was saved at `SAVED_AT` makes of the rest of the stream."""
    assignments = model.process(stream()[SAVED_AT:]).assignments
    return {
        "labels": "".join(chr((65 if a.outlier else 97) + a.cluster) for a in assignments),
        "alerts": [
            [a.id, a.evidence["keys"], a.evidence.get("onset_time")] for a in model.pop_alerts()
        ],
        "phi": [arma.phi.round(6).tolist() for arma in model.models.values()],
    }
