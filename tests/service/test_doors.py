"""One dirty stream through `Watcher`, `run`, `run --follow` and `serve`."""

import json
import subprocess

import pandas as pd
import pytest

from karma_stream import OnlineKARMA, Watcher
from karma_stream.report import History
from tests.pipeline.dirty import JUMP, WINDOW, as_lines, dirty
from tests.service.harness import COMMAND, until
from tests.service.streams import without_envelope

OPTIONS = ["--window", str(WINDOW), "--order", "2,0,0"]


def through_run(samples, out, *options):
    command = [*COMMAND, "run", "-", "--out", out, *options]
    subprocess.run(command, input=as_lines(samples), text=True, check=True, capture_output=True)
    table = pd.read_csv(out / "assignments.csv")
    times = pd.to_datetime(table.time).map(pd.Timestamp.timestamp)
    alerts = map(json.loads, (out / "alerts.jsonl").read_text().splitlines())
    return [*zip(table.key, times, table.cluster, strict=True)], [*alerts]


def through_serve(broker, name, copy, samples, windows):
    broker.send(name, [(each["key"], each) for each in samples])
    assignments = broker.read(f"{name}.assignments", windows)
    until(lambda: broker.drained(name), "the end of the input")
    copy.stop()
    alerts = without_envelope(broker.read(f"{name}.alerts"))
    return [(each["key"], each["time"], each["cluster"]) for each in assignments], alerts


def test_every_door_gives_the_same_windows_and_alerts(broker, name, serve, tmp_path):
    samples = dirty()
    outcome, alerts = History().process(Watcher(OnlineKARMA(order=(2, 0, 0)), WINDOW), samples)
    windows = [(each.key, each.time, each.cluster) for each in outcome.assignments]
    expected = windows, json.loads(json.dumps([each.to_dict() for each in alerts]))
    assert {"level", "spike", "silence", "resolved"} <= {each.kind for each in alerts}
    assert len({key for key, _, _ in windows}) == 9

    assert through_run(samples, tmp_path / "file", *OPTIONS) == expected
    assert through_run(samples, tmp_path / "pipe", *OPTIONS, "--follow") == expected
    broker.make_topic(name)
    assert through_serve(broker, name, serve(*OPTIONS).ready(), samples, len(windows)) == expected


@pytest.mark.parametrize("partitions", [1, 3])
def test_a_group_carries_on_from_a_run(broker, name, serve, tmp_path, partitions):
    """The run ends with an alert open. The topic repeats some of its input, and the copy that meets
    the keys was started without the model.
    """
    samples, end = dirty(), 9 * (JUMP + 20) + 180
    through_run(samples[:end], tmp_path / "past", *OPTIONS)
    model = ["--model", tmp_path / "past/model.karma"]
    windows, alerts = through_run(samples[end:], tmp_path / "next", *model)
    broker.make_topic(name, partitions)
    first = serve(*model).ready()
    still = json.loads(first.get("/api/alerts")[1])["open"]
    (page,) = (each for each in still if each["severity"] != "info")
    first.stop()
    found, raised = through_serve(broker, name, serve().ready(), samples[end - 900 :], len(windows))
    assert sorted(each[:2] for each in found) == sorted(each[:2] for each in windows)
    assert {each["reason"] for each in broker.read(f"{name}.rejected")} == {"already seen"}
    ended = {a["evidence"]["resolves"] for a in raised if a["kind"] == "resolved"}
    assert page["id"] in ended and ended <= {each["id"] for each in still}
    told = [sorted((a["kind"], a["evidence"]["keys"]) for a in each) for each in (raised, alerts)]
    assert told[0] == told[1]
