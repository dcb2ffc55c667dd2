"""`--sensitivity` and `--timezone`."""

import json
import subprocess
from pathlib import Path

import pytest

from karma_stream import Watcher
from karma_stream.detect.detector import Tuning
from karma_stream.times import parse_time
from tests.cli.test_commands import COMMAND
from tests.pipeline.test_tuning import BERLIN, JUMP, TUNING, autumn, tunings

FLAGS = "--sensitivity", "2", "--timezone", BERLIN


@pytest.fixture
def local_file(cli):
    autumn(length=700).tz_localize(None).to_csv("local.csv")
    return Path("local.csv")


def test_a_run_carries_on_with_the_saved_settings_or_with_new_ones(cli, local_file):
    autumn(length=400).tz_localize(None).to_csv("first.csv")
    cli("run", "first.csv", "--out", "1", *FLAGS)
    assert JUMP in cli("run", local_file, "--out", "2", "--model", "1/model.karma").out
    assert tunings(Watcher.load("2/model.karma")) == {TUNING}
    page = json.loads(Path("2/alerts.jsonl").read_text().splitlines()[0])
    assert page["evidence"]["onset_time"] == parse_time("2025-10-26T07:20Z")
    assert ",2025-10-26T" in (rows := Path("2/assignments.csv").read_text()) and "+01" not in rows
    assert f"time ({BERLIN})" in Path("2/report.html").read_text()
    usual = "--sensitivity", 1, "--timezone", "UTC"
    cli("run", local_file, "--out", "3", "--model", "1/model.karma", *usual)
    assert tunings(Watcher.load("3/model.karma")) == {Tuning()}
    assert f"sensitivity=2 timezone={BERLIN}" in " ".join(cli("inspect", "2").out.split())


def test_a_pipe_is_read_in_the_zone(local_file):
    command = [*COMMAND, "run", "-", "--follow", "--out", "out", *FLAGS]
    said = subprocess.check_output(command, input=local_file.read_text(), text=True)
    assert JUMP in said and "Set aside" not in said


@pytest.mark.parametrize("command", [["fit", "--window", 100], ["segment"]])
def test_fit_and_segment_read_show_and_save_the_zone(command, cli, local_file):
    assert "repeated" not in cli(*command, local_file, "--out", "out", *FLAGS).out
    assert tunings(Watcher.load("out/model.karma")) == {TUNING}
    page = Path("out/report.html").read_text()
    assert " CET" in page and "UTC" not in page


KAFKA = "--bootstrap-servers", "127.0.0.1:1"


@pytest.mark.parametrize(
    "command",
    [
        ["demo"],
        *([name, "local.csv", "--out", "out"] for name in ("run", "fit", "segment")),
        ["replay", "local.csv", *KAFKA, "--topic", "t"],
        ["status", *KAFKA, "--group", "g"],
    ],
    ids=lambda command: command[0],
)
def test_a_bad_value_is_refused_by_its_flag(command, cli, local_file):
    said = cli(*command, "--timezone", "Berlin", code=2).err
    assert f"--timezone must be an IANA name such as '{BERLIN}', not 'Berlin'" in said
    if KAFKA[0] not in command:
        assert "--sensitivity must be" in cli(*command, "--sensitivity", "nan", code=2).err
