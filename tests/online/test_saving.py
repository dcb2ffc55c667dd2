import json
import os
import pickle
from pathlib import Path

import pytest

from karma_stream import ModelFileError, OnlineKARMA
from karma_stream.online.saving import container
from tests.streams import FAST, THREE, mix

FIXTURES = Path(__file__).parent / "fixtures"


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


def test_a_failed_save_leaves_the_old_file(model, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "m.karma"
    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*m\.karma"):
        model.save(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"old"
