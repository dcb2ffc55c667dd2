import threading
import tracemalloc
from collections import Counter

import numpy as np
import pytest

from karma_stream.errors import Rejection
from karma_stream.online.records import Assignment, Outcome
from karma_stream.report import History, cluster_cards, members, render
from karma_stream.report.history import snapshot_of
from karma_stream.report.record import MAX_REASONS
from karma_stream.report.timeline import COLUMNS, EMPTY, OTHER, SLOTS
from karma_stream.windows.window import Window
from tests.report.streams import alert, feed, status


def assigned(index, window, cluster=0, score=0.0):
    return Assignment(index, window.key, window.time, cluster, False, score, 0.0, 1.0)


def clusters_of_keys(record):
    ids = {cluster.slot: cluster.id for cluster in record.clusters.values()}
    home = cluster_cards.homes(record)
    return {key: ids[home[row]] for key, row in record.members.rows.items()}


@pytest.mark.parametrize("chunk", [1, 37, 20_000])
def test_the_record_agrees_with_a_naive_one_however_it_is_chunked(rng, chunk):
    n = 1_500 if chunk == 1 else 20_000
    keys, ids = rng.integers(50, size=n).tolist(), rng.choice([3, 7, 900], size=n).tolist()
    scores, history = rng.normal(size=n).tolist(), History()
    for start in range(0, n, chunk):
        part = slice(start, start + chunk)
        feed(history, keys[part], ids[part], start, scores[part], range(n)[part])
    record = snapshot_of(history)

    width = record.timeline.width
    assert COLUMNS * width / 2 < n <= COLUMNS * width
    counts, cells = np.zeros((COLUMNS, SLOTS), int), np.full((50, COLUMNS), EMPTY)
    for at, (key, cluster) in enumerate(zip(keys, ids, strict=True)):
        counts[at // width, record.clusters[cluster].slot] += 1
        cells[record.members.rows[key], at // width] = record.clusters[cluster].slot
    assert (record.timeline.counts == counts).all()
    assert (record.members.cells[:50] == cells).all()
    assert [time for time in record.timeline.times if time is not None] == [*range(0, n, width)]
    assert [s.assignment.score for s in record.samples.worst] == sorted(scores)[:-7:-1]
    assert all(abs(s.assignment.score) < 0.3 for s in record.samples.typical.values())
    for key, cluster in clusters_of_keys(record).items():
        newest_first = [c for k, c in zip(keys, ids, strict=True) if k == key][:-6:-1]
        assert cluster == Counter(newest_first).most_common(1)[0][0]


def test_a_batch_fit_puts_a_key_where_it_spent_most_of_its_time():
    live, batch = History(), History(batch=True)
    for history in (live, batch):
        feed(history, ["a"] * 20, [0] * 15 + [1] * 5)
    assert clusters_of_keys(snapshot_of(live)) == {"a": 1}
    assert clusters_of_keys(snapshot_of(batch)) == {"a": 0}


@pytest.mark.parametrize("missed", [0, 2])
def test_warm_up_windows_meet_their_late_assignments(missed):
    """`missed` windows were held by a restored learner before the history began."""
    windows = [Window(np.arange(10.0) * (n + 1), f"k{n}") for n in range(6)]
    bad, history = Window(np.zeros(10), "bad"), History()
    history.record([bad, *windows[missed:4]], Outcome([], [Rejection(0, "constant", "flat")]))
    assert "Still warming up" in render(history)
    late = [assigned(n, window, cluster=n) for n, window in enumerate(windows)]
    history.record([windows[4], bad, windows[5]], Outcome(late, [Rejection(1, "constant", "flat")]))

    record = snapshot_of(history)
    drawn = {sample.assignment.key: sample.y[1] for sample in record.samples.typical.values()}
    assert drawn == {f"k{n}": n + 1 for n in range(missed, 6)}
    assert (record.windows, record.waiting) == (6, 0)
    assert record.aside == {("constant", "window"): (2, ("bad: flat",))}


def test_a_spike_survives_the_thinning_of_a_long_window(rng):
    series = rng.normal(size=100_000)
    series[61_234], series[500:900] = 99.0, np.nan
    window, history = Window(series), History()
    history.record([window], Outcome([assigned(0, window, score=9.0)], []))
    series[:] = 0  # the caller may use its buffer again
    (worst,) = snapshot_of(history).samples.worst
    assert len(worst.y) <= 400
    assert (worst.x[worst.y.argmax()], worst.y.max()) == (61_234, 99.0)


def test_alerts_are_placed_right_after_a_restart():
    history = History()
    drift = alert("drift", 5_060, trigger="score", statistic=13.0, threshold=10.0)
    feed(history, ["a"] * 100, [0] * 100, start=5_000, alerts=[drift], status=[status(0)])
    record = snapshot_of(history)
    assert record.events.by_kind["drift"][0].position == 60
    levels = record.timeline.levels[:, record.clusters[0].slot, 0]
    assert levels[[60, 99]] == pytest.approx([1.3, 0.1])
    assert "after 5,000 earlier windows" in render(history)


def test_a_flood_of_one_kind_of_alert_keeps_the_others():
    history = History()
    feed(
        history, ["a"], [0], alerts=[alert("drift", 0), *(alert("switch", 0) for _ in range(2999))]
    )
    record = snapshot_of(history)
    assert record.events.counts == {"drift": 1, "switch": 2999}
    assert len(record.events.by_kind["drift"]) == 1 and len(record.events.all()) <= 1001
    assert 'id="A1"' in render(history)


def test_idle_keys_make_way_and_busy_ones_keep_their_past(monkeypatch):
    monkeypatch.setattr(members, "MAX_KEYS", 100)
    history = History()
    for turn in range(100):
        feed(history, ["busy", *(f"{turn}-{n}" for n in range(9))], [1] + [0] * 9, 10 * turn)
    record = snapshot_of(history)
    assert len(record.members.rows) <= 100 and "99-8" in record.members.rows
    assert record.members.windows[record.members.rows["busy"]] == 100
    assert Counter(clusters_of_keys(record).values())[1] == 1
    assert "from over" in render(history)


def test_clusters_can_come_and_go_for_ever():
    history = History()
    for turn in range(1, 600):
        feed(history, ["old", turn], [0, turn], 2 * turn, status=[status(0), status(turn)])
    record = snapshot_of(history)
    assert [each.id for each in record.clusters.values() if each.live] == [0, 599]
    sizes = record.timeline.counts.sum(axis=0)
    assert sizes[record.clusters[0].slot] == 599 and sizes[record.clusters[599].slot] == 1
    assert sizes[OTHER] == 600 - len(record.clusters)
    assert "other clusters" in render(history)


def test_reasons_are_bounded_and_nothing_goes_uncounted():
    history = History()
    for n in range(500):
        history.set_aside(f"reason {n}", 2, unit="row", example=f"line {n}")
    aside = snapshot_of(history).aside
    assert len(aside) == MAX_REASONS + 1
    assert sum(each.total for each in aside.values()) == 1000


def test_memory_does_not_grow_with_the_stream():
    history, keys, ids = History(), list(range(500)), [0, 1] * 250

    def held_after(turns):
        held = []
        for turn in turns:
            start = 500 * turn
            alerts = [alert("switch", start + n) for n in range(10)]
            feed(history, keys, ids, start, alerts=alerts, status=[status(0), status(1)])
            held.append(tracemalloc.get_traced_memory()[0])
        return max(held)  # the log of alerts is pruned every 50 turns

    tracemalloc.start()
    try:
        early, late = held_after(range(160)), held_after(range(160, 300))
    finally:
        tracemalloc.stop()
    assert late - early < 50_000


def test_one_thread_renders_while_another_records():
    history, done = History(), threading.Event()

    def record():
        start = 0
        while not done.wait(0.001):
            keys, ids = list(range(start, start + 50)), [start % 7] * 50
            feed(history, keys, ids, start, alerts=[alert("drift", start)], status=[status(0)])
            start += 50

    recorder = threading.Thread(target=record)
    recorder.start()
    try:
        for _ in range(10):
            assert render(history).endswith("</html>")
            seen = snapshot_of(history)
            assert seen.windows == seen.timeline.counts.sum() == len(seen.members.rows)
    finally:
        done.set()
        recorder.join()
