"""Each key's present state in the report of a stream."""

import re
from copy import deepcopy

import numpy as np
import pytest

from karma_stream import OnlineKARMA, Window
from karma_stream.report import History, cluster_cards, render
from karma_stream.report.history import snapshot_of
from karma_stream.report.stream_charts import MAX_STATE_ROWS, StreamCharts
from karma_stream.report.time_axis import TimeAxis
from karma_stream.sources.simulate import simulate

SMOOTH, JAGGED = [0.8], [-0.8]


def windows(key, *parts, seed=0):
    """Each part is some coefficients and a number of windows."""
    kinds = [phi for phi, count in parts for _ in range(count)]
    return [Window(simulate(phi, seed=seed + at)[0], key) for at, phi in enumerate(kinds)]


@pytest.fixture(scope="module")
def ready():
    """A learner, and the ids of its smooth and its jagged cluster."""
    learner = OnlineKARMA(2, (1, 0, 0), seed=0)
    learner.learn_many(windows("old", (SMOOTH, 110), (JAGGED, 110), seed=1000))
    return learner, *sorted(learner.models, key=lambda each: -learner.models[each].phi[0])


def drawn(history, name):
    """The stretches of each row of a map, as the first window, the end and the cluster."""
    record = snapshot_of(history)
    charts = StreamCharts(record, TimeAxis(record).axis())
    chart = getattr(charts, name)(cluster_cards.homes(record))
    rows = {text: [] for _, text in chart.y.ticks}
    for blocks in chart.blocks:
        for left, right, top, _ in blocks.edges:
            rows[chart.y.ticks[int(top)][1]].append((left, right, int(blocks.label.split()[1])))
    return {key: sorted(stretches) for key, stretches in rows.items()}


def cells(history, key):
    """The cluster and the state in the table of keys."""
    return re.search(rf"<td>{key}<td>(\d*)<td>(\d*)<td>", render(history)).groups()


def test_a_state_ignores_one_odd_window_and_follows_a_change(ready):
    learner, smooth, jagged = deepcopy(ready)
    history = History()
    history.process(learner, windows("a", (SMOOTH, 20), (JAGGED, 1), (SMOOTH, 19), (JAGGED, 2)))
    assert drawn(history, "states") == {"a": [(0, 41, smooth), (41, 42, jagged)]}
    assert len(drawn(history, "membership")["a"]) == 4
    assert cells(history, "a") == (str(smooth), str(jagged))


def test_a_state_from_before_the_history_lasts_through_a_long_stream(ready):
    learner, smooth, jagged = deepcopy(ready)
    history = History()
    history.process(learner, windows("old", (JAGGED, 400)))
    assert cells(history, "old") == (str(jagged), str(jagged))
    history.process(learner, windows("old", (SMOOTH, 400)))
    assert drawn(history, "states") == {"old": [(0, 400, jagged), (400, 800, smooth)]}


def test_keys_that_changed_are_drawn_first(ready):
    learner, *_ = deepcopy(ready)
    keys = [windows(f"k{n}", (SMOOTH, 12), seed=20 * n) for n in range(30)]
    keys.append(windows("z", (SMOOTH, 6), (JAGGED, 6)))
    history = History()
    history.process(learner, list(np.array(keys, object).T.ravel()))
    rows = drawn(history, "states")
    assert len(rows) == MAX_STATE_ROWS and len(rows["z"]) == 2
    assert "These are 16 of 31 keys" in render(history)
