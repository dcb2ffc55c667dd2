"""Keys that come as whole windows."""

import numpy as np
import pytest

from karma_stream import OnlineKARMA, Window
from tests.watch.streams import pages, steady


def fleet(rng, turns, change, keys=6):
    """`change(series, turn)` is applied to pump-1."""
    return [
        Window(change(series, turn) if key == 1 else series, f"pump-{key}", turn)
        for turn in range(turns)
        for key, series in enumerate(steady(rng, 200, keys).T)
        if key != 1 or change(series, turn) is not None
    ]


def alerts_of(windows, **settings):
    model = OnlineKARMA(n_clusters=3, order=(2, 0, 0), **settings)
    model.process(windows)
    return model.pop_alerts()


CHANGES = {
    "amplitude": lambda x: 50 + 2 * (x - 50),
    "level": lambda x: x + 4,
    "flatline": lambda x: np.full_like(x, 7),
    "silence": lambda x: None,
}


@pytest.mark.parametrize("kind", CHANGES)
def test_a_change_is_one_page_and_is_resolved(rng, kind):
    windows = fleet(rng, 100, lambda x, turn: CHANGES[kind](x) if 60 <= turn < 85 else x)
    page, end = (alert for alert in alerts_of(windows) if "sources" in alert.evidence)
    assert (page.kind, page.evidence["keys"], page.evidence["peers"]) == (kind, ["pump-1"], 5)
    assert page.evidence["peers_moved"] == 0
    assert page.severity != "info" and page.time <= (75 if kind == "silence" else 63)
    assert end.evidence["resolves"] == page.id and 85 < end.time < 92
    assert not any("sources" in alert.evidence for alert in alerts_of(windows, watch=False))


def test_it_does_not_wait_for_the_warm_up_and_one_odd_window_is_no_news(rng):
    windows = fleet(rng, 30, lambda x, turn: CHANGES["amplitude"](x) if turn in (19, 26, 27) else x)
    assert [(alert.time, alert.cluster) for alert in pages(alerts_of(windows))] == [(28, -1)]


def test_a_failure_pages_after_its_wear_has_used_up_the_budget(rng):
    gains = np.r_[np.ones(120), np.repeat([2.2, 5, 12], 20)]
    windows = fleet(rng, len(gains), lambda x, turn: 50 + gains[turn] * (x - 50))
    assert [alert.time // 20 for alert in pages(alerts_of(windows, pages_per_day=1))] == [6, 7, 8]


def test_wear_too_slow_to_be_unusual_pages_by_the_time_that_it_doubles(rng):
    gains = np.exp(np.log(2.2) * np.arange(2000) / 2000) * rng.lognormal(0, 0.1, 2000)
    windows = [Window(gain * rng.standard_normal(64), "a", at) for at, gain in enumerate(gains)]
    raised = [page for page in pages(alerts_of(windows)) if page.kind == "amplitude"]
    growth = [page.evidence["value_after"] / page.evidence["value_before"] for page in raised]
    assert len(raised) <= 5 and max(growth) > 1.8


def test_chunking_and_restarts_change_no_alert(rng):
    windows = fleet(rng, 120, lambda x, turn: x + 9 * (turn % 40 > 30))
    model, alerts = OnlineKARMA(n_clusters=3, order=(2, 0, 0)), []
    for at, window in enumerate(windows):
        model.learn_one(window)
        if at % 97 == 0:
            model = OnlineKARMA.from_bytes(model.to_bytes())
            alerts += model.pop_alerts()
    assert alerts + model.pop_alerts() == alerts_of(windows) != []


def test_housekeeping_is_info(rng):
    model = OnlineKARMA(n_clusters=6, order=(2, 0, 0))
    model.process(fleet(rng, 250, lambda x, _: x))
    assert {(alert.kind, alert.severity) for alert in model.pop_alerts()} == {("merged", "info")}
