"""Model files of several channels."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest

from karma_stream import ModelFileError, Watcher
from karma_stream.storage import container
from tests.channels.history import SAVED_AT, firsts, stream
from tests.online.test_saving import edited, with_last

FIXTURES = Path(__file__).parent / "fixtures"


def saved():
    return gzip.decompress((FIXTURES / "joint-1.karma.gz").read_bytes())


def loaded(data, folder):
    (folder / "m.karma").write_bytes(data)
    return Watcher.load(folder / "m.karma")


def test_a_released_joint_watcher_goes_on(tmp_path):
    """It was saved with a taught cluster, windows that wait, and unfinished windows."""
    watcher, expected = loaded(saved(), tmp_path), (FIXTURES / "joint-1-future.json").read_text()
    taught = watcher.learner.models[0]
    watcher.learn_many(stream()[SAVED_AT:])
    found = [[a.id, a.evidence["keys"]] for a in watcher.pop_alerts()]
    assert firsts(found) == firsts(json.loads(expected))
    assert (watcher.learner.names, watcher.learner.n_windows) == ({0: "idle"}, 408)
    assert (watcher.learner.models[0].phi == taught.phi).all()


@pytest.mark.parametrize(
    ("section", "name", "change"),
    [
        ("family", "name", lambda _: "other"),
        ("family", "channels", lambda names: names[:2]),
        ("family", "channels", lambda names: names[:1] * 3),
        ("family", "units", lambda units: [0.0, *units[1:]]),
        ("family", "lags", lambda _: 2),
        ("family", "lags", lambda _: 10**9),
        ("clusters", "live", np.negative),
        ("clusters", "information", np.negative),
        ("store", "tags.length", with_last(7)),
        ("waiting", "channels", lambda names: [*names, "z"]),
        ("samples.joint", "values", lambda values: values[1:]),
        ("samples.joint", "times", with_last(0.0)),
        ("samples.joint", "turns", with_last(1e15)),
        ("misfit", "keys.sum", with_last(-1)),
    ],
)
def test_parts_that_do_not_fit_are_refused(section, name, change, tmp_path):
    assert section in container.unpack(saved())
    with pytest.raises(ModelFileError, match="damaged"):
        loaded(edited(saved(), section, name, change), tmp_path)
