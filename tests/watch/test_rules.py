"""Rules, as a watcher follows them. Keys stay near 50, with a standard deviation of 1."""

import pickle

import numpy as np
import pandas as pd
import pytest

from karma_stream import OnlineKARMA, SettingError, Watcher, Window
from karma_stream.pipeline.sample_input import many
from karma_stream.pipeline.watcher import take_samples
from tests.streams import JITTERY, SLOW, simulate
from tests.watch.streams import DAY, START, alerts_of, frame, office_hours, pages, row, steady

AT = 10 * DAY


def time_of(sample):
    return START + pd.Timedelta(minutes=5 * sample)


def maintenance(start, end, **more):
    return {"maintenance": [time_of(start), time_of(end)]} | more


def ruled(values, *rules, metrics=1, **settings):
    """The alerts after the first week, but for their ends."""
    alerts = alerts_of(frame(values, metrics), Watcher(rules=list(rules), **settings))
    return [each for each in alerts if each.kind != "resolved" and row(each) > 7 * DAY]


def calm(rng, keys=2, more=900):
    return steady(rng, AT + more, keys)


def paged_at(alerts):
    return [row(each) - AT for each in pages(alerts)]


def test_an_alert_that_is_held_back_is_info_and_names_its_rule(rng):
    values = calm(rng)
    values[AT : AT + 50] -= 30
    rules = {"keys": "host-?/*", "direction": "up"}, {"keys": "host-1/*", "direction": "both"}
    page, held = ruled(values, *rules)
    assert page.severity == "critical" and page.evidence["keys"] == ["host-1/m0"]
    assert held.severity == "info" and held.message.endswith("Held back by rule 1 (direction).")
    named = {"info_because": "rule", "rule": 1, "rule_field": "direction", "keys": ["host-0/m0"]}
    assert held.evidence.items() >= named.items()


@pytest.mark.parametrize("later", [8, 40, 400])
@pytest.mark.parametrize("length", [1, 30])
def test_a_fall_that_lasts_does_not_hide_a_rise(rng, later, length):
    values = calm(rng)
    values[AT : AT + later, 0] -= 30
    values[AT + later : AT + later + length, 0] += 12
    assert paged_at(ruled(values, {"direction": "up"})) == [later + 3]


def daily(rng, hosts=4):
    return (
        steady(rng, AT + 900, hosts) + 30 * np.sin(2 * np.pi * np.arange(AT + 900) / DAY)[:, None]
    )


@pytest.mark.parametrize("hour", [1, 7, 13, 19])
def test_a_dip_does_not_hide_a_rise_on_a_daily_cycle(rng, hour):
    values, start = daily(rng), AT + 12 * hour
    values[start : start + 5, 0] -= 40
    values[start + 12 : start + 24, 0] += 40
    assert paged_at(ruled(values, {"direction": "up"})) == [12 * hour + 15]


@pytest.mark.parametrize("hour", [1, 7, 13, 19])
def test_a_host_that_comes_back_from_maintenance_where_its_peers_are_is_quiet(rng, hour):
    values, start = daily(rng), AT + 12 * hour
    values[start : start + 12, 0] = np.nan
    assert paged_at(ruled(values, maintenance(start, start + 12, keys="host-0/*"))) == []


def test_a_fault_outlasts_a_maintenance_of_days_on_a_daily_cycle(rng):
    values = daily(rng)
    values[6 * DAY :, 0] += 40
    assert 0 < paged_at(ruled(values, maintenance(6 * DAY, AT, keys="host-0/*")))[0] < 12


def test_a_storm_of_dips_does_not_pass_for_a_rise(rng):
    values = calm(rng)
    values[AT : AT + 300, 0] -= rng.exponential(25, 300) * (rng.random(300) < 0.3)
    alerts = ruled(values, {"direction": "up"})
    assert "amplitude" in {each.kind for each in alerts} and not pages(alerts)


def test_small_steps_add_up_to_the_least_change(rng):
    values = calm(rng)
    for step in range(3):
        values[AT + 60 * step :, 0] += 8
    (page,) = pages(ruled(values, {"min_change": 21}))
    assert 120 <= row(page) - AT <= 135
    assert page.evidence["value_before"] == pytest.approx(50, abs=3)


def test_a_small_step_does_not_hide_a_large_move_the_other_way(rng):
    values = calm(rng)
    values[AT:, 0] += 15
    values[AT + 60 :, 0] -= 30
    assert paged_at(ruled(values, {"min_change": 20})) == [63]


def test_a_creep_pages_when_it_reaches_the_least_change(rng):
    values = calm(rng)
    values[AT:, 0] += 8 + np.arange(900) / 20
    (at,) = paged_at(ruled(values, {"min_change": "40%"}))
    assert 200 < at < 350


def test_a_daily_cycle_does_not_carry_a_small_move_past_the_least_change(rng):
    values = calm(rng) / 2 + 100 - 30 * np.cos(2 * np.pi * np.arange(AT + 900) / DAY)[:, None]
    values[AT:, 0] += 12
    alerts = ruled(values, {"min_change": "25%"})
    assert alerts and not pages(alerts)


def test_a_least_change_replaces_the_test_for_slight_moves(rng):
    values = calm(rng) + 1e6
    values[AT:, 0] += 30
    assert (paged_at(ruled(values)), paged_at(ruled(values, {"min_change": 10}))) == ([], [3])


def test_a_held_metric_neither_pages_through_nor_hides_another_of_its_source(rng):
    values = calm(rng, 4)
    values[AT : AT + 200, 0] -= 40
    values[AT : AT + 200, 1] += 2
    values[AT + 10 : AT + 200, 1] += 12
    (page,) = pages(ruled(values, {"keys": "*/m0", "severity": "info"}, metrics=2))
    assert page.evidence["keys"] == ["host-0/m1"] and 10 < row(page) - AT < 15


def test_a_metric_short_of_its_threshold_does_not_page_beside_a_held_one(rng):
    values = calm(rng)
    values[AT] += [-6, 6]
    (both,), (held,) = (ruled(values, rule, metrics=2) for rule in ({}, {"direction": "up"}))
    assert (len(both.evidence["keys"]), held.evidence["keys"]) == (2, ["host-0/m0"])


def test_a_critical_key_pages_by_itself_past_the_budget_and_other_pages(rng):
    values = calm(rng, 4)
    values[AT:, 0] += 60
    values[AT + 6 :, 1] += 9
    plain = ruled(values, metrics=2, pages_per_day=1)
    first, second = ruled(
        values, {"keys": "*/m1", "severity": "critical"}, metrics=2, pages_per_day=1
    )
    assert [each.severity for each in plain] == ["critical", "info"]
    assert (first.severity, second.severity, second.evidence["rule"]) == ("critical", "critical", 1)
    assert ruled(values, {"severity": "warning"}, metrics=2)[0].severity == "warning"


def test_a_critical_key_leads_the_page_on_its_source(rng):
    values = calm(rng, 2)
    values[AT:] += [60, 12]
    (page,) = ruled(values, {"keys": "*/m1", "severity": "critical"}, metrics=2)
    assert (page.severity, page.evidence["keys"]) == ("critical", ["host-0/m1", "host-0/m0"])


def test_a_rule_s_mute_takes_the_place_of_the_setting(rng):
    values = calm(rng, 3)
    values[AT, 0] = values[AT + 100, 1] = 90
    learner = OnlineKARMA(mute=["spike"])
    (page,) = ruled(values, {"keys": "host-1/*", "mute": []}, learner=learner)
    assert page.evidence["keys"] == ["host-1/m0"]
    assert len(ruled(values, {"keys": "host-1/*", "mute": "spike"})) == 1


def test_a_rule_s_sensitivity_is_that_of_the_setting(rng):
    values = calm(rng, 6) + 8 * (rng.random((AT + 900, 6)) < 0.001)
    by_rule, by_setting = ruled(values, {"sensitivity": 1.8}), ruled(values, sensitivity=1.8)
    assert by_rule == by_setting != ruled(values)


BREAKS = {
    "level": lambda x: x + 40,
    "silence": lambda x: x * np.nan,
    "flatline": lambda x: 0 * x + 50,
}


@pytest.mark.parametrize("kind", BREAKS)
@pytest.mark.parametrize(("length", "paged"), [(400, 0), (500, 1)])
def test_only_what_outlasts_a_maintenance_pages(rng, kind, length, paged):
    values = calm(rng)
    values[AT : AT + length, 0] = BREAKS[kind](values[AT : AT + length, 0])
    held, *later = ruled(values, maintenance(AT - 1, AT + 400, keys="host-0/*"))
    assert (held.kind, held.evidence["rule_field"], len(pages(later))) == (
        kind,
        "maintenance",
        paged,
    )
    assert all(400 < row(each) - AT < 412 and each.kind == kind for each in pages(later))


@pytest.mark.parametrize("day", [4, 10])
def test_a_daily_cycle_does_not_page_for_a_maintenance_that_is_over(rng, day):
    values, start = office_hours(rng, 12 * DAY, 1), day * DAY
    values[start : start + 120] = 3000 + steady(rng, 120, 1)
    alerts = alerts_of(frame(values), Watcher(rules=[maintenance(start - 1, start + 120)]))
    assert [each.severity for each in alerts if start <= row(each) < start + DAY] == ["info"] * 2


@pytest.mark.parametrize("kind", BREAKS)
def test_nightly_maintenance_is_not_learned_as_a_habit(rng, kind):
    values, nights = calm(rng), range(AT - 6 * DAY, AT + 1, DAY)
    for night in nights:
        values[night : night + 40, 0] = BREAKS[kind](values[night : night + 40, 0])
    periods = [maintenance(night - 1, night + 40) for night in nights[:-1]]
    assert len(paged_at(ruled(values, *periods))) == 1
    assert all(at < 0 for at in paged_at(ruled(values)))


@pytest.mark.parametrize("kind", BREAKS)
def test_what_recurs_can_still_be_an_incident(rng, kind):
    values = steady(rng, 21 * DAY, 2)
    for night in range(DAY, 21 * DAY, DAY):
        values[night : night + 40, 0] = BREAKS[kind](values[night : night + 40, 0])
    assert len(pages(ruled(values, {"recurring": True}))) == 14 > 4 * len(pages(ruled(values)))


def test_a_maintenance_in_a_key_s_first_hours_is_no_start_for_it(rng):
    values = calm(rng)
    values[:200, 0] += rng.normal(500, 100, 200)
    values[400, 0] += 15
    alerts = alerts_of(frame(values), Watcher(rules=[maintenance(0, 200)]))
    assert [row(each) for each in pages(alerts)] == [403]


def test_dates_without_a_zone_are_in_the_time_zone(rng):
    values = calm(rng)
    values[AT, 0] = 90  # at midnight UTC
    rule = {"maintenance": ["2025-03-13 08:30", "13 March 2025 09:30"]}
    assert pages(ruled(values, rule)) and not pages(ruled(values, rule, timezone="Asia/Tokyo"))


def test_without_times_a_maintenance_is_in_samples(rng):
    values = calm(rng, 1)
    values[[1000, 2000]] = 90
    alerts = alerts_of(
        pd.DataFrame(values, columns=["a"]), Watcher(rules=[{"maintenance": [990, 1010]}])
    )
    assert [each.evidence["onset_count"] for each in pages(alerts)] == [2001]


@pytest.mark.parametrize("joint", [False, True])
def test_a_rule_says_what_is_a_counter(rng, joint):
    rises = steady(rng, 600, 2).cumsum(axis=0)
    rises[:, 1] %= 160  # it restarts every few samples, so it is not guessed to be a counter
    rules = [{"keys": "*/m0", "counter": False}, {"keys": "*/m1", "counter": True}]
    for given, counter in ((None, "host-0/m0"), (rules, "host-0/m1")):
        watcher = Watcher(OnlineKARMA(warmup=2), window=64, joint=joint, rules=given)
        step = watcher._rollback.state.take(many(frame(rises, 2)))
        counters = [key for key in ("host-0/m0", "host-0/m1") if watcher.status(key).counter]
        assert counters == list(step.counters) == [counter]


def test_results_do_not_depend_on_chunks_or_on_saving(rng, tmp_path):
    values = office_hours(rng, 5 * DAY, 4)
    for start in rng.integers(100, 5 * DAY, 12):
        values[start : start + rng.integers(1, 90), rng.integers(4)] *= rng.choice([0.2, 3, np.nan])
    values[1300:1320, 0] = -900
    rules = [{"keys": "*/m0", "direction": "up"}, {"keys": "*/m1", "min_change": "150%"}]
    rules += [maintenance(start, start + 70) for start in (300, 700, 760, 1100)]
    table, watcher, alerts = frame(values, 2), Watcher(rules=rules), []
    for part in np.split(np.arange(len(table)), np.sort(rng.integers(1, len(table), 25))):
        alerts += alerts_of(table.iloc[part], watcher)
        watcher.save(tmp_path / "model")
        watcher = pickle.loads(pickle.dumps(Watcher.load(tmp_path / "model")))
    single = Watcher(rules=rules)
    for (time, key), value in table.stack().dropna().items():
        single.learn_one({"key": key, "time": time, "value": value})
    assert alerts == single.pop_alerts() == alerts_of(table, Watcher(rules=rules))
    assert {"direction", "maintenance"} <= {each.evidence.get("rule_field") for each in alerts}


def test_other_rules_at_a_restart_keep_what_was_learned(rng, tmp_path):
    values, path = calm(rng), tmp_path / "model"
    values[AT : AT + 5, 0] -= 30
    watcher = Watcher(rules=[{"direction": "up"}])
    alerts_of(frame(values)[: AT - 5], watcher)
    watcher.save(path)
    kept, cleared = (alerts_of(frame(values), Watcher.load(path, rules)) for rules in (None, []))
    assert (paged_at(kept), paged_at(cleared)) == ([], [3])
    assert OnlineKARMA.load(path, rules=[{"mute": "spike"}]).rules == ({"mute": ["spike"]},)
    with pytest.raises(SettingError, match="rule 1"):
        Watcher.load(path, [{"key": "a"}])


def reloaded(table, at, rules, path, later_rules=None):
    """The alerts of a watcher that is saved and loaded after some rows."""
    alerts = alerts_of(table[:at], watcher := Watcher(rules=rules))
    watcher.save(path / "model")
    return alerts + alerts_of(table[at:], Watcher.load(path / "model", later_rules))


def test_a_key_that_is_silent_over_a_restart_keeps_its_rule(rng, tmp_path):
    values, rules = calm(rng), [{"recurring": True}]
    for night in range(DAY, AT + 1, DAY):
        values[night : night + 60, 0] = np.nan
    rules, table = [*rules, maintenance(5, 6)], frame(values)
    assert reloaded(table, AT + 1, rules, tmp_path) == alerts_of(table, Watcher(rules=rules))


def test_any_key_that_lasts_pages_once_its_rule_is_removed(rng, tmp_path):
    values = calm(rng)
    values[AT : AT + 20, 0] += 90
    values[AT:, 1] += 40
    (page,) = pages(reloaded(frame(values, 2), AT + 100, [{"severity": "info"}], tmp_path, []))
    assert page.evidence["keys"] == ["host-0/m1"]


def test_a_sample_is_scored_by_its_key_s_rule(rng):
    watcher = Watcher(rules=[{"keys": "host-0/*", "sensitivity": 0.25}])
    watcher.learn_many(frame(np.tile(steady(rng, 500, 1), 2)))
    loaded, sample = pickle.loads(pickle.dumps(watcher)), {"time": time_of(500), "value": 90}
    scores = [loaded.score_one(sample | {"key": f"host-{host}/m0"}) for host in (0, 1)]
    assert 4 * scores[0] == pytest.approx(scores[1], rel=0.1)


def test_status_lists_the_rules_that_apply_and_a_stray_pattern_is_warned_of(rng):
    watcher = Watcher(
        rules=[{"keys": "m0", "severity": "info"}, {"keys": "*/m0", "direction": "up"}]
    )
    with pytest.warns(
        UserWarning, match=r"rule 1, .* 'm0' matches no key.*'\*m0\*' matches"
    ) as said:
        watcher.learn_many(frame(steady(rng, 300, 2)))
        watcher.flush()
    assert sum("In rule" in str(each.message) for each in said) == 1
    assert watcher.status("host-1/m0").rules == ({"rule": 2, "keys": "*/m0", "direction": "up"},)


@pytest.mark.parametrize("whole_windows", [False, True])
def test_a_maintenance_in_plain_numbers_is_warned_of_on_dates(rng, whole_windows):
    as_seconds = {"maintenance": [time_of(at).timestamp() for at in (10, 20)]}
    rules = [maintenance(10, 20), as_seconds, {"maintenance": [10, 20]}]
    with pytest.warns(UserWarning, match="In rule 3, the maintenance is in plain numbers") as said:
        if whole_windows:
            learner = OnlineKARMA(1, (2, 0, 0), warmup=5, rules=rules)
            learner.learn_many(simulate(rng, SLOW, 6), times=map(time_of, range(100, 106)))
            learner.pop_alerts()
        else:
            Watcher(rules=rules).learn_many(frame(steady(rng, 300, 2)))
    assert sum("In rule" in str(each.message) for each in said) == 1


def switching(rng, **settings):
    """Whole windows, a minute apart. From the 120th round, pump-0 has another rhythm."""
    learner = OnlineKARMA(2, (2, 0, 0), warmup=60, watch=False, **settings)
    windows = [
        Window(
            simulate(rng, JITTERY if key % 2 or (turn >= 120 and not key) else SLOW, 1)[0],
            f"pump-{key}",
            1.7e9 + 60 * turn,
        )
        for turn in range(200)
        for key in range(6)
    ]
    outcome = learner.process(windows)
    return [each for each in learner.pop_alerts() if each.kind == "switch"], outcome


@pytest.mark.parametrize(
    ("rule", "severities"),
    [
        ({"keys": "pump-1", "severity": "info"}, ["warning"]),
        ({"keys": "pump-0", "severity": "info"}, ["info"]),
        ({"keys": "pump-0", "severity": "critical"}, ["critical"]),
        ({"keys": "pump-0", "direction": "up"}, ["info"]),
        ({"keys": "pump-0", "mute": ["switch"]}, []),
    ],
)
def test_rules_govern_an_alert_on_clusters_through_its_keys(rng, rule, severities):
    assert [each.severity for each in switching(rng, rules=[rule])[0]] == severities


def test_an_alert_on_joint_windows_goes_by_the_channels_that_changed(rng):
    values = steady(rng, 3500, 8)
    values[2800:, 1] += 40

    def severities(pattern):
        rules, learner = (
            [{"keys": pattern, "severity": "info"}],
            OnlineKARMA(warmup=60, mute="level"),
        )
        alerts = alerts_of(frame(values, 2), Watcher(learner, 48, joint=True, rules=rules))
        return [each.severity for each in alerts if each.kind == "new_cluster"]

    assert (severities("*/m1"), severities("*/m0")) == (["info"], ["warning"])


def test_the_clusters_learn_nothing_from_a_maintenance(rng):
    rule = {"keys": "pump-0", "maintenance": [1.7e9 + 60 * 120, 1.7e9 + 60 * 159]}
    (switch,), outcome = switching(rng, rules=[rule])
    assert [each.reason for each in outcome.rejections] == ["maintenance"] * 40
    assert switch.severity == "warning" and switch.time > 1.7e9 + 60 * 160


@pytest.mark.parametrize("singly", [False, True])
def test_rules_hold_for_whole_windows(rng, singly):
    levels = [0] * 40 + [-30] * 10 + [9] * 10 + [0] * 20 + [50] * 10 + [0] * 10
    windows = [
        Window(level + rng.standard_normal(64), "a", turn) for turn, level in enumerate(levels)
    ]
    learner = OnlineKARMA(warmup=20, rules=[{"direction": "up"}, {"maintenance": [80, 90]}])
    [*map(learner.learn_one, windows)] if singly else learner.learn_many(windows)
    alerts = [each for each in learner.pop_alerts() if each.kind == "level"]
    assert [each.evidence.get("rule_field") for each in alerts] == [
        "direction",
        None,
        "maintenance",
    ]
    assert learner.n_windows == len(levels) - 11


def test_a_joint_window_is_in_maintenance_when_one_of_its_keys_is(rng):
    watcher = Watcher(window=50, joint=True, rules=[maintenance(120, 160, keys="host-0/m1")])
    results = take_samples(watcher, many(frame(steady(rng, 300, 4), 2)), lambda count: count)
    refused = [each.windows[at].key for each in results for at, *_ in each.outcome.rejections]
    assert refused == ["host-0"] * 2
