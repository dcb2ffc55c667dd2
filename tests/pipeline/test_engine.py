"""The order in which the engine takes windows and detections."""

import pytest

from karma_stream import OnlineKARMA, Watcher
from karma_stream.report import History
from tests.watch.streams import frame, steady
from tests.watch.test_watcher import long_form


@pytest.mark.parametrize("way", ["many", "singly", "recorded"])
@pytest.mark.parametrize(("jump", "windows_before"), [(315, 9), (316, 9), (317, 10)])
def test_a_detection_comes_before_the_window_that_its_sample_ends(rng, way, jump, windows_before):
    """A jump is reported three samples on, and the tenth window ends with sample 319."""
    values, watcher = steady(rng, 400, 1), Watcher(OnlineKARMA(warmup=4, batch_size=2), 32)
    values[jump:] += 50
    table, alerts = frame(values), []
    if way == "many":
        watcher.learn_many(table)
    elif way == "recorded":
        alerts = History().process(watcher, table)[1]
    else:
        for sample in long_form(table).to_dict("records"):
            watcher.learn_one(sample)
    (alert,) = [each for each in alerts + watcher.pop_alerts() if each.kind == "level"]
    assert (alert.time, alert.index) == (table.index[jump + 3], windows_before - 1)
