"""`run - --follow`, as a process on a real pipe."""

import json
import queue
import signal
import subprocess
import threading

import numpy as np
import pandas as pd
import pytest

from karma_stream import Watcher
from tests.cli.test_commands import COMMAND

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
