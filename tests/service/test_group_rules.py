"""Rules and labels on Kafka."""

import json

import numpy as np

from karma_stream import OnlineKARMA, Watcher
from karma_stream.alerts.rules import Rules
from karma_stream.detect.detector import Tuning
from karma_stream.kafka import partition_stage
from tests.service.harness import command, free_port, learner_of, until
from tests.service.streams import without_envelope
from tests.service.test_delivery import alert, alertmanager, firing
from tests.service.test_watch import group, records_of
from tests.watch.history import eventful
from tests.watch.streams import START, alerts_of, frame, steady

BEGINS = START.timestamp()
RULES = [
    {"keys": "host-1/*", "direction": "up"},
    {"keys": "host-0/*", "maintenance": [BEGINS + 300 * 2290, BEGINS + 300 * 2450]},
    {"keys": "host-2/m1", "counter": True, "sensitivity": 0.5},
]


def test_through_any_restores_the_alerts_are_those_of_a_watcher_with_the_rules(rng, monkeypatch):
    def learner():
        return OnlineKARMA(3, (2, 0, 0), warmup=30, batch_size=4, rules=RULES)

    monkeypatch.setattr(partition_stage, "_LEAST_CHANGES", 100_000)
    table, log = eventful(), group(learner())
    records = records_of(table)
    for stop in [*np.sort(rng.integers(1, len(records), 25)), len(records)]:
        (first := log.intake()).tune(Tuning(rules=Rules(RULES)))
        log.feed(first, records[max(first.position, 0) : stop])
        log.feed(second := log.learning(), log.windows(second.position))
    expected = alerts_of(
        table.set_axis(table.index.as_unit("s").astype(int) * 1.0), Watcher(learner(), 100)
    )
    alerts = without_envelope(log.read("g.alerts"))
    assert alerts == json.loads(json.dumps([each.to_dict() for each in expected]))
    assert {"direction", "maintenance"} <= {each["evidence"].get("rule_field") for each in alerts}


def test_a_partition_that_is_not_watched_replays_by_its_rules(rng):
    log, records = (
        group(OnlineKARMA(watch=False), watch=False),
        records_of(frame(steady(rng, 90, 1))),
    )
    (stage := log.intake()).tune(Tuning(rules=Rules([{"counter": True}])))
    log.feed(stage, records[:10])
    log.feed(stage, records[10:])
    assert log.intake().intake.buffers.live.heads["counter"].max() == 1


def scrapes(rng, ticks, moves):
    """Two hosts, each in its own partition. `moves` is added to both from the 20th tick on."""
    return [
        [
            (
                host,
                {
                    "key": f'ms{{instance="{host}",job="shop",id="7"}}',
                    "time": BEGINS + 60 * tick,
                    "value": rng.normal(80 + moves * (tick >= ticks[0] + 20)),
                },
            )
            for tick in ticks
        ]
        for host in ("web", "db")
    ]


def test_a_rule_changes_on_a_live_group(broker, name, serve, rng, tmp_path):
    def send(ticks, moves):
        for partition, messages in enumerate(scrapes(rng, ticks, moves)):
            broker.send(name, messages, partition)

    def events(count):
        return sorted(broker.read(f"{name}.alerts", count), key=lambda a: (a["time"], a["id"]))

    (rules := tmp_path / "rules.toml").write_text("[[rule]]\ndirection = 'up'\n")
    (config := tmp_path / "serve.toml").write_text(
        "window = 50\n[[rule]]\nkeys = '*\"web\"*'\nseverity = 'warning'\n"
        "[[rule]]\nkeys = 'nothing'\n"
    )
    broker.make_topic(name, 2)
    first = serve("--rules", rules, "--window", 50).ready()
    send(range(200), 0)
    send(range(200, 240), -40)
    assert [each["evidence"]["rule_field"] for each in events(2)] == ["direction"] * 2

    second = serve("--config", config).ready()
    second.says("rules change: it now has 2 rules")
    until(lambda: "'nothing' matches no key" in first.log + second.log, "the warning")
    key = 'ms{instance="web",job="shop",id="7"}'
    shown = json.loads(learner_of([first, second]).get("/api/sources/web")[1])["keys"][0]
    assert (shown["key"], [each["rule"] for each in shown["rules"]]) == (key, [1])
    first.kill()
    send(range(220, 300), -40)  # the first 20 of these are repeats
    paged = {each["evidence"]["sources"][0]: each for each in events(4)[2:]}
    assert (paged["web"]["severity"], paged["db"]["severity"]) == ("warning", "critical")
    assert all(each["evidence"]["follows"] for each in paged.values())
    second.stop()
    where = ["--bootstrap-servers", broker.address, "--group", name]
    assert 'severity = "warning"' in command("status", key, *where).stdout
    assert "Warning: In rule 2" in command("status", *where).stdout
    assert len(broker.read(f"{name}.alerts")) == 4


def test_labels_reach_alertmanager_and_an_alert_from_before_them_keeps_its_own(
    broker, name, serve, rng, tmp_path
):
    old = alert("old", keys=['ms{instance="db",job="shop"}'], sources=["db"])
    before = {"alertname": "KarmaLevel", "group": "g", "kind": "level", "cluster": "0"}
    before |= {"id": "old", "severity": "warning", "source": "db"}
    broker.make_topic(name)
    broker.make_topic(f"{name}.alerts")
    broker.send(f"{name}.alerts", [("k", old)])
    broker.send(name, scrapes(rng, range(200), 0)[0] + scrapes(rng, range(200, 230), 40)[0])
    with alertmanager(tmp_path, port := free_port()):
        serve("--alertmanager", f"http://127.0.0.1:{port}")
        until(lambda: len(firing(port)) == 2, "both alerts")
        shown = firing(port)
        assert shown.pop("old")["labels"] == before
        (labels,) = (each["labels"] for each in shown.values())
        assert labels.items() >= {"metric": "ms", "job": "shop", "exported_id": "7"}.items()
        end = alert("end", "resolved", "info", resolves="old", resolves_severity="warning")
        broker.send(f"{name}.alerts", [("k", end)])
        until(lambda: "old" not in firing(port), "its end")
