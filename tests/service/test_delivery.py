"""Alerts on their way out, to a stand-in webhook and to the real Alertmanager."""

import json
import shutil
import subprocess
from contextlib import contextmanager

from karma_stream.io.messages.endpoint import Endpoint
from karma_stream.service.delivery import Receiver, webhook_body
from tests.conftest import missing
from tests.io.messages.web import web_server
from tests.service.harness import command, fetch, free_port, until
from tests.service.streams import OPTIONS


@contextmanager
def alertmanager(folder, port):
    program = shutil.which("prometheus-alertmanager") or shutil.which("alertmanager")
    if not program:
        missing("Alertmanager is not installed")
    (folder / "alertmanager.yml").write_text("route: {receiver: none}\nreceivers: [{name: none}]\n")
    options = [
        f"--config.file={folder / 'alertmanager.yml'}",
        f"--storage.path={folder / 'alertmanager'}",
        f"--web.listen-address=127.0.0.1:{port}",
        "--cluster.listen-address=",
    ]
    with subprocess.Popen([program, *options]) as process:
        try:
            yield
        finally:
            process.terminate()


def test_receivers_that_are_down_block_nothing_and_miss_nothing(broker, name, serve, tmp_path):
    accepted, failures = [], [503]

    def webhook(request, body):
        if failures:
            return failures[0], {}
        accepted.append((request.path, json.loads(body)))
        return 200, {}

    port = free_port()
    with web_server(webhook) as url:
        options = [*OPTIONS, "--webhook", f"{url}/hooks/s3cret"]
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

            def firing():
                found = json.loads(fetch(f"http://127.0.0.1:{port}/api/v2/alerts")[1] or "[]")
                return len(found) == len(alerts) and found

            summaries = {
                each["labels"]["id"]: each["annotations"]["summary"]
                for each in until(firing, "the alerts in Alertmanager")
            }
            until(lambda: len(accepted) >= len(alerts), "the webhook")
            second.stop()

    assert summaries == {alert["id"]: alert["message"] for alert in alerts}
    assert [(path, body["alert"]) for path, body in accepted] == [
        ("/hooks/s3cret", alert) for alert in alerts
    ]
    assert "s3cret" not in first.log + second.log


def test_a_key_cannot_page_a_slack_channel():
    text = webhook_body({"group": "g", "message": "<!channel> & co changed"})["text"]
    assert text == "[g] &lt;!channel&gt; &amp; co changed"


def test_of_alerts_on_keys_receivers_get_the_pages_and_a_webhook_their_ends():
    alerts = [
        {"kind": "merged", "severity": "info", "evidence": {}},
        {"kind": "drift", "evidence": {}},
        {"kind": "level", "severity": "warning", "evidence": {}},
        {"kind": "level", "severity": "info", "evidence": {}},
        {"kind": "resolved", "severity": "info", "evidence": {"resolves_severity": "warning"}},
        {"kind": "resolved", "severity": "info", "evidence": {"resolves_severity": "info"}},
    ]
    for name, wanted in (("webhook", [0, 1, 2, 4]), ("alertmanager", [0, 1, 2])):
        receiver = Receiver(name, Endpoint("http://127.0.0.1:1", name), "", webhook_body)
        assert [at for at, alert in enumerate(alerts) if receiver.wants(alert)] == wanted
