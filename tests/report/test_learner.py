"""The report of a real learner."""

from karma_stream.pipeline.learner import OnlineKARMA
from karma_stream.report import History, render
from karma_stream.report.history import snapshot_of
from karma_stream.sources.simulate import fleet
from karma_stream.windows.window import Window


def test_recording_changes_no_result():
    windows = list(fleet())
    windows[700:700] = windows[30:30] = [Window([1.0] * 200, "stuck")]
    plain, watched = (OnlineKARMA(3, (2, 0, 1), seed=0) for _ in range(2))
    outcome, alerts = History().process(watched, windows)
    assert outcome == plain.process(windows) and len(outcome.rejections) == 2
    assert alerts == plain.pop_alerts() and alerts


def test_input_that_ends_in_warm_up_is_not_called_calm():
    history, learner = History(), OnlineKARMA(3, (2, 0, 1), seed=0)
    history.process(learner, list(fleet(rounds=2)))
    assert "Still warming up" in render(history)
    outcome, _ = history.flush(learner)
    page = render(history)
    assert len(outcome.assignments) == 60
    assert page.count('aria-label="A typical window"') == 3
    assert "Too few windows so far to watch for drift in cluster 0, cluster 1, cluster 2" in page


def test_a_restored_learner_starts_a_history_part_way():
    windows, first = list(fleet()), OnlineKARMA(3, (2, 0, 1), seed=0)
    first.process(windows[:1000])
    history = History()
    _, alerts = history.process(OnlineKARMA.from_bytes(first.to_bytes()), windows[1000:])
    record = snapshot_of(history)
    drift = next(each for each in alerts if each.kind == "drift")
    position = record.events.by_kind["drift"][0].position
    assert position == drift.index - 1000
    levels = record.timeline.levels[record.timeline.column(position)]
    assert levels[record.clusters[drift.cluster].slot].max() >= 1
