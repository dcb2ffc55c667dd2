"""Exactly once, whatever dies. KARMA_KILLS=200 runs the soak, and -s shows its figures."""

import json
import os
import signal
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from karma_stream.alerts.kinds import KINDS
from tests.service.harness import learner_of, until
from tests.service.streams import OPTIONS, as_samples, as_windows, fleet_windows

KILLS = int(os.environ.get("KARMA_KILLS", "2"))
LENGTH = 64
SETTINGS = [*OPTIONS, "--window", LENGTH, "--refit-every", 700]
RISING = "pump-2", "tank-3"


def make_input():
    """Return the messages, and the (key, time) of everything that must get one answer.

    Pumps send samples and the other sources whole windows. Some windows are unusable,
    and now and then a pump or a tank rises for a while. A soak gets more, so kills still meet work.
    """
    windows = fleet_windows(max(120, 6 * KILLS), LENGTH)
    for window in windows[50::97]:
        window.series[:] = 1.0
    for turn, start in enumerate(range(900, len(windows) - 600, 1200)):
        for window in windows[start : start + 80]:
            window.series += 50 * (turn + 1) * (window.key in RISING)
    expected = [(w.key, w.time) for w in windows]
    messages = []
    for start in range(0, len(windows), 100):
        part = windows[start : start + 100]
        samples = as_samples([w for w in part if w.key.startswith("pump")])
        whole = as_windows([w for w in part if not w.key.startswith("pump")])
        messages += [*samples[:500], *whole, (f"junk-{start}", b"{"), *samples[500:]]
        expected.append((f"junk-{start}", None))
    return messages, expected


class Feeder:
    """Sends the input a share at a time, so that every blow lands on a busy service."""

    def __init__(self, broker, topic, messages, shares):
        self._send = lambda part: broker.send(topic, [messages[at] for at in part])
        self._shares = iter(np.array_split(np.arange(len(messages)), shares))
        self._pool, self._sent = ThreadPoolExecutor(1), []

    def more(self):
        self._sent.append(self._pool.submit(self._send, next(self._shares)))

    def wait(self):
        for each in self._sent:
            each.result()

    def finish(self):
        self.wait()
        for share in self._shares:
            self._send(share)
        self._pool.shutdown()


def results(broker, group, count):
    def complete():
        found = [broker.read(f"{group}.{topic}") for topic in ("assignments", "rejected")]
        return found if sum(map(len, found)) >= count else time.sleep(0.5)

    until(complete, "an answer for every window")


def answers(broker, group):
    return [broker.read(f"{group}.{topic}") for topic in ("assignments", "rejected", "alerts")]


def rises(alerts):
    """With several partitions, ids and grouping depend on timing, but what is found does not."""
    found = (alert for alert in alerts if alert["kind"] in ("level", "spike"))
    return Counter((k, a["time"]) for a in found for k in a["evidence"]["keys"] if k in RISING)


@pytest.mark.parametrize("partitions", [1, 4])
def test_exactly_once(broker, name, serve, webhook, partitions):
    url, posted = webhook
    options = [*SETTINGS, "--webhook", url, "--notify", "all"]
    rng = np.random.default_rng([partitions, KILLS])
    messages, expected = make_input()
    broker.make_topic(name, partitions)
    feeder = Feeder(broker, name, messages, KILLS + 5)

    for kill in range(KILLS):
        copy = serve(*options)
        if kill % 5 == 4:
            copy.says("http://")  # this one dies while it joins or restores
            time.sleep(rng.uniform(0, 3))
        else:
            done = copy.ready().metric("karma_messages_total")
            feeder.more()
            copy.wait_for(lambda c=copy, d=done: c.metric("karma_messages_total") > d, "work")
            time.sleep(rng.uniform(0, 0.25))
        copy.kill()

    first = serve(*options).ready()
    if partitions == 1 or KILLS > 2:
        feeder.more()
        feeder.wait()
        broker.stop()
        first.wait_for(lambda: first.get("/readyz")[0] == 503, "the outage to show")
        assert first.get("/healthz")[0] == 200
        broker.start()

    feeder.more()
    copies = [first, serve(*options).ready()]
    paused = learner_of(copies)
    (other,) = (copy for copy in copies if copy is not paused)
    feeder.more()
    time.sleep(rng.uniform(0.1, 0.3))
    paused.process.send_signal(signal.SIGSTOP)
    learner_of([other])
    feeder.more()
    paused.process.send_signal(signal.SIGCONT)
    time.sleep(2)
    dying = learner_of(copies)
    feeder.more()
    time.sleep(rng.uniform(0.1, 0.3))
    dying.kill()
    feeder.finish()

    results(broker, name, len(expected))
    last = next(copy for copy in copies if copy is not dying)
    last.wait_for(lambda: broker.drained(name), "the end of the queue")
    until(lambda: {a["id"] for a in broker.read(f"{name}.alerts")} == set(posted), "the webhook")
    still_open = {alert["id"] for alert in json.loads(last.get("/api/alerts")[1])["open"]}
    last.stop()
    assignments, rejections, alerts = answers(broker, name)
    assert Counter((m["key"], m["time"]) for m in assignments + rejections) == Counter(expected)
    assert sorted(each["index"] for each in assignments) == list(range(len(assignments)))
    assert len({alert["id"] for alert in alerts}) == len(alerts)
    assert [alert["kind"] for alert in alerts].count("new_cluster") == 1
    assert {key for key, _ in rises(alerts)} == set(RISING)
    ends = Counter(alert["evidence"]["resolves"] for alert in alerts if alert["kind"] == "resolved")
    opened = {a["id"] for a in alerts if KINDS[a["kind"]].on_keys and a["kind"] != "resolved"}
    assert ends == Counter(opened - still_open)

    topics = [f"{name}.{each}" for each in ("assignments", "rejected", "alerts")]
    written = sum(len(broker.records(topic, "read_uncommitted")) for topic in topics)
    aborted = written - len(assignments + rejections + alerts)
    print(f"{KILLS} kills: {len(expected)} answers, {len(alerts)} alerts, {aborted} aborted")
    print(f"{len(opened)} alerts on keys; {len(posted) - len(alerts)} posts repeated")

    unbroken = serve(*SETTINGS, group=f"{name}-unbroken")
    results(broker, f"{name}-unbroken", len(expected))
    unbroken.wait_for(lambda: broker.drained(f"{name}-unbroken"), "the end of the queue")
    unbroken.stop()
    reference, _, reference_alerts = answers(broker, f"{name}-unbroken")
    assert rises(alerts) == rises(reference_alerts)
    if partitions == 1:
        assert assignments == reference
        assert alerts == [alert | {"group": name} for alert in reference_alerts]
