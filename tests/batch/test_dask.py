"""Fits on a real cluster of two worker processes, against the same fits in memory."""

import os
import signal
import socket
import sys

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from sklearn.metrics import adjusted_rand_score as ari

from karma_stream import ARMA, KARMA, InvalidWindowError, OnlineKARMA
from karma_stream.batch import distributed
from karma_stream.cli import fit_parquet
from karma_stream.cli.main import main
from tests.streams import THREE, mix

START = [ARMA([0.5, 0.0], [0.1]), ARMA([-0.1, 0.0], [0.0]), ARMA([0.2, 0.0], [0.1])]


@pytest.fixture(scope="module")
def client():
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture
def fleet(rng):
    x, y = mix(rng, THREE, 300)
    return x * 10 ** rng.uniform(-1, 1, (300, 1)), y


def assert_same(one, other, tolerance=1e-6):
    assert np.array_equal(one.labels_, other.labels_)
    assert one.loss_ == pytest.approx(other.loss_, rel=1e-7)
    for a, b in zip(one.models_, other.models_, strict=True):
        assert a.order == b.order
        assert np.r_[a.phi, a.theta] == pytest.approx(np.r_[b.phi, b.theta], abs=tolerance)


@pytest.mark.parametrize("options", [{}, {"scale": "shared", "weights": "length"}])
def test_same_result_as_in_memory_from_the_same_start(client, fleet, rng, options):
    x, weights = fleet[0], rng.uniform(0.5, 2, 300)
    x[::7, 150:] = np.nan
    spread = da.from_array(x, chunks=((120, 0, 100, 80), 150))
    here = KARMA(init=START, **options).fit(x, sample_weight=weights)
    there = KARMA(init=START, **options).fit(spread, sample_weight=weights)
    assert_same(here, there)
    assert np.array_equal(there.predict(spread), there.labels_)
    assert there.transform(spread) == pytest.approx(here.transform(x))


@pytest.mark.parametrize(
    "options",
    [
        {"init": [ARMA([0.5]), ARMA([-0.2])], "loss": "lad"},
        {"init": [ARMA([0.5]), ARMA([-0.2]), ARMA([-9.0])]},
        {"n_clusters": 3, "order": (2, 0, 0), "mixed_orders": True},
    ],
    ids=["lad", "reseeding", "mixed orders"],
)
def test_every_kind_of_update_adds_across_parts(fleet, options):
    x, model = fleet[0], KARMA(random_state=0, **options)
    with dask.config.set(scheduler="synchronous"):
        there = KARMA(**model.get_params()).fit(da.from_array(x, chunks=(110, -1)))
    assert_same(model.fit(x), there, 1e-4)


def test_same_result_when_a_worker_is_killed(client, fleet, monkeypatch):
    x, improve, killed = fleet[0], distributed.PartsProblem.improve, []

    def kill_then_improve(problem, *arguments):
        if not killed:
            holders = client.who_has(client.futures_of(problem.problems.parts))
            worker = next(iter(holders.values()))[0]
            killed.append(client.run(os.getpid, workers=[worker])[worker])
            os.kill(killed[0], signal.SIGKILL)
        return improve(problem, *arguments)

    monkeypatch.setattr(distributed.PartsProblem, "improve", kill_then_improve)
    there = KARMA(init=START).fit(da.from_array(x, chunks=(50, -1)))
    assert killed
    assert_same(KARMA(init=START).fit(x), there)
    client.wait_for_workers(2)


def test_choices_made_on_a_sample_suit_every_series(client, fleet, monkeypatch):
    monkeypatch.setattr(distributed, "SAMPLE_SERIES", 90)
    x, y = fleet
    model = KARMA(random_state=0, max_clusters=8).fit(da.from_array(x, chunks=(100, -1)))
    assert (model.n_clusters_, model.order_) == (3, (2, 0, 0))
    assert ari(y, model.labels_) > 0.97
    x[277, 4:] = np.nan
    model.fit(da.from_array(x, chunks=(100, -1)))
    assert model.order_ == (1, 0, 0)


def test_an_unusable_series_is_placed_among_them_all(client, fleet):
    x = fleet[0]
    x[234] = 1.0
    with pytest.raises(InvalidWindowError, match="window 234: the values are constant") as raised:
        KARMA(3, (2, 0, 0)).fit(da.from_array(x, chunks=(100, -1)))
    assert raised.value.reason == "constant"


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *arguments: None)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["karma-stream", "fit", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code or 0, "".join(capsys.readouterr())

    return call


@pytest.fixture
def folder(fleet, tmp_path):
    """Three files in long form, with one constant series among them."""
    x = fleet[0].copy()
    x[150] = 2.0
    (tmp_path / "lake").mkdir()
    for first in range(0, 300, 100):
        keys = np.repeat([f"s{i:03}" for i in range(first, first + 100)], 200)
        columns = {"key": keys, "time": np.tile(np.arange(200), 100)}
        frame = pd.DataFrame(columns | {"value": x[first : first + 100].ravel()})
        frame.to_parquet(tmp_path / "lake" / f"part-{first}.parquet")
    (tmp_path / "lake" / "_SUCCESS").touch()
    return tmp_path / "lake"


@pytest.mark.parametrize("cut", [[], ["--window", "100"]])
def test_the_command_agrees_with_a_fit_in_one_process(client, command, folder, cut):
    code, said = command("lake", "--scheduler", client.scheduler.address, "--out", "far", *cut)
    assert code == 0, said
    assert "Chose 3 clusters" in said
    assert "constant (first: s150" in said
    assert command(*sorted(folder.glob("*.parquet")), "--out", "near", *cut)[0] == 0
    far, near = (pd.read_csv(f"{name}/assignments.csv") for name in ("far", "near"))
    assert far["index"].tolist() == list(range(len(near)))
    both = far.merge(near, on=["key", "time"])
    assert len(both) == len(near)
    assert ari(both["cluster_x"], both["cluster_y"]) > 0.99
    assert both["mean_x"].to_numpy() == pytest.approx(both["mean_y"])
    assert len(OnlineKARMA.load("far/model.karma").models) == 3
    assert (folder.parent / "far" / "report.html").stat().st_size > 10_000


def test_the_command_names_what_is_wrong(client, command, folder, monkeypatch):
    def error(*arguments):
        code, said = command(*arguments, "--out", "out")
        assert code
        assert "Traceback" not in said
        assert not (folder.parent / "out").exists()
        return said

    there = "--scheduler", client.scheduler.address
    assert "no such file or folder" in error("nowhere", *there)
    assert "needs .parquet files" in error(".", *there)
    assert "400 clusters" in error("lake", *there, "--clusters", "400")
    (folder / "torn.parquet").write_bytes(b"PAR1 and no more")
    assert "torn.parquet" in error("lake", *there)
    monkeypatch.setattr(fit_parquet, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        assert "no Dask scheduler answers" in error("lake", "--scheduler", address)
