"""`run - --follow`, as a process on a real pipe."""

import json
import queue
import signal
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest

from karma_stream import Watcher
from tests.cli.test_commands import COMMAND
from tests.service.harness import until

T, STEPS, JUMP = 1_700_000_000, 640, 500
LINES = {
    "json": (
        "",
        lambda t, a, b: "\n".join(
            json.dumps({"key": k, "time": t, "value": x}) for k, x in [("a", a), ("b", b)]
        ),
    ),
    "csv": ("time,a,b\n", lambda t, a, b: f"{t},{a},{b}"),
    "line protocol": ("", lambda t, a, b: f"m a={a},b={b} {t}"),
    "mqtt numbers": ("", lambda t, a, b: f"plant/a {a}\nplant/door OPEN\nplant/b {b}"),
    "mqtt json": ("", lambda t, a, b: f'home/Boiler room {{"a": {a}, "b": {b}, "state": "ON"}}'),
}


class Follower:
    def __init__(self, out, *options):
        command = [*COMMAND, "run", "-", "--follow", "--out", out, *options]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        self.process = subprocess.Popen(command, text=True, **pipes)
        self.said, self._lines = "", queue.Queue()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self):
        for line in self.process.stdout:
            self._lines.put(line)
        self._lines.put(None)

    def send(self, text):
        self.process.stdin.write(text)
        self.process.stdin.flush()

    def says(self, words):
        while words not in self.said:
            line = self._lines.get(timeout=150)
            assert line is not None, self.said
            self.said += line

    def stop(self, number=None):
        self.process.send_signal(number) if number else self.process.stdin.close()
        self.says("in a browser")
        assert self.process.wait(60) == 0


@pytest.fixture
def follow():
    started = []
    yield lambda *arguments: started.append(Follower(*arguments)) or started[-1]
    for each in started:
        each.process.kill()
        each.process.wait()


def text_of(form, start=0, stop=STEPS):
    values = np.random.default_rng(0).normal(20, 1, (STEPS, 2)).round(3)
    values[JUMP:, 0] += 60
    header, line = LINES[form]
    return header + "".join(line(T + 60 * at, *values[at]) + "\n" for at in range(start, stop))


@pytest.mark.parametrize("form", LINES)
def test_an_alert_comes_while_the_pipe_is_open_and_a_signal_saves(form, follow, tmp_path):
    follower = follow(tmp_path)
    follower.send(text_of(form, stop=JUMP + 20))
    follower.says("a rose from about 20")
    [alert] = map(json.loads, (tmp_path / "alerts.jsonl").read_text().splitlines())
    follower.stop(signal.SIGINT if form == "csv" else signal.SIGTERM)
    assert (
        Watcher.load(tmp_path / "model.karma").status(alert["evidence"]["keys"][0]).samples == 520
    )


def test_a_stopped_run_carries_on_in_mid_window_and_bad_lines_cost_no_other(follow, tmp_path):
    first = follow(tmp_path / "1", "--window", "64")
    first.send(text_of("csv", stop=300) + '1,2,3,4,5\n9,"open\n\xff\n' + text_of("csv", 300, 450))
    first.stop()
    assert "2 lines: unreadable (first: standard input line 302)" in first.said
    second = follow(tmp_path / "2", "--model", tmp_path / "1/model.karma")
    second.send(text_of("csv", 450))
    second.stop()
    assert "a rose from about 20" in second.said
    rows = pd.concat(pd.read_csv(tmp_path / f"{run}/assignments.csv") for run in "12")
    ends = pd.to_datetime(rows.time[rows.key == "b"]).map(pd.Timestamp.timestamp)
    assert ends.tolist() == [T + 60 * at for at in range(63, STEPS, 64)]


def test_a_slow_table_is_read_once_its_key_is_plain(follow, tmp_path):
    def rows(start, stop):
        return "".join(f"{T + at},unit-{at % 12},{at % 7}.5\n" for at in range(start, stop))

    follower = follow(tmp_path)
    follower.send("time,thing,load\n" + rows(0, 10))
    follower.says("to see if thing names the series")
    follower.send(rows(10, 40))
    follower.says("key 'thing', time 'time', value 'load'")
    follower.stop(signal.SIGTERM)
    assert Watcher.load(tmp_path / "model.karma").status("unit-0").samples == 4


def test_a_folder_in_use_refuses_other_runs_and_names(follow, tmp_path, cli):
    first = follow(tmp_path / "out", "--window", "16", "--warmup", "20")
    first.send(text_of("csv", stop=JUMP + 20))
    first.says("a rose from about 20")
    (tmp_path / "in.csv").write_text(text_of("csv"))
    for command in ("run", "fit"):
        error = cli(command, "in.csv", "--out", "out", code=1).err
        assert "another karma-stream command is writing in out" in error
    assert "overwrite the name" in cli("name", 0, "calm", "--model", "out", code=1).err
    first.stop()
    assert "a rose" in (tmp_path / "out/alerts.jsonl").read_text()
    cli("name", 0, "calm", "--model", "out")


def test_a_kill_soon_after_a_page_leaves_a_model_that_knows_of_it(follow, tmp_path):
    def is_saved():
        status = Watcher.load(tmp_path / "model.karma").status("a")
        return status and status.open_alerts

    first = follow(tmp_path)
    first.send(text_of("csv", stop=JUMP + 20))
    first.says("a rose from about 20")
    until(is_saved, "the model", 30)
    first.process.kill()
    first.process.wait()
    second = follow(tmp_path, "--model", tmp_path / "model.karma")
    second.send(text_of("csv"))
    second.stop()
    assert "already seen" in second.said and "a rose" not in second.said
    assert Watcher.load(tmp_path / "model.karma").status("a").samples == STEPS
    assert len(list(tmp_path.iterdir())) == 4


def test_the_next_run_removes_what_a_killed_write_left_and_nothing_else(follow, tmp_path):
    die_in_a_write = (
        "import os, pathlib, sys\n"
        "from karma_stream.storage.container import write_atomically\n"
        "os.fsync = lambda descriptor: os._exit(9)\n"
        "write_atomically(pathlib.Path(sys.argv[1]), b'half')"
    )
    subprocess.run([sys.executable, "-c", die_in_a_write, tmp_path / "report.html"], check=False)
    assert len(list(tmp_path.glob(".*"))) == 1
    users = {tmp_path / ".report.html.swp", tmp_path / ".notes.txt.0123abcd"}
    for path in users:
        path.touch()
    follower = follow(tmp_path)
    follower.send(text_of("csv"))
    follower.stop()
    assert set(tmp_path.glob(".*")) == users


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on another process's files")
@pytest.mark.parametrize(("room", "file"), [(500, "assignments.csv"), (20_000, "model.karma")])
def test_a_write_that_fails_names_its_file_and_leaves_whole_ones(follow, tmp_path, room, file):
    import resource

    follower = follow(tmp_path, "--window", "16", "--warmup", "20")
    follower.send(text_of("csv", stop=100))
    until(lambda: (tmp_path / "report.html").exists(), "the first save")
    resource.prlimit(follower.process.pid, resource.RLIMIT_FSIZE, (room, room))
    follower.send(text_of("csv", 100).partition("\n")[2])
    follower.says(f"Error: {tmp_path / file}: File too large")
    assert follower.process.wait(60) == 1 and "Traceback" not in follower.said
    assert Watcher.load(tmp_path / "model.karma").status("a").samples == 100
    assert (tmp_path / "assignments.csv").read_text().endswith("\n")


def test_a_second_host_s_samples_of_a_key_are_set_aside(follow, tmp_path, rng):
    follower = follow(tmp_path)
    for at in range(200):
        sample = {"key": "cpu", "host": f"h{at % 2}", "time": T + at, "value": rng.normal()}
        follower.send(json.dumps(sample) + "\n")
    follower.stop()
    assert "comes from both 'h0' and 'h1'" in follower.said
    assert "100 samples: key of another source" in follower.said
    assert Watcher.load(tmp_path / "model.karma").status("cpu").samples == 100
