"""What is remembered of a flood of alerts, and how the report and the look-ups show it."""

import numpy as np

from karma_stream import Watcher
from karma_stream.alerts.alert import Alert
from karma_stream.alerts.alert_log import AlertLog
from karma_stream.live import lookups
from karma_stream.live.view import LiveView
from karma_stream.pipeline.learner import model_of
from karma_stream.report import History, render
from tests.watch.streams import frame, steady


def level(name, severity):
    return Alert(name, "level", -1, 0, None, f"{name} rose.", {"keys": [name]}, severity)


def ended(alert):
    evidence = {"resolves": alert.id, "resolves_severity": alert.severity}
    return [alert, Alert(f"end of {alert.id}", "resolved", -1, 0, None, "", evidence, "info")]


def flood(severity):
    return [each for n in range(2000) for each in ended(level(f"{severity}-{n}", severity))]


def test_info_pushes_out_no_page_nor_its_end_and_nothing_pushes_out_an_open_alert():
    log, still, page = AlertLog(), level("still", "info"), ended(level("page", "warning"))
    for alert in [still, *page, *flood("info")]:
        log.add(alert)
    assert log.entries[:3] == [(1, still), (2, page[0]), (3, page[1])]
    for alert in flood("warning"):
        log.add(alert)
    assert log.entries[0] == (1, still) and log.open == {"still": "info"}
    assert log.severities == {"warning": 2001, "info": 6002}
    assert log.entries[-1][0] == log.counts.total() == 8003 and len(log.entries) < 2000


def test_the_report_keeps_an_open_page_through_thousands_of_later_ones():
    history = History()
    history.record(alerts=[level("oldest", "warning"), *flood("critical")])
    assert "oldest rose." in render(history)


def test_look_ups_list_open_alerts_worst_first(rng):
    values = steady(rng, 805, 4) * np.array([1, 1, 1, 0]) + np.array([0, 0, 0, 1000])
    values[700:, 0] += 80
    values[780:, 1] += 4
    values[760:, 3] += 1
    values[792:, 2] -= 80
    watcher = Watcher()
    view = LiveView(model_of(watcher.learner).engine)
    watcher.learn_many(frame(values))
    view.report.record(alerts=watcher.pop_alerts())
    severities = [each["severity"] for each in lookups.alerts(view)["open"]]
    assert severities == ["critical", "critical", "warning", "info"]
