import hashlib
import json
import os
import pickle
import struct

import numpy as np
import pytest

from karma_stream import Alert, ModelFileError, OnlineKARMA, Window
from karma_stream.online.monitors import MONITORS
from karma_stream.pipeline.learner import model_of
from karma_stream.storage import container
from karma_stream.storage.section import Section
from tests.online import history
from tests.online.history import FIXTURES, midstream
from tests.streams import FAST, THREE, mix


@pytest.fixture
def model(rng):
    model = OnlineKARMA(3, (2, 0, 0))
    model.learn_many(
        mix(rng, THREE, 230, length=60)[0], keys=["\ud800", 10**30, None, "=1", 7] * 46
    )
    return model


def test_a_file_gives_back_the_same_learner(model, tmp_path):
    model.metadata["site"] = {"name": "Århus"}
    model.save(tmp_path / "m.karma")
    loaded = OnlineKARMA.load(str(tmp_path / "m.karma"))
    assert loaded.to_bytes() == model.to_bytes()
    assert (loaded.metadata, loaded._get_params()) == (model.metadata, model._get_params())


def test_format_1_opens_whole_and_carries_on(rng):
    """The fixture was written by the first release. It is never to be written again."""
    model = OnlineKARMA.load(FIXTURES / "format-1.karma")
    expected = json.loads((FIXTURES / "format-1.json").read_text())
    assert (model.n_windows, model.metadata) == (expected["n_windows"], expected["metadata"])
    assert {str(i): m.phi.tolist() for i, m in model.models.items()} == expected["phi"]
    assert [status.windows for status in model.status()] == expected["windows"]
    assert [alert.id for alert in model.pop_alerts()] == expected["alerts"]
    model.learn_many(mix(rng, [*THREE, FAST, ((1.2, -0.8), ())], 300, length=100)[0])
    assert [(a.kind, a.cluster) for a in model.pop_alerts()] == [("new_cluster", 4)]


class Reduced:
    """Pickles as a learner did in the first release."""

    def __reduce__(self):
        return OnlineKARMA.from_bytes, (midstream(1),)


@pytest.mark.parametrize(
    "load",
    [
        lambda: OnlineKARMA.from_bytes(midstream(1)),
        lambda: OnlineKARMA.from_bytes(midstream(2)),
        lambda: OnlineKARMA.from_bytes(OnlineKARMA.from_bytes(midstream(1)).to_bytes()),
        lambda: pickle.loads(pickle.dumps(Reduced())),
    ],
    ids=["format 1", "format 2", "format 1 saved again", "format 1 pickle"],
)
def test_a_saved_stream_goes_on_as_it_did_in_the_first_release(load):
    future, expected = (
        history.future(load()),
        json.loads((FIXTURES / "midstream-future.json").read_text()),
    )
    assert (future["labels"], future["alerts"]) == (expected["labels"], expected["alerts"])
    assert future["phi"] == pytest.approx(np.array(expected["phi"]), abs=1e-5)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_pickles_of_the_first_release_open():
    things, windows = pickle.loads((FIXTURES / "format-1.pickle").read_bytes()), history.stream()
    things["learner"].learn_many(windows[5:300])
    assert (things["learner"].n_windows, len(things["learner"].models)) == (300, 3)
    assert things["karma"].predict(windows[:20]).tolist() == things["karma"].labels_.tolist()
    assert things["window"] == Window([1.0, 2.0], "a", 3) and type(things["alert"]) is Alert
    assert things["outcome"].assignments[0].index == 400 and things["status"].windows > 0
    assert things["windower"].n_keys == 1 and len(things["forecast"].mean) == 1


def test_any_damage_is_caught(model, rng):
    data = model.to_bytes()
    for at in [*range(24), *rng.integers(0, len(data), 20), len(data) - 1]:
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]):
            with pytest.raises(ModelFileError, match=r"damaged|not a karma-stream model"):
                OnlineKARMA.from_bytes(damaged)


def test_a_newer_format_says_to_upgrade(model, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(container, "VERSION", container.VERSION + 1)
        data = model.to_bytes()
    with pytest.raises(ModelFileError, match=r"newer release.*Upgrade"):
        OnlineKARMA.from_bytes(data)


def test_a_pickle_is_refused_by_name(model, tmp_path):
    (tmp_path / "old.karma").write_bytes(pickle.dumps(model))
    with pytest.raises(ModelFileError, match=r"old\.karma: not a karma-stream model"):
        OnlineKARMA.load(tmp_path / "old.karma")


def edited(data, section, name, change):
    """A file with one value changed, and a checksum to match."""
    sections = container.unpack(data)
    sections[section].content[name] = change(sections[section].content[name])
    return container.pack(sections.values())


def with_last(value):
    def change(array):
        array = array.copy()
        array.flat[-1] = value
        return array

    return change


@pytest.mark.parametrize(
    ("section", "name", "change"),
    [
        ("mix", "entries.row", with_last(3)),
        ("mix", "entries.row", with_last(-1)),
        ("mix", "entries.key", with_last(15)),
        ("store", "tags.key", with_last(15)),
        ("store", "tags.key", with_last(-2)),
        ("store", "tags.index", with_last(10**6)),
        ("store", "tags.length", with_last(2)),
        ("store", "samples", lambda array: array[:-1]),
        ("pool", "added", with_last(-1)),
        ("drift", "marks.key", with_last(15)),
        ("drift", "seen", with_last(-1)),
        ("clusters", "reference", lambda array: array[:1]),
        ("clusters", "stats.id", with_last(0)),
        ("keys", "names", lambda names: [names[0]] * len(names)),
        ("keys", "names", lambda names: [[], *names[1:]]),
        ("progress", "next_upkeep", lambda due: due + 1),
        ("waiting", "keys", lambda keys: keys[1:]),
        ("alerts", "waiting", lambda alerts: [alerts[0] | {"evidence": None}]),
    ],
)
def test_parts_that_do_not_fit_never_reach_a_kernel(section, name, change):
    with pytest.raises(ModelFileError, match=rf"damaged: {section}\.{name} "):
        OnlineKARMA.from_bytes(edited(midstream(2), section, name, change))


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_no_array_may_hold_nan_or_infinity(value):
    data = midstream(2)
    fields = [
        (section.name, name)
        for section in container.unpack(data).values()
        for name, array in section.content.items()
        if isinstance(array, np.ndarray) and array.dtype.kind == "f" and array.size
    ]
    assert len(fields) > 30
    for section, name in fields:
        with pytest.raises(ModelFileError, match=rf"{section}\.{name} holds NaN"):
            OnlineKARMA.from_bytes(edited(data, section, name, with_last(value)))


def sealed(version, text, arrays=b""):
    body = container.MAGIC + struct.pack("<IQ", version, len(text)) + text + arrays
    return body + hashlib.sha256(body).digest()


def test_nan_is_refused_in_format_1_too():
    data, model = midstream(1)[:-32], OnlineKARMA.from_bytes(midstream(1))
    number = struct.pack(
        "<d", model_of(model).engine.clusterer.clustering.clusters.information[0, 0, 0]
    )
    body = data.replace(number, struct.pack("<d", np.nan))
    with pytest.raises(ModelFileError, match=r"clusters\.information holds NaN"):
        OnlineKARMA.from_bytes(body + hashlib.sha256(body).digest())


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    "text",
    [b"[" * 10**5, b'{"a":' * 10**5, b"[]", b"7", b"{}", b'{"x":1}', b"\xff"],
    ids=lambda text: repr(text[:5]),
)
def test_a_header_that_makes_no_sense_is_damage(version, text):
    with pytest.raises(ModelFileError, match="damaged"):
        OnlineKARMA.from_bytes(sealed(version, text))


def test_a_model_that_is_not_invertible_is_refused(rng):
    model = OnlineKARMA(1, (1, 0, 1), warmup=20)
    model.learn_many(mix(rng, THREE, 20)[0])
    with pytest.raises(ModelFileError, match="not invertible"):
        OnlineKARMA.from_bytes(edited(model.to_bytes(), "clusters", "live", with_last(1.5)))


@pytest.mark.parametrize("name", [monitor.name for monitor in MONITORS])
def test_a_monitor_without_its_section_starts_fresh(name):
    sections = container.unpack(midstream(2))
    sections.pop(name, None)
    model = OnlineKARMA.from_bytes(container.pack(sections.values()))
    assert name in container.unpack(model.to_bytes())
    assert any("new_cluster-3" in alert for alert, *_ in history.future(model)["alerts"])


@pytest.mark.parametrize(("name", "version"), [("drift", 99), ("weather", 1)])
def test_a_section_from_a_newer_release_says_to_upgrade(name, version):
    sections = container.unpack(midstream(2)) | {name: Section(name, version, {})}
    with pytest.raises(ModelFileError, match=f"{name}.*newer release. Upgrade"):
        OnlineKARMA.from_bytes(container.pack(sections.values()))


def test_a_declined_kind_is_not_announced_again_after_loading(rng):
    model = OnlineKARMA(3, (2, 0, 0), spawn=False, false_alarm_every=10**6)
    model.learn_many(np.vstack([mix(rng, THREE, 600)[0], mix(rng, [*THREE, FAST], 400)[0]]))
    assert [alert.evidence["created"] for alert in model.pop_alerts()] == [False]
    model = OnlineKARMA.from_bytes(model.to_bytes())
    model.learn_many(mix(rng, [*THREE, FAST], 1500)[0])
    assert model.pop_alerts() == []


@pytest.mark.parametrize("value", [object(), {(1, 2): 3}], ids=["object", "tuple key"])
def test_metadata_that_is_not_json_is_named(model, value):
    model.metadata["mine"] = value
    with pytest.raises(ModelFileError, match="metadata must hold JSON values"):
        model.to_bytes()


def test_a_failed_save_leaves_the_old_file(model, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "m.karma"
    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*m\.karma"):
        model.save(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"old"
