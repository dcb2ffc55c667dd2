"""Alerts on their way out, to a stand-in for Slack and to the real Alertmanager."""

import json
import shutil
import subprocess
import time
from contextlib import ExitStack, contextmanager
from datetime import datetime
from email.utils import formatdate

import pytest

from karma_stream.endpoint import Endpoint, RequestError
from karma_stream.live import alertmanager as sync
from karma_stream.live.receiver import Address, Raised, is_wanted
from karma_stream.live.service_status import ServiceStatus
from karma_stream.live.webhook import webhook_body
from tests.conftest import missing
from tests.messages.web import web_server
from tests.service.harness import command, fetch, free_port, until
from tests.service.streams import FIRST_TIME, OPTIONS, SMALL, hosts


@contextmanager
def alertmanager(folder, port):
    program = shutil.which("prometheus-alertmanager") or shutil.which("alertmanager")
    if not program:
        missing("Alertmanager is not installed")
    (folder / "alertmanager.yml").write_text("route: {receiver: none}\nreceivers: [{name: none}]\n")
    options = [
        f"--config.file={folder / 'alertmanager.yml'}",
        f"--storage.path={folder / f'alertmanager-{port}'}",
        f"--web.listen-address=127.0.0.1:{port}",
        "--cluster.listen-address=",
    ]
    with subprocess.Popen([program, *options]) as process:
        try:
            yield
        finally:
            process.terminate()


def firing(port):
    found = json.loads(fetch(f"http://127.0.0.1:{port}/api/v2/alerts")[1] or "[]")
    return {each["labels"]["id"]: each for each in found}


def alert(name, kind="level", severity="warning", **evidence):
    fields = {"group": "g", "cluster": 0, "index": 0, "time": None, "message": name}
    return fields | {"id": name, "kind": kind, "severity": severity, "evidence": evidence}


def test_receivers_that_are_down_block_nothing_and_miss_nothing(broker, name, serve, tmp_path):
    accepted, failures = [], [503]

    def webhook(request, body):
        if failures:
            return failures[0], {}
        accepted.append((request.path, json.loads(body)))
        return 200, {}

    port = free_port()
    with web_server(webhook) as url:
        options = [*OPTIONS, "--webhook", f"{url}/hooks/s3cret", "--notify", "clusters"]
        options += ["--alertmanager", f"http://user:s3cret@127.0.0.1:{port}"]
        first = serve(*options)
        sent = command("replay", "--bootstrap-servers", broker.address, "--topic", name)
        assert sent.returncode == 0, sent.stderr
        broker.read(f"{name}.assignments", len(broker.records(name)))
        alerts = broker.read(f"{name}.alerts")
        assert {"drift", "new_cluster"} <= {alert["kind"] for alert in alerts}
        first.says("webhook did not take an alert .*503")
        first.says("alertmanager did not take an alert")
        first.kill()

        failures.clear()
        with alertmanager(tmp_path, port):
            second = serve(*options)
            until(lambda: len(firing(port)) == len(alerts), "the alerts in Alertmanager")
            summaries = {at: each["annotations"]["summary"] for at, each in firing(port).items()}
            until(lambda: len(accepted) >= len(alerts), "the webhook")
            second.stop()

    assert summaries == {alert["id"]: alert["message"] for alert in alerts}
    assert [(path, body["alert"]) for path, body in accepted] == [
        ("/hooks/s3cret", alert) for alert in alerts
    ]
    assert "s3cret" not in first.log + second.log


def test_every_instance_has_an_alert_for_as_long_as_it_is_open(broker, name, serve, rng, tmp_path):
    ports = free_port(), free_port()
    options = [*SMALL, "--alertmanager", ",".join(f"http://127.0.0.1:{port}" for port in ports)]
    broker.make_topic(name)
    broker.send(name, hosts(rng, range(320), {"web-1": range(300, 320)}))
    with alertmanager(tmp_path, ports[0]):
        first = serve(*options, "--external-url", "https://karma.example/one/")
        (page,) = broker.read(f"{name}.alerts", 1)
        shown = until(lambda: firing(ports[0]), "the page")[page["id"]]
        assert shown["labels"].items() >= {"severity": page["severity"], "source": "web-1"}.items()
        assert shown["generatorURL"] == f"https://karma.example/one/report.html#alert-{page['id']}"
        assert datetime.fromisoformat(shown["startsAt"]).timestamp() == page["time"] > FIRST_TIME
        first.kill()

    with ExitStack() as running:
        running.enter_context(alertmanager(tmp_path, ports[0]))
        with alertmanager(tmp_path, ports[1]):
            serve(*options)
            until(lambda: all(page["id"] in firing(port) for port in ports), "a new copy's repeat")
        running.enter_context(alertmanager(tmp_path, ports[1]))
        until(lambda: firing(ports[1]), "a repeat to an instance that has forgotten")
        broker.send(name, hosts(rng, range(320, 500), {"web-1": []}))
        until(lambda: not any(map(firing, ports)), "the end")
    assert broker.read(f"{name}.alerts")[-1]["evidence"]["resolves"] == page["id"]


def test_a_new_receiver_gets_the_pages_that_are_recent_or_open(
    broker, name, serve, webhook, tmp_path
):
    old = [
        alert("old drift", "drift"),
        alert("over"),
        alert("open"),
        alert("end", "resolved", "info", resolves="over", resolves_severity="warning"),
    ]
    recent = [b"junk", alert("merge", "merged", "info"), alert("new drift", "drift")]
    stamps = [1000 * int(time.time() - age) for age in [86_400] * 4 + [60] * 3]
    broker.make_topic(name)
    broker.make_topic(f"{name}.alerts")
    broker.send(f"{name}.alerts", [("k", each) for each in old + recent], stamps=stamps)
    (url, got), port = webhook, free_port()
    with alertmanager(tmp_path, port):
        copy = serve("--webhook", url, "--alertmanager", f"http://127.0.0.1:{port}")
        assert until(lambda: firing(port), "alerts").keys() == {"open", "new drift"}
        assert until(lambda: got, "the webhook") == ["new drift"]
        copy.stop()


def test_slack_s_pauses_are_kept_and_its_refusals_logged(broker, name, serve):
    tries = []

    def slack(request, body):
        tries.append((json.loads(body)["alert"]["id"], time.monotonic()))
        if tries[-1][0] == "refused":
            return 410, "channel_is_archived"
        return (429, "rate_limited", {"Retry-After": "3"}) if len(tries) == 1 else (200, "ok")

    broker.make_topic(name)
    broker.make_topic(f"{name}.alerts")
    broker.send(f"{name}.alerts", [("k", alert(each)) for each in ("slowed", "refused", "next")])
    with web_server(slack) as url:
        copy = serve("--webhook", url)
        copy.wait_for(lambda: copy.metric("karma_deliveries_total", result="delivered") == 2, "two")
    assert [each for each, _ in tries] == ["slowed"] * 2 + ["refused"] * 5 + ["next"]
    assert tries[1][1] - tries[0][1] >= 3
    copy.says("410: .channel_is_archived.*refused is not sent again")


@pytest.mark.parametrize(
    ("reply", "age", "tries"),
    [("no_service", 0, 5), ("Cannot POST /hooks/s3cret", 0, None), ("Not found", 4000, 5)],
)
def test_a_404_is_final_only_from_slack_or_after_an_hour(reply, age, tries, caplog):
    with web_server(lambda *_: (404, reply)) as url:
        address = Address(
            "webhook", Endpoint(f"{url}/hooks/s3cret", "--webhook"), "", ServiceStatus("Kafka")
        )
        assert next((n for n in range(1, 10) if address.post({}, ["a"], age)), None) == tries
    assert reply[:9] in caplog.text and "s3cret" not in caplog.text


def test_a_pause_may_be_given_as_a_date():
    headers = {"Retry-After": formatdate(time.time() + 600, usegmt=True)}
    with web_server(lambda *_: (503, "", headers)) as url, pytest.raises(RequestError) as caught:
        Endpoint(url, "--webhook").request()
    assert 500 < caught.value.retry_after <= 600


def test_a_key_is_plain_text_in_slack():
    body = webhook_body(alert("<!channel> & *a*\n> _b_ `c`"), "")
    assert body["text"] == "[g] &lt;!channel&gt; &amp; *a* &gt; _b_ `c`"
    assert body["mrkdwn"] is False


def test_the_end_of_an_alert_links_to_the_alert():
    body = webhook_body(
        alert("9-resolved-2", "resolved", resolves="7-level-1"), "http://a/report.html"
    )
    assert (
        body["url"]
        == body["attachments"][0]["title_link"]
        == "http://a/report.html#alert-7-level-1"
    )


def test_a_cluster_s_name_is_a_label():
    named = alert("a", "switch", cluster_names={"0": "cavitating", "1": "healthy"})
    body = sync.alertmanager_body(Raised(0, 1.7e9, named, True), "")
    assert body["labels"]["cluster_name"] == "cavitating"


@pytest.mark.parametrize(
    ("notify", "wanted"), [("pages", "bce"), ("clusters", "abce"), ("all", "abcdef")]
)
def test_what_receivers_get(notify, wanted):
    alerts = [
        alert("a", "merged", "info"),
        alert("b", "drift"),
        alert("c"),
        alert("d", severity="info"),
        alert("e", "resolved", "info", resolves_severity="warning"),
        alert("f", "resolved", "info", resolves_severity="info"),
    ]
    assert "".join(each["id"] for each in alerts if is_wanted(each, notify)) == wanted


@pytest.mark.parametrize(
    ("evidence", "source"),
    [({"sources": [*"abcdef"]}, "a,b,c,d,e,…"), ({"keys": ["a/x", "a/y"]}, "a"), ({}, None)],
)
def test_an_alert_on_several_sources_is_not_silenced_with_one(evidence, source):
    body = sync.alertmanager_body(Raised(0, 1.7e9, alert("a", **evidence), True), "")
    assert body["labels"].get("source") == source


@pytest.mark.parametrize(
    ("kind", "resolves", "lasts"),
    [("level", True, True), ("level", False, False), ("drift", True, False)],
)
def test_an_alert_that_gets_no_end_fires_for_an_hour(kind, resolves, lasts, monkeypatch):
    posts, start = [], time.time()
    monkeypatch.setattr(sync, "_RESEND_EVERY", 0)
    with web_server(lambda _, body: (200, posts.extend(json.loads(body)))) as url:
        address = Address(
            "alertmanager", Endpoint(url, "--alertmanager"), sync.PATH, ServiceStatus("Kafka")
        )
        receiver = sync.Alertmanager([address], "", lambda _: resolves)
        receiver.take(Raised(4, start, alert("a", kind), True))
        assert receiver.undelivered == 4
        for later in (0, 1800, 4000):
            monkeypatch.setattr(time, "time", lambda later=later: start + later)
            receiver.post(True)
    ends = [round(datetime.fromisoformat(each["endsAt"]).timestamp() - start) for each in posts]
    assert ends == ([3600, 5400, 7600] if lasts else [3600, 3600])
    assert (receiver.needed == 4) == lasts
