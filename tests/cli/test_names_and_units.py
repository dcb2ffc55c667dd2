import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy.io import wavfile

from karma_stream import OnlineKARMA, Watcher
from karma_stream.sources.simulate import simulate
from karma_stream.storage import container
from tests.online.history import midstream
from tests.watch.streams import frame, steady

FORMULA = "=1+1 <b>"
RINGING = [2 * 0.99 * np.cos(2 * np.pi / 8), -(0.99**2)]


def test_a_name_reaches_the_next_run_and_costs_the_model_nothing(cli, rng, tmp_path):
    table = frame(steady(rng, 6000, 6)).rename_axis("time")
    table[:5000].to_csv("first.csv")
    table[5000:].to_csv("second.csv")
    cli("run", "first.csv", "--out", "a", "--window", 100, "--clusters", 3)
    path = tmp_path / "a/model.karma"
    before = container.unpack(path.read_bytes())
    assert cli("name", 1, FORMULA, "--model", "a").out == f"Cluster 1 is now '{FORMULA}'.\n"
    assert container.unpack(path.read_bytes()).keys() - before.keys() == {"names"}
    assert Watcher.load(path).status("host-0/m0").samples == 5000
    assert f"'{FORMULA}': " in cli("inspect", path).out

    assert f"'{FORMULA}': " in cli("run", "second.csv", "--model", path, "--out", "b").out
    first, second = (pd.read_csv(f"{folder}/assignments.csv") for folder in "ab")
    assert list(second) == [*first, "name"]
    assert second.dropna().groupby("name").cluster.unique().to_dict() == {f"'{FORMULA}": [1]}
    assert "=1+1 &lt;b&gt;</bdi>: " in (tmp_path / "b/report.html").read_text()
    assert cli("name", 1, "", "--model", path).out == "Cluster 1 has no name.\n"


def test_a_model_of_the_first_format_can_be_named(cli, tmp_path, monkeypatch):
    (tmp_path / "old.karma").write_bytes(midstream(1))
    monkeypatch.setenv("KARMA_STREAM_GROUP", "gives way to --model")
    cli("name", 0, "idle", "--model", "old.karma")
    assert OnlineKARMA.load("old.karma").names == {0: "idle"}


@pytest.mark.parametrize(
    ("arguments", "code", "problem"),
    [
        ("9 a --model m.karma", 2, "there is no cluster 9: the ids are 0, 1"),
        ("0 a", 2, "--model FILE or --group NAME"),
        ("0 a --model m.karma --group g", 2, "not both"),
        ("0 a --group g", 2, "--group needs --bootstrap-servers"),
        ("0 a --model absent.karma", 1, "absent.karma: No such file"),
    ],
)
def test_a_naming_that_cannot_be_done_changes_nothing(cli, tmp_path, arguments, code, problem):
    (tmp_path / "m.karma").write_bytes(midstream(2))
    assert problem in cli("name", *arguments.split(), code=code).err
    assert (tmp_path / "m.karma").read_bytes() == midstream(2)


@pytest.mark.parametrize("command", ["run", "fit"])
def test_rhythms_are_told_in_the_units_of_the_input(cli, tmp_path, command):
    def said(*arguments):
        ran = cli(command, *arguments, "--out", "out", "--clusters", 1, "--order", "2,0,0")
        return ran.out + cli("inspect", "out").out + (tmp_path / "out/report.html").read_text()

    rows = simulate(RINGING, n_series=3, length=4000, seed=0)
    frame(rows.T).rename_axis("time").to_csv("dated.csv")
    pd.DataFrame(rows.T, columns=[*"abc"]).rename_axis("time").to_csv("numbered.csv")
    lines = (json.dumps({"series": row.tolist()}) for row in rows.reshape(-1, 400))
    (tmp_path / "whole.jsonl").write_text("\n".join(lines))
    wavfile.write("hum.wav", 8000, (rows[0] / 100).astype(np.float32))
    for arguments, words in (
        (["dated.csv"], "about every 40 minutes"),
        (["numbered.csv"], "about every 8 samples"),
        (["whole.jsonl", "--sample-rate", 80], r"at about (10|9\.9\d) Hz"),
        (["hum.wav", "--window", 400], r"at about (1(\.0\d)? k|99\d )Hz"),
    ):
        assert len(re.findall(f"scillates {words}", said(*arguments))) >= 3, arguments
    assert (
        "--sample-rate must be"
        in cli(command, "dated.csv", "--out", "x", "--sample-rate", -1, code=2).err
    )


def test_real_servers_get_descriptions_that_differ(cli, data):
    servers = np.load(data / "asd.npz")
    frame(np.hstack([servers[name][:4000] for name in list(servers)[:4]])).to_csv("servers.csv")
    out = cli("fit", "servers.csv", "--out", "out", "--clusters", 7, "--order", "4,1,0").out
    rows = [line.split("  ") for line in out.splitlines() if "wanders" in line]
    assert len({next(cell for cell in row if "wanders" in cell) for row in rows}) == 7
