"""Made-up learner output, for sizes and corners that a real run would be slow to reach."""

import numpy as np
import pandas as pd

from karma_stream import Segmenter
from karma_stream.alerts.alert import Alert
from karma_stream.arma.model import ARMA
from karma_stream.online.records import Assignment, ClusterStatus, Outcome
from karma_stream.report import History
from karma_stream.report.state_figures import state_figures
from karma_stream.report.state_page import render_states
from karma_stream.sources.simulate import simulate
from karma_stream.windows.window import Window

START = 1_735_689_600.0
SERIES = simulate([0.6], seed=0)[0]
HOSTILE = [
    "<script>document.title='run'</script>",
    '"><img src=x onerror=alert(1)>',
    "$x$",
    r"$\frac{$",
    "=1+1",
    "{{ 7*7 }}",
    "</style></title></svg>",
]


def model(cluster):
    """A model that oscillates, faster for a higher id."""
    return ARMA([1.8 * np.cos(0.3 + 0.08 * (cluster % 32)), -0.81])


def status(cluster, score_shift=1.0):
    return ClusterStatus(cluster, model(cluster), 100, 0, 0.5, 1050, 1000, 0.5, 5, score_shift, 10)


def alert(kind, index, cluster=0, time=None, message="Something changed.", **evidence):
    return Alert(f"{kind}-{index}", kind, cluster, index, time, message, evidence)


def feed(history, keys, clusters, start=0, scores=None, times=None, **more):
    """Record a window for each key."""
    scores = [0.0] * len(keys) if scores is None else scores
    times = [None] * len(keys) if times is None else times
    windows = [Window(SERIES, key, time) for key, time in zip(keys, times, strict=True)]
    assignments = [
        Assignment(start + at, window.key, window.time, cluster, score > 4, score, 0.0, 1.0)
        for at, (window, cluster, score) in enumerate(zip(windows, clusters, scores, strict=True))
    ]
    history.record(windows, Outcome(assignments, []), **more)


def every_kind(index, cluster, keys, time=None):
    """One alert of each kind."""
    other = (cluster + 1) % 32
    before, after = ({"phi": model(c).phi.tolist(), "theta": []} for c in (cluster, other))
    change = {"before": before, "after": after, "onset": max(index - 40, 0), "keys": keys}
    test = {"trigger": "score", "statistic": 12.0, "threshold": 10.0}
    move = {"from_cluster": cluster, "to_cluster": other}
    mix = {"shares_before": {"0": 0.7, "1": 0.3}, "shares_after": {"0": 0.4, "1": 0.6}}
    message = f"Look at {', '.join(keys)}."
    return [
        alert("drift", index, cluster, time, message, **change, **test),
        alert("new_cluster", index, other, time, message, **change, parent=cluster),
        alert("mix_shift", index, cluster, time, message, **mix, keys=keys),
        alert("switch", index, other, time, message, **move, keys=keys[:1]),
        alert("merged", index, other, time, message, **move),
        alert("retired", index, cluster, time, message),
    ]


def hostile():
    """A history with markup wherever a user's text can get in."""
    history = History()
    keys = HOSTILE * 40
    scores = [5.0 + at for at in range(6)] + [0.0] * (len(keys) - 6)
    feed(
        history,
        keys,
        [at % len(HOSTILE) % 2 for at in range(len(keys))],
        scores=scores,
        alerts=every_kind(200, 0, HOSTILE, HOSTILE[0]),
        status=[status(0), status(1)],
    )
    history.set_aside(HOSTILE[0], unit=HOSTILE[1], example=HOSTILE[6])
    return history


def huge(n_windows=1_000_000, n_keys=100_000, step=2_000):
    """Thirty-two clusters, long keys that need escaping, and six alerts at each step."""
    rng, history = np.random.default_rng(0), History()
    names = [f"eu-west-1/rack-{n % 97}/host-{n}/cpu{{mode='user'}}&more" for n in range(n_keys)]
    for start in range(0, n_windows, step):
        numbers = np.arange(start, start + step)
        keys = [names[n] for n in (numbers % n_keys).tolist()]
        time = START + start + step - 1
        feed(
            history,
            keys,
            (numbers % n_keys % 32).tolist(),
            start,
            rng.normal(size=step).tolist(),
            (START + numbers).tolist(),
            alerts=every_kind(start + step - 1, int(rng.integers(32)), keys[:20], time),
            status=[status(cluster, rng.uniform(0, 6)) for cluster in range(32)],
        )
    return history


def visits(rng, *parts):
    """A machine's recording. Each part is a state, which is its level of power, and a length."""
    power = np.concatenate([np.full(length, (4.0, 80.0, 40.0)[state]) for state, length in parts])
    noise = rng.standard_normal((3, len(power)))
    return pd.DataFrame({"power": power + noise[0], "x": noise[1], "y": noise[2]})


def states_page(frames, title="", **settings):
    """The report of `segment` on some recordings, by name."""
    found = Segmenter(**settings).fit(frames)
    states = state_figures(found.labels_, found.models_, None)
    return render_states(frames, found.labels_, found.models_, states, title, [title])
