"""The values that are kept of each key, and the excerpts that alerts get from them."""

import re
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from karma_stream import OnlineKARMA, Watcher, Window
from karma_stream.report import History, alert_cards, excerpts, plot, render, traces
from karma_stream.report.history import snapshot_of
from karma_stream.report.time_axis import TimeAxis
from tests.service.log import record as record_at
from tests.service.test_watch import group
from tests.watch.streams import DAY, START, alerts_of, frame, office_hours, steady

ONSET, END = 1500, 1600


def watched(table, chunk=None, watcher=None):
    history, watcher = History(), watcher or Watcher(OnlineKARMA(3, (2, 0, 0), warmup=24))
    for start in range(0, len(table), chunk or len(table)):
        history.process(watcher, table[start : start + (chunk or len(table))])
    return history


def told(history, kind):
    """The first page of a kind, as the report tells it, and its excerpt."""
    record = snapshot_of(history)
    event = next(each for each in record.events.by_kind[kind] if each.is_page)
    return alert_cards.change(event, record, TimeAxis(record)), record.events.excerpts[
        event.alert.id
    ]


def row_of(seconds):
    return np.rint((seconds - START.timestamp()) / 300).astype(int)


@pytest.fixture
def rise(rng):
    values = steady(rng, 2400, 12)
    values[ONSET:END, 0] += 30
    return frame(values)


@pytest.mark.parametrize("seed", range(3))
def test_the_rings_agree_with_lists_as_keys_come(seed):
    rng, kept, naive = np.random.default_rng(seed), traces.Traces(2, 640, 5), defaultdict(list)
    for turn in range(60):
        keys = [f"k{n}" for n in rng.permutation(3 * turn + 1)[:40]]
        codes = rng.integers(len(keys), size=rng.integers(200))
        points = np.column_stack(
            [1000.0 * turn + np.arange(len(codes)), rng.normal(size=len(codes))]
        )
        earlier, ahead = kept.add(keys, codes, points), defaultdict(int)
        for code, point, count in zip(codes, points.tolist(), earlier, strict=True):
            assert count == len(naive[keys[code]])
            naive[keys[code]].append(point)
            ahead[keys[code]] += 1
        recent = kept.recent(4)
        for key, values in zip(recent.keys, recent.values, strict=True):
            assert kept.series(key).tolist() == naive[key][-(kept.depth + ahead[key]) :]
            assert values[~np.isnan(values)].tolist() == [value for _, value in naive[key][-4:]]
    assert kept.depth == 5


def test_idle_keys_make_way(monkeypatch):
    monkeypatch.setattr(traces, "MAX_KEYS", 50)
    kept = traces.Traces(2, 10_000, 5)
    for turn, count in enumerate([9] * 30 + [80]):
        keys = ["busy", *(f"{turn}-{n}" for n in range(count))]
        kept.add(keys, np.arange(len(keys)), np.full((len(keys), 2), float(turn)))
    assert len(kept.rows) == 50 and kept.series("busy")[:, 0].tolist() == [*range(31)]


def test_a_wild_or_repeated_time_is_left_out():
    kept, times = traces.Traces(2, 10_000, 5), np.r_[0:10, 1e9, 10, 10, 12, 11, -1e9, 13:20]
    kept.add(["a"], np.zeros(len(times), int), np.column_stack([times, times]))
    assert kept.series("a")[:, 0].tolist() == [*range(20)]


def test_thinning_keeps_both_ends_and_every_extreme(rng):
    points = np.column_stack([np.arange(50_000.0), rng.normal(size=50_000)])
    points[[123, 40_000], 1] = 99, -99
    few = excerpts.thinned(points, 100)
    assert len(few) <= 100 and {0, 123, 40_000, 49_999} <= set(few[:, 0])
    stretches = pd.Series(points[:, 1]).groupby((points[:, 0] / 49_999 * 48.5).astype(int))
    assert set(few[:, 0]) == {0, 49_999, *stretches.idxmin(), *stretches.idxmax()}


@pytest.mark.parametrize("chunk", [None, 700, 37])
def test_an_excerpt_holds_the_raw_values_of_the_key_and_its_peers(rise, chunk):
    change, excerpt = told(watched(rise, chunk), "level")
    lead, *peers = excerpt.strands
    assert lead.key == "host-0/m0" and all(peer.peer for peer in peers)
    assert {peer.key for peer in peers} == {"host-1/m0", "host-2/m0", "host-3/m0"}
    for strand in excerpt.strands:
        rows = row_of(strand.points[:, 0])
        assert (rise[strand.key].to_numpy()[rows] == strand.points[:, 1]).all()
        assert rows[0] == ONSET - 160 and END + 40 < rows[-1] < END + 200
    assert row_of(excerpt.onset) == ONSET and END <= row_of(excerpt.ended) < END + 100
    assert lead.band == pytest.approx((50 - 2.3, 50 + 2.3), abs=1)
    assert [mark.label for mark in change.picture.main.marks] == ["began", "over"]
    assert change.headline == "host-0/m0 rose" and "resolved after" in change.state


def test_an_excerpt_misses_nothing_though_the_rings_are_shorter_than_it(rise, monkeypatch):
    monkeypatch.setattr(traces, "_DEEPEST", 64)
    _, excerpt = told(watched(rise, 10), "level")
    rows = row_of(excerpt.strands[0].points[:, 0])
    assert rows[0] < ONSET - 40 and rows[-1] > END and (np.diff(rows) == 1).all()


def test_recording_a_watcher_changes_no_result(rise):
    plain, recorded = Watcher(), Watcher()
    outcome, alerts = History().process(recorded, rise)
    assert alerts == alerts_of(rise, plain) != []
    assert len(outcome.assignments) == recorded.learner.n_windows == 216


def test_an_alert_early_in_a_long_chunk_still_has_its_past(rng):
    values = steady(rng, 20_000, 1)
    values[300] += 50
    _, excerpt = told(watched(frame(values)), "spike")
    times, kept = excerpt.strands[0].points.T
    assert row_of(times[[0, kept.argmax()]]).tolist() == [140, 300]


def test_samples_without_times_are_counted_as_the_watch_counts_them(rise):
    watcher, untimed = Watcher(), rise.reset_index(drop=True)
    watcher.learn_many(untimed[:1000])
    change, excerpt = told(watched(untimed[1000:], 100, watcher), "level")
    times, values = excerpt.strands[0].points.T
    assert times[values > 70][0] == excerpt.onset == ONSET + 1
    assert change.picture.main.x.label == "sample"
    assert change.state.startswith("its sample 1,501, resolved")


def test_a_counter_is_drawn_as_its_rate(rise):
    totals = (300 * rise).round().cumsum()
    totals.iloc[1400:] -= totals.iloc[1400]
    change, excerpt = told(watched(totals), "level")
    rates = excerpt.strands[0].points[:, 1]
    assert change.picture.note == "rate a second" and 75 < rates.max() < 85


def test_traffic_that_fails_to_come_is_set_against_its_hour(rng):
    values = office_hours(rng, 10 * DAY, 1)
    values[9 * DAY + 80 :] = values[9 * DAY : 9 * DAY + 52].repeat(4, axis=0)
    record = snapshot_of(watched(frame(values)))
    event = record.events.by_kind["level"][-1]
    main = alert_cards.change(event, record, TimeAxis(record)).picture.main
    left, _, low, _ = main.blocks[0].edges[-1]
    assert "low for the hour" in alert_cards.headline(event, record)
    assert row_of(left) > 9 * DAY and low > 2 * event.alert.evidence["value_after"]
    assert row_of(main.x.low) < 8 * DAY + 80


def test_a_silence_is_a_gap_beside_peers_that_go_on(rise):
    rise.iloc[1000:1100, 3] = np.nan
    change, _ = told(watched(rise), "silence")
    assert any(np.isnan(line.y).any() for line in change.picture.main.lines)
    assert not any(np.isnan(chart.lines[0].y).any() for chart in change.picture.peers)


@pytest.mark.parametrize("timed", [True, False])
def test_wear_in_whole_windows_is_drawn_from_when_it_was_usual(rng, timed):
    gains = np.r_[np.ones(400), np.geomspace(1, 6, 900)]
    times = START.timestamp() + 300 * np.arange(1300) if timed else [None] * 1300
    rows = gains[:, None] * rng.normal(size=(1300, 128))
    history = History()
    history.process(
        OnlineKARMA(1, (1, 0, 0), pages_per_day=None), [*map(Window, rows, ["a"] * 1300, times)]
    )
    record = snapshot_of(history)
    event = record.events.by_kind["amplitude"][-1]
    excerpt = record.events.excerpts[event.alert.id]
    times, spreads = excerpt.strands[0].points.T
    assert spreads == pytest.approx(rows[row_of(times) if timed else times.astype(int)].std(axis=1))
    low, high = excerpt.strands[0].band
    assert low < event.alert.evidence["value_before"] < high < event.alert.evidence["value_after"]
    before, after = map(np.frombuffer, excerpt.waves)
    assert after.tolist() in rows[event.alert.index - 9 : event.alert.index + 1, :100].tolist()
    assert before.tolist() in rows[:, :100].tolist() and after.std() > 1.3 * before.std()
    assert len(plot(history, "alerts").axes) > 1


def test_open_pages_lead_worst_first_and_info_is_folded(rng):
    values = steady(rng, 1500, 6)
    values[700, 0] += 90
    values[1470:, 1] += 9
    values[1485:, 2] -= 900
    history = watched(frame(values))
    shown = [event.keys for event in snapshot_of(history).events.shown()]
    assert shown[:3] == [["host-2/m0"], ["host-1/m0"], ["host-0/m0"]]
    assert "2 open incidents" in render(history)


@pytest.mark.parametrize("mute", [None, ["resolved"]])
def test_what_is_open_is_what_the_watcher_has_open(rise, mute, tmp_path):
    watcher, verdicts = Watcher(OnlineKARMA(mute=mute)), []
    for start, stop in pairwise([0, ONSET + 20, ONSET + 40, 2400]):
        history = watched(rise[start:stop], watcher=watcher)
        page = render(history)
        verdicts.append("1 open incident" in page and "host-0: m0 rose from about 5" in page)
        watcher.save(tmp_path / "model.karma")
        watcher = Watcher.load(tmp_path / "model.karma")
    assert verdicts == [True, True, False]


def test_an_open_alert_that_the_budget_held_back_is_not_called_calm(rng):
    values = steady(rng, 1500, 6)
    values[1400, 0] += 20
    values[1480:, 1] += 15
    page = render(watched(frame(values), watcher=Watcher(pages_per_day=1)))
    assert "An incident is open, but did not page" in page


@pytest.mark.parametrize(("level", "scale"), [(0, 1e-120), (0, 1e120), (1e12, 1), (-5, 0)])
def test_extreme_values_are_drawn(rise, level, scale):
    page = render(watched(level + scale * rise[1200:1700]))
    assert "host-0/m0" in page and not {"nan", "inf"} & set(page.replace('"', " ").split())


def test_a_key_with_a_daily_habit_has_a_band_that_follows_it(rng):
    habit = 100 + 80 * np.sin(2 * np.pi * np.arange(6 * DAY) / DAY)
    values = habit + rng.normal(size=len(habit))
    values[5 * DAY + 72 : 5 * DAY + 90] -= 60  # at its peak, so within its daily range
    record = snapshot_of(watched(frame(values[:, None])))
    event = max(record.events.all(), key=lambda each: each.number)
    left, right, low, high = np.array(
        alert_cards.change(event, record, TimeAxis(record)).picture.main.blocks[0].edges
    ).T
    usual = np.interp((left + right) / 2, START.timestamp() + 300 * np.arange(len(habit)), habit)
    assert len(left) > 24 and (low - 5 < usual).all() and (usual < high + 5).all()
    assert (high - low).max() < 20


def test_a_peer_that_has_had_an_incident_is_passed_over(rng):
    values = steady(rng, 2400, 15)
    values[ONSET - 100, 3] += 50
    values[ONSET:END, 0] += 30
    _, excerpt = told(watched(frame(values)), "level")
    assert {each.key for each in excerpt.strands} == {f"host-{n}/m0" for n in (0, 1, 2, 4)}


def test_a_change_just_before_a_gap_began_before_the_gap(rise):
    table = rise[["host-0/m0"]]
    table.index += pd.to_timedelta(6 * (np.arange(len(table)) >= ONSET + 2), unit="h")
    assert told(watched(table), "level")[1].onset == table.index[ONSET].timestamp()


def test_a_page_in_the_warm_up_is_marked_where_it_came(rise):
    record = snapshot_of(watched(rise, watcher=Watcher()))
    (event,) = record.events.by_kind["level"]
    assert event.position == event.alert.index == 12 * (ONSET // 128) - 1
    assert record.timeline.alerts[event.position // record.timeline.width] == 1


def test_samples_within_a_second_have_ticks_that_differ(rise):
    table = rise[["host-0/m0"]].set_axis(START + pd.to_timedelta(np.arange(2400) * 100, unit="us"))
    axis = told(watched(table), "level")[0].picture.main.x
    assert axis.label == "seconds after 2025-03-03 00:00:00 UTC"
    assert [float(text) for _, text in axis.ticks] == pytest.approx([0.14, 0.15, 0.16])


def test_a_report_without_the_watch_says_so_at_the_top(rng):
    history = History()
    history.process(
        OnlineKARMA(1, (1, 0, 0), watch=False), [*map(Window, rng.normal(size=(300, 50)))]
    )
    assert "Single keys were not watched" in render(history).partition("</section>")[0]


def rough_samples(rng, count):
    """Three keys with steps, spikes and stuck stretches, on a clock with one kind of fault."""
    values = rng.normal(size=(count, 3)) + 40 * (rng.random((count, 3)) < 0.004).cumsum(axis=0)
    values += 99 * (rng.random((count, 3)) < 0.004)
    values[count // 2 :, 0] = [values[count // 2 :, 0], 0.0, np.nan][rng.integers(3)]
    step = rng.choice([1e-6, 0.01, 1, 1800, 3e6])
    times = rng.choice([0, -2e9, 1.7e9]) + step * np.arange(count)
    odd = rng.random(count) < 0.02
    faults = [
        times,
        np.where(odd, rng.choice([0, -1e14, 9e10, 1e300], count), times),
        np.where(odd, np.nan, times),
        np.r_[times[count // 3 :], times[: count // 3]],
        times[np.arange(count) // 2],
        times[0] + step * rng.pareto(0.7, count).cumsum(),
    ]
    return faults[rng.integers(len(faults))], values * rng.choice([1e-200, 1e-9, 1, 1e25])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(24))
def test_no_clock_or_value_stops_the_service_or_its_report(seed):
    """Recording is on the learner's path, so an error in it would recur at every restart."""
    rng = np.random.default_rng(seed)
    times, values = rough_samples(rng, 700)
    whole = rng.normal(size=(700, 20)) * (1 + 9 * (np.arange(700) % 200 > 150))[:, None]
    messages = []
    for time, row, window in zip(times.tolist(), values.tolist(), whole.tolist(), strict=True):
        stamp = {} if np.isnan(time) else {"time": time}
        messages += [{"key": f"h{n}/m", "value": v} | stamp for n, v in enumerate(row) if v == v]
        messages += [{"key": "whole", "series": window} | stamp]
    records = [record_at(at, message) for at, message in enumerate(messages)]
    log = group(OnlineKARMA(1, (1, 0, 0), warmup=20))
    intake, learning = log.intake(), log.learning()
    for start, stop in pairwise([0, *np.sort(rng.integers(len(records), size=6)), len(records)]):
        log.feed(intake, records[start:stop])
        log.feed(learning, log.windows(learning.position))
        if rng.random() < 0.3:
            log.commit(learning.snapshot)
            learning = log.learning()
    assert not re.search(r"\b(nan|inf)\b", render(learning.view.report))
