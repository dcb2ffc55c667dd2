"""The watcher's interface: what it takes, what it refuses, and what it keeps."""

import copy
import gzip
import json
import pickle
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from river import anomaly

from karma_stream import InputError, ModelFileError, OnlineKARMA, SettingError, Watcher
from karma_stream.detect import key_record
from karma_stream.detect.common_move import GROUP
from karma_stream.pipeline.learner import model_of
from karma_stream.storage import container
from karma_stream.storage.section import Section
from tests.online.history import midstream
from tests.watch.history import SAVED_AT, eventful, new_watcher
from tests.watch.streams import alerts_of, frame, steady

FIXTURES = Path(__file__).parent / "fixtures"


def long_form(table):
    return table.stack().reset_index().set_axis(["time", "key", "value"], axis=1)


def state(watcher, folder):
    watcher.save(folder / "state.karma")
    return (folder / "state.karma").read_bytes()


@pytest.fixture(scope="module")
def reference():
    watcher = new_watcher()
    return watcher, alerts_of(eventful(), watcher)


@pytest.mark.parametrize("seed", range(4))
def test_chunking_layout_and_restarts_change_nothing(reference, tmp_path, seed):
    rng, table, watcher, alerts = np.random.default_rng(seed), eventful(), new_watcher(), []
    edges = [0, *np.sort(rng.integers(len(table), size=20)), len(table)]
    for part in (table[start:stop] for start, stop in pairwise(edges)):
        way = rng.integers(5)
        if way == 0:
            for sample in long_form(part).to_dict("records"):
                watcher.score_one(sample)
                watcher.learn_one(sample)
        else:
            watcher.learn_many(long_form(part) if way == 1 else part)
        if way == 2:
            watcher.save(tmp_path / "model.karma")
            watcher = Watcher.load(tmp_path / "model.karma")
        elif way == 3:
            watcher = pickle.loads(pickle.dumps(copy.deepcopy(watcher)))
        else:
            alerts += watcher.pop_alerts()
    whole, expected = reference
    assert alerts + watcher.pop_alerts() == expected
    assert {alert.kind for alert in expected} >= {"level", "spike", "silence", "resolved"}
    assert state(watcher, tmp_path) == state(whole, tmp_path)


def pages_and_ends(alerts):
    """Alerts clear sooner than they did, so an end keeps its place but not its time or window."""
    return [each[3] if "resolved" in each[0] else each for each in alerts]


@pytest.mark.parametrize("version", [1, 2, 3, 4, 5, 6, 7])
def test_a_released_watcher_file_goes_on_as_it_would_have(version, tmp_path):
    """One key is a counter, which the first file does not cluster as rates. Names came third."""
    path = tmp_path / "old.karma"
    path.write_bytes(gzip.decompress((FIXTURES / f"watcher-{version}.karma.gz").read_bytes()))
    watcher = Watcher.load(path)
    assert [each.interval for each in watcher.learner.status()] == [
        300 if version > 2 else None
    ] * 3
    assert model_of(watcher.learner).engine.clusterer.clustering.allowance.paid_by == (
        {"split": 8334} if version > 3 else {}
    )
    alerts = alerts_of(eventful()[SAVED_AT:], watcher)
    assert watcher.rates == (version > 1)
    assert watcher.learner.names == ({0: "slow"} if version > 2 else {})
    found = [[a.id, a.severity, a.time.isoformat(), a.evidence["keys"]] for a in alerts]
    recorded = json.loads((FIXTURES / f"watcher-{version}-future.json").read_text())
    assert pages_and_ends(found) == pages_and_ends(recorded) != []
    assert OnlineKARMA.load(path).ready


@pytest.mark.parametrize("version", [1, 2])
def test_a_model_from_before_the_watch_has_it_off_until_asked(tmp_path, version):
    (tmp_path / "old.karma").write_bytes(midstream(version))
    assert not OnlineKARMA.load(tmp_path / "old.karma").watch
    assert OnlineKARMA.from_bytes(OnlineKARMA.load(tmp_path / "old.karma", True).to_bytes()).watch
    assert Watcher.load(tmp_path / "old.karma").learner.watch


@pytest.mark.parametrize(
    ("section", "field", "value"),
    [
        ("samples.0", "keys.panel", 99),
        ("samples.0", "keys.slot", 99),
        ("samples.0", "keys.lead", 11),
        ("samples.0", "keys.readings", -5),
        ("samples.0", "keys.usual.closed", 13),
        ("samples.0", "keys.group", 99),
        ("samples.0", "keys.next", 0),
        ("samples.0", "groups.posts", 99),
        ("samples.0", "groups.elder", 99),
        ("samples.0", "keys.step", np.nan),
        ("samples.0", "panels.size", 7),
        ("samples", "stream.cursor", 99),
        ("samples", "stream.due", 0),
    ],
)
def test_a_file_that_would_index_out_of_bounds_is_refused(
    reference, tmp_path, section, field, value
):
    sections = container.unpack(state(reference[0], tmp_path))
    content = sections[section].content
    sections[section] = Section(
        section, sections[section].version, content | {field: np.full_like(content[field], value)}
    )
    (tmp_path / "bad.karma").write_bytes(container.pack(sections.values()))
    with pytest.raises(ModelFileError, match=r"bad\.karma: damaged"):
        Watcher.load(tmp_path / "bad.karma")


def test_the_section_of_an_unknown_detector_is_refused_by_name(reference, tmp_path):
    sections = container.unpack(state(reference[0], tmp_path))
    sections["samples"].content["detector"] = "crystal ball"
    (tmp_path / "new.karma").write_bytes(container.pack(sections.values()))
    with pytest.raises(ModelFileError, match=r"new\.karma: .*'crystal ball'.*Upgrade"):
        Watcher.load(tmp_path / "new.karma")


def test_a_reload_keeps_the_windows_of_keys_with_and_without_times(rng, tmp_path):
    watcher = Watcher(window=20)
    for t in range(40):
        pair = [{"key": "timed", "time": 1.7e9 + t}, {"key": "untimed"}]
        for sample in pair[:: -1 if t else 1]:
            watcher.learn_one(sample | {"value": rng.normal()})
        watcher.save(tmp_path / "model.karma")
        watcher = Watcher.load(tmp_path / "model.karma")
    assert watcher.learner.n_windows == 4


def test_a_loaded_watcher_learns_a_recording_from_before_its_own(tmp_path):
    table, watcher = eventful(), new_watcher()
    watcher.learn_many(table[2000:2150])
    watcher.save(tmp_path / "model.karma")
    watcher = Watcher.load(tmp_path / "model.karma")
    watcher.learn_many(table[:400])
    assert watcher.learner.n_windows == 6 + 24


def test_the_hosts_of_one_scrape_may_answer_in_any_order():
    watcher = Watcher()
    watcher.learn_many([{"key": f"h{k}", "time": 1.7e9 - k / 10, "value": 1.0} for k in range(9)])
    assert watcher.status("h8").samples == 1


def jump(rng):
    values = steady(rng, 400, 2)
    values[350:, 1] += 30
    return frame(values)


@pytest.mark.parametrize(
    "reshape",
    [
        lambda table: table.tz_localize(None),
        lambda table: table.tz_convert("Asia/Tokyo"),
        lambda table: table.set_axis(table.index.as_unit("ms").astype(int)),
        lambda table: table.set_axis(table.index.strftime("%Y-%m-%dT%H:%M:%SZ")),
        lambda table: table.astype("Float64").rename_axis("timestamp").reset_index(),
        lambda table: table.set_axis(table.columns.str.split("/", expand=True), axis=1),
        lambda table: table["host-1/m0"],
        lambda table: table.reset_index(drop=True),
        lambda table: long_form(table).set_index("time"),
        lambda table: long_form(table).sort_values(["key", "time"]),
        lambda table: long_form(table).to_dict("records"),
        lambda table: pl.from_pandas(long_form(table)),
    ],
)
def test_frames_as_people_hold_them(rng, reshape):
    (alert,) = alerts_of(reshape(jump(rng)))
    assert (alert.kind, alert.evidence["keys"]) == ("level", ["host-1/m0"])
    assert json.loads(json.dumps(alert.to_dict()))["severity"] == "critical"


def test_a_source_field_outranks_the_key(rng):
    (alert,) = alerts_of(long_form(jump(rng)).assign(source="rack-9"))
    assert alert.evidence["sources"] == ["rack-9"]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda t: t.assign(note="ok"), "column 'note', row 0: 'ok' is not a number"),
        (lambda t: t.mask(t > 60, np.inf), "column 'host-1/m0', row 150: the value is infinite"),
        (lambda t: t[::-1], "newest to oldest"),
        (lambda t: long_form(t)[::-1], "newest to oldest"),
        (lambda t: t.set_axis(["a", "a"], axis=1), "'a' is there twice"),
        (lambda t: long_form(t).assign(time="soon"), "row 0: 'soon' is not a time"),
        (lambda t: long_form(t).assign(source="x"), "comes from both 'host-0' and 'x'"),
        (lambda t: 3.0, "not float"),
    ],
)
def test_a_bad_frame_is_refused_whole(rng, tmp_path, spoil, cause):
    table, watcher = jump(rng), Watcher()
    watcher.learn_many(table[:200])
    before = state(watcher, tmp_path)
    with pytest.raises(InputError, match=cause):
        watcher.learn_many(spoil(table[200:]))
    assert state(watcher, tmp_path) == before


@pytest.mark.parametrize("sample", [1.0, {"key": "a"}, {"value": "x"}, {"value": 1, "time": "x"}])
def test_a_bad_sample_is_refused(sample):
    with pytest.raises(InputError, match="sample"):
        Watcher().learn_one(sample)


@pytest.mark.parametrize(
    "given", [{"window": 1}, {"step": 999}, {"pages_per_day": 0}, {"learner": 3}]
)
def test_a_bad_setting_is_named(given):
    with pytest.raises(SettingError, match=next(iter(given))):
        Watcher(**given)


def test_river_s_filters_classify_by_its_score(rng):
    *samples, last = long_form(frame(steady(rng, 600, 1))).to_dict("records")
    for model in (
        anomaly.ThresholdFilter(Watcher(), 1),
        anomaly.QuantileFilter(Watcher(), 0.99, False),
    ):
        model = model.clone()
        for sample in samples:
            model.learn_one(sample)
        scores = [model.score_one(last | {"value": last["value"] + jump}) for jump in (0, 20, 40)]
        assert [*map(model.classify, scores)] == [False, True, True] and scores[1] < scores[2]


def test_a_clone_keeps_the_settings_and_none_of_the_past(rng):
    watcher = Watcher(OnlineKARMA(mute="spike"), window=64, pages_per_day=3)
    watcher.learn_many(jump(rng))
    twin = watcher.clone()
    assert (twin.window, twin.learner.pages_per_day, twin.learner.mute) == (64, 3, "spike")
    assert twin.status("host-1/m0") is None and twin.learner.n_windows == 0


def test_keys_past_the_limit_wait_until_one_is_idle(rng):
    watcher, values = Watcher(OnlineKARMA(max_keys=2)), steady(rng, 400, 3)
    values[100:, 0], values[80:100, 0] = np.nan, 500
    opened = alerts_of(frame(values)[:100], watcher)
    assert watcher.status("host-2/m0") is None
    ends = [each.evidence for each in alerts_of(frame(values)[100:], watcher)]
    assert watcher.status("host-0/m0") is None and watcher.status("host-2/m0").watched
    assert (ends[0]["resolves"], ends[0]["how"]) == (opened[0].id, "dropped")


def test_a_key_takes_the_memory_that_the_docs_say():
    assert key_record.KEY.itemsize + key_record.PANEL.itemsize + GROUP.itemsize < 6400


@pytest.mark.parametrize("start", [-300, 0, 7200])
def test_a_jump_is_found_wherever_elapsed_time_starts(start):
    watcher, values = Watcher(), np.random.default_rng(0).normal(20, 1, 600)
    values[500:] += 60
    for at, value in enumerate(values):
        watcher.learn_one({"key": "cpu", "time": start + at, "value": value})
    assert [alert.kind for alert in watcher.pop_alerts()] == ["level"]
