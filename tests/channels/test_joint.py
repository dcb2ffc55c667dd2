"""A source's keys as the channels of one window."""

import pickle

import numpy as np
import pandas as pd
import pytest

from karma_stream import InputError, OnlineKARMA, SettingError, Watcher
from karma_stream.pipeline import dropped, intake_sections
from karma_stream.pipeline.intake import Intake
from karma_stream.pipeline.windowing import Windowing
from karma_stream.storage import container
from karma_stream.windows.samples import Samples, encode
from tests.channels.streams import NAMES, START, machine, named, shifts, table


def cut(rows, edges=(), saves=False, **windowing):
    """The windows of some (key, time, value), and what was set aside, with their positions."""
    windowing = Windowing.checked(**{"window": 10, "joint": True} | windowing)
    intake, windows, lost = Intake(windowing, watches=False), [], []
    for start, stop in zip([0, *edges], [*edges, len(rows)], strict=True):
        keys, times, values = zip(*rows[start:stop], strict=True)
        step = intake.take(Samples(*encode(keys), np.array(times, float), np.array(values, float)))
        windows += zip(step.windows.each(), start + np.array(step.closers), strict=True)
        lost += [(start + each.position, *each[1:3]) for each in step.dropped]
        if saves:
            data, intake = container.pack(intake_sections.save(intake)), Intake(windowing, False)
            intake_sections.restore(container.unpack(data).values(), intake)
    return windows, sorted(lost)


def ramps(times_by_key):
    """Each value is its time, negated for key b. They come in order of time."""
    rows = [(k, t, -t if k == "b" else t) for k, times in times_by_key.items() for t in times]
    return sorted(rows, key=lambda row: row[1])


def values(windows):
    return np.array([window.series.values for window, _ in windows])


def test_a_window_closes_with_its_last_row():
    windows, lost = cut(ramps({"a": range(30), "b": range(30)}), step=5)
    assert [(w.key, w.time, at) for w, at in windows][:2] == [
        ("machine", 9, 19),
        ("machine", 14, 29),
    ]
    expected = np.arange(10) + 5 * np.arange(5)[:, None]
    np.testing.assert_array_equal(values(windows), np.stack([expected, -expected], axis=1))
    assert windows[0][0].series.names == ("a", "b") and lost == []


def test_slow_offset_and_gappy_keys_are_put_on_one_clock():
    keys = {"a": range(40), "slow": range(0, 44, 4), "off": np.arange(40) + 0.3}
    found = values(cut(ramps(keys | {"gappy": np.delete(np.arange(40), 13)}))[0])[1]
    a, slow, gappy, off = found - np.arange(10, 20)
    np.testing.assert_allclose([a, slow, off - 0.3], 0, atol=1e-12)
    assert np.isnan(gappy).nonzero()[0].tolist() == [3] and np.nansum(gappy) == 0


def test_a_dead_key_holds_up_one_window_and_may_come_back():
    windows, _ = cut(ramps({"a": range(80), "b": [*range(20), *range(60, 80)]}))
    missing = np.isnan(values(windows)[:, 1]).all(axis=1)
    assert missing.tolist() == [False] * 2 + [True] * 4 + [False] * 2
    assert [at for _, at in windows][2:5] == [59, 59, 69]


def test_keys_that_are_sent_a_stretch_at_a_time_are_waited_for():
    rows = [
        (k, t, t) for start in range(0, 60, 10) for k in "acd" for t in range(start, start + 10)
    ]
    windows, lost = cut(rows)
    np.testing.assert_array_equal(values(windows)[:, 2].ravel(), np.arange(60))
    assert lost == []


def test_what_reaches_no_window_is_told():
    rows = [*ramps({"a": range(60), "b": range(15), "new": [33]}), ("b", 15, 1.0)]
    assert [each[1:] for each in cut(rows)[1]] == [
        ("new", dropped.NEW_CHANNEL),
        ("b", dropped.BEHIND),
    ]


def test_no_window_spans_a_gap_a_wild_time_or_a_clock_reset():
    rows = ramps(dict.fromkeys("ab", (*range(15), *range(500, 540))))
    rows.insert(60, ("a", 1e6, 0.0))
    windows, _ = cut(rows + ramps(dict.fromkeys("ab", range(100, 150))))
    assert [window.time // 10 for window, _ in windows] == [0, 50, 51, 52, 53, 12, 13, 14]
    assert np.nanmax(np.abs(np.diff(np.abs(values(windows))) - 1)) == 0


def test_a_counter_is_joined_as_its_rate(rng):
    rises = rng.uniform(1, 2, 40)
    rows = [r for t in range(40) for r in (("n", t, rises[: t + 1].sum()), ("g", t, (-1.0) ** t))]
    found = values(cut(rows, rates=True)[0])
    np.testing.assert_allclose(found[1:, 0].ravel(), rises[10:])
    assert (np.abs(found[:, 1]) == 1).all()


def untidy(rng):
    rows = []
    for source in "pq":
        for key in "abc":
            times = np.arange(0, 600, rng.choice([1, 1, 3])) + rng.choice([0, 0.2])
            out = rng.integers(600)
            times = times[(rng.random(len(times)) > 0.03) & ~((out < times) & (times < out + 70))]
            times = times[(times < 300) | (times > 300 + 40 * (source == "p"))]
            delays = (
                rng.choice([0, 0, 4, 25]) + (rng.random(len(times)) < rng.choice([0, 0.02])) * 3
            )
            rows += [(t + d, f"{source}/{key}", t) for t, d in zip(times, delays, strict=True)]
    return [(key, time, rng.normal()) for _, key, time in sorted(rows)]


@pytest.mark.parametrize("seed", range(12))
def test_windows_depend_on_neither_chunks_nor_saves(seed):
    rng = np.random.default_rng(seed)
    rows, options = untidy(rng), {"step": 4 + 6 * (seed % 2), "reorder": seed % 3, "rates": True}

    def outcome(*how):
        windows, lost = cut(rows, *how, **options)
        each = [(w.key, w.time, at, getattr(w.series, "values", w.series)) for w, at in windows]
        return [(*labels, series.tobytes()) for *labels, series in each], lost

    singly = outcome(range(1, len(rows)))
    assert len(singly[0]) > 40
    assert outcome() == singly == outcome(np.unique(rng.integers(1, len(rows), 9)), True)


def test_a_watcher_learns_what_its_learner_would_from_the_windows(rng):
    x = shifts(rng, idle=450)
    watcher, learner = Watcher(window=40, joint=True), OnlineKARMA(watch=False)
    watcher.learn_many(table(x, "press"))
    learner.learn_many(named(x, "press"))
    assert watcher.learner.assess(x) == learner.assess(x) and len(learner.models) == 2
    alerts = watcher.pop_alerts()
    (birth,) = [alert for alert in alerts if alert.kind == "new_cluster"]
    assert (birth.evidence["keys"], birth.evidence["channels"][0]) == (["press"], "power")
    assert sum(alert.severity != "info" for alert in alerts) == 1
    assert watcher.status("press/x").cluster == 1


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("labels", [(), ("time",), ("time", "source")])
def test_rows_are_a_frame_one_at_a_time(rng, joint, labels):
    frame = table(shifts(rng, 12, 2)).rename_axis("time").reset_index().assign(source="press")
    frame = frame[[*labels, *NAMES]]
    rows, whole = (Watcher(OnlineKARMA(warmup=6), 40, joint=joint) for _ in range(2))
    whole.learn_many(frame)
    for at, row in enumerate(frame.to_dict("records")):
        assert at != 480 or rows.score_one(row) > 1
        rows.learn_one(row)
        rows = pickle.loads(pickle.dumps(rows)) if at == 333 else rows
    assert rows.learner.n_windows == whole.learner.n_windows == (14 if joint else 42)
    assert rows.pop_alerts() == whole.pop_alerts() != []
    assert rows.status("press/x" if "source" in labels else "x").samples == 560


def test_a_field_that_a_row_leaves_out_stays_in_step(rng):
    watcher = Watcher(OnlineKARMA(warmup=10), 40, joint=True)
    for at, value in enumerate(rng.standard_normal(400)):
        watcher.learn_one(
            {"a": value} | ({} if at % 50 == 7 else {"b": value + 0.1 * rng.normal()})
        )
    assert watcher.learner.models[0].correlation[0, 1] > 0.98


def test_a_bad_row_names_its_field():
    with pytest.raises(InputError, match="field 'y' of the row: 'on' is not a number"):
        Watcher().learn_one({"x": 1.0, "y": "on"})


def test_a_long_frame_may_have_one_key_after_another(rng):
    wide, watcher = table(machine(rng, 8), "a"), Watcher(window=100, joint=True)
    watcher.learn_many(wide.rename_axis("time").reset_index().melt("time", var_name="key"))
    watcher.learner.flush()
    assert watcher.learner.n_windows == 8 and watcher.learner.models[0].channels == NAMES


def test_a_source_with_other_channels_is_warned_of(rng):
    both = pd.concat([table(machine(rng, 3), name) for name in "ab"], axis=1)
    watcher = Watcher(window=100, joint=True)
    with pytest.warns(UserWarning, match="windows of 'b' are not clustered.* lacks 'y'"):
        watcher.learn_many(both.drop(columns="b/y"))
    with pytest.warns(UserWarning, match="'a/z' began after the first window of 'a'"):
        watcher.learn_one({"source": "a", "time": START + 300, "z": 1.0})
    assert watcher.learner.n_windows == 3


def test_joint_goes_with_the_model(rng, tmp_path):
    frame, watcher = table(machine(rng, 5)), Watcher(window=100, joint=True)
    watcher.learn_many(frame[:250])
    watcher.save(tmp_path / "m")
    loaded = Watcher.load(tmp_path / "m")
    loaded.learn_many(frame)
    assert loaded.joint and loaded.learner.n_windows == 5 and loaded.clone().joint
    single = OnlineKARMA()
    single.learn_one(rng.standard_normal(50))
    for learner, joint in (
        (single, True),
        (loaded.learner, False),
        (OnlineKARMA(loss="lad"), True),
    ):
        with pytest.raises(SettingError, match=r"single keys|several channels"):
            Watcher(learner, joint=joint)


def test_a_channel_s_peers_are_those_of_the_sources_in_its_role(rng):
    sources = {name: shifts(rng, 90 - 10 * (name == "m1"), 10) for name in ("m1", "m2", "m3")}
    watcher = Watcher(window=40, joint=True)
    watcher.learn_many(pd.concat([table(x[:90], name) for name, x in sources.items()], axis=1))
    alert = watcher.pop_alerts()[0]
    assert alert.message.startswith("m1: power rose") and alert.cluster == 0
    assert alert.message.endswith("The other 2 sources like it did not.")


def test_a_source_goes_with_its_last_key_and_comes_along_from_a_model():
    windowing, rows = Windowing.checked(10, joint=True), ramps(dict.fromkeys("ab", range(20)))

    def take(intake, rows):
        keys, times, values = zip(*rows, strict=True)
        return intake.take(Samples(*encode(keys), np.array(times, float), np.array(values, float)))

    past, intake = Intake(windowing, False), Intake(windowing, False)
    take(past, rows[:30])
    for key in "ab":
        intake.adopt(key, 15.0, past)
    (window,) = take(intake, rows[30:]).windows.each()
    assert window.series.values[0].tolist() == list(range(10, 20))
    for key, left in (("a", ["machine"]), ("b", [])):
        intake.drop(key)
        assert list(intake.joiner.sources) == left
