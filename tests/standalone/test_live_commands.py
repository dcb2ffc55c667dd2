"""`serve` without Kafka, as a process: on a pipe, and on the real Prometheus and Alertmanager."""

import json
import shutil
import subprocess
import threading
import time
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import numpy as np
import pytest

from karma_stream import Watcher
from tests.conftest import missing
from tests.messages.web import web_server
from tests.service.harness import COMMAND, ROOT, fetch, free_port, until
from tests.service.test_delivery import alertmanager, firing
from tests.standalone.folders import KEYS, START, feed, minutes, pages, running, sent

SMALL = ["--window", 50, "--warmup", 8, "--clusters", 1, "--order", "1,0,0"]


@pytest.fixture
def hook():
    got = []
    with web_server(lambda _, body: (200, got.append(json.loads(body)["alert"]))) as url:
        yield SimpleNamespace(url=url, alerts=lambda: list({a["id"]: a for a in got}.values()))


@contextmanager
def exporter(high):
    """Each scrape gives four hosts' load. Those in `high` are 30 higher."""
    rng = np.random.default_rng(0)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            loads = enumerate(rng.uniform(49, 51, 4))
            lines = (f'load{{host="h{at}"}} {x + 30 * (at in high)}\n' for at, x in loads)
            self.send_response(200)
            self.send_header("Content-Type", "text/plain; version=0.0.4")
            self.end_headers()
            self.wfile.write("".join(lines).encode())

        def log_message(self, *args):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()


@contextmanager
def real_prometheus(folder, address, target):
    """It is killed on the way out."""
    if not shutil.which("prometheus"):
        missing("this test needs prometheus on the PATH")
    job = {"job_name": "n", "scrape_interval": "100ms", "static_configs": [{"targets": [target]}]}
    (folder / "config.yml").write_text(json.dumps({"scrape_configs": [job]}))
    options = f"--config.file=config.yml --storage.tsdb.path=data --web.listen-address={address}"
    with subprocess.Popen(["prometheus", *options.split()], cwd=folder) as process:
        try:
            yield
        finally:
            process.kill()


def test_on_the_real_prometheus_and_alertmanager_through_kills(start, hook, cli, tmp_path):
    high, address, port, state = set(), f"127.0.0.1:{free_port()}", free_port(), tmp_path / "state"
    options = [
        "--prometheus",
        f"http://{address}",
        "--query",
        "load",
        "--query",
        "up",
        "--state",
        state,
        *SMALL,
    ]
    options += ["--every", "100ms", "--delay", "300ms", "--since", "5m", "--webhook", hook.url]
    options += ["--alertmanager", f"http://127.0.0.1:{port}", "--bearer-token", "t0ken-s3cret"]
    options += ["--header", "X-Scope-OrgID: tenant-s3cret", "--pages-per-day", 100]

    def paged(host):
        return [a for a in hook.alerts() if ("level", host) in pages([a])]

    def reads_on(copy, samples):
        end = copy.metric("karma_messages_total") + 4 * samples
        copy.wait_for(lambda: copy.metric("karma_messages_total") >= end, "more samples")

    with ExitStack() as stack:
        target = stack.enter_context(exporter(high))
        stack.enter_context(alertmanager(tmp_path, port))
        with real_prometheus(tmp_path, address, target):
            copies = [start(*options).ready()]
            reads_on(copies[-1], 70)
            high.add(1)
            copies[-1].wait_for(lambda: paged("h1"), "the page")
            copies[-1].kill()
            high.add(2)  # an incident that is over before the service is back
            time.sleep(1.5)
            high.remove(2)
            copies.append(start(*options))
            copies[-1].says("Carrying on")
            copies[-1].kill()
            copies.append(start(*options).ready())
            copies[-1].wait_for(lambda: paged("h2"), "the page that it had missed")
        copies[-1].says("Waiting for Prometheus")
        assert [copies[-1].get(route)[0] for route in ("/healthz", "/readyz")] == [200, 503]
        with real_prometheus(tmp_path, address, target):
            reads_on(copies[-1].ready(), 30)
            (page,) = paged("h1")
            assert until(lambda: firing(port).get(page["id"]), "the alert")["labels"]["job"] == "n"
            found = json.loads(copies[-1].get("/api/sources/h1")[1])
            assert page["id"] in [each["id"] for each in found["open"]]
            assert page["id"] in copies[-1].get("/report.html")[1]
            said = cli("status", "--state", state).out
            assert "reads load, up: running" in said and 'Rule 1: keys = "up{*"' in said
            high.clear()
            until(lambda: page["id"] not in firing(port), "the alert's end")
            copies[-1].stop()
    assert len(paged("h1")) == len(paged("h2")) == 1
    assert not {"silence", "flatline"} & {each["kind"] for each in sent(state)}
    assert not any("s3cret" in copy.log for copy in copies)
    assert not any(b"s3cret" in path.read_bytes() for path in state.iterdir())


def test_a_pipe_with_a_kill_a_name_and_new_rules(hook, cli, tmp_path):
    rows = [[START + 60 * at, *row] for at, row in enumerate(minutes())]
    lines = [",".join(map(str, row)).replace("nan", "") + "\n" for row in [["time", *KEYS], *rows]]
    port, state = free_port(), tmp_path / "plant"
    options = ["serve", "-", "--state", state, "--webhook", hook.url, "--http", port, *SMALL]
    command = [*COMMAND, *map(str, options)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, text=True) as first:
        try:
            first.stdin.writelines(lines[:230])
            first.stdin.flush()
            until(lambda: pages(hook.alerts()), "the page")
            cli("name", 0, "calm", "--state", state)
            until(lambda: "calm" in fetch(f"http://127.0.0.1:{port}/api/clusters")[1], "the name")
        finally:
            first.kill()
    (tmp_path / "rules.toml").write_text('[[rule]]\nkeys = "web-1/*"\ndirection = "down"\n')
    again = subprocess.run(
        [*command, "--rules", "rules.toml"], input="".join(lines), text=True, capture_output=True
    )
    assert again.returncode == 0 and "rules change" in again.stderr, again.stderr
    assert pages(hook.alerts()) == [("level", "web-0"), ("silence", "web-2")]
    assert {each["group"] for each in hook.alerts()} == {"plant"}

    status = json.loads(cli("status", "--state", state, "--json").out)
    assert (status["copies"], status["clusters"][0]["name"]) == (0, "calm")
    assert "Rule 1" in cli("status", "--state", state, "web-1").out
    cli("export", "plant.karma", "--state", state)
    assert Watcher.load("plant.karma").status(KEYS[0]).samples == 900


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("serve", "--state DIR"),
        ("serve --state s", "--state needs --prometheus"),
        ("serve --prometheus http://127.0.0.1:1 --query q", "needs --state"),
        ("serve --prometheus http://127.0.0.1:1 --state s", "needs --query"),
        ("serve a.csv --state s", "tail -n"),
        ("serve - --state s --topic t", "--topic is not for a pipe"),
        ("serve - --state s --delay 5s", "--delay needs --prometheus"),
        ("serve PROM --delay soon", "--delay must be a duration"),
        ("serve PROM --since soon", "--since must be a duration"),
        ("serve PROM --header s3cret", "--header must be like"),
        ("serve PROM --bearer-token-file absent", "absent: No such file"),
        ("serve PROM --tls-ca absent", "--tls-ca absent"),
        ("serve PROM --window 1", "window size must be"),
        ("serve PROM --sensitivity 0", "--sensitivity must"),
        (
            "run --prometheus http://127.0.0.1:1 --query q --follow --out o",
            "use: karma-stream serve",
        ),
        ("serve PROM --since 2999-01-01", "in the future"),
        ("export s/state.db --state s", "own state"),
        ("status", "--state DIR"),
        ("status --state s --group g", "not both"),
    ],
)
def test_a_wrong_option_is_named_before_anything_is_written(
    options, said, cli, tmp_path, monkeypatch
):
    monkeypatch.setattr("karma_stream.cli.serve._start_logging", lambda verbose: None)
    options = options.replace("PROM", "--prometheus http://127.0.0.1:1 --query q --state s")
    error = cli(*options.split(), code=2).err
    assert said in error and "s3cret" not in error and not list(tmp_path.iterdir())


def test_a_start_that_cannot_work_ends_with_the_cause(prometheus, start, tmp_path):
    with running(tmp_path) as committer:
        feed(committer, minutes(), 0, 20)
    prometheus.fault = lambda query, times: (401, {"error": "bad token s3cret"})
    where = ["--prometheus", prometheus.url, "--query", "load", "--bearer-token", "s3cret"]
    conflicting = start(*where, "--state", tmp_path, "--window", 60)
    refused = start(*where, "--config", ROOT / "examples" / "node-exporter.toml")
    assert conflicting.process.wait(120) == 2 and "--window 50, not 60" in conflicting.log
    assert refused.process.wait(120) == 1 and "answered 401: bad token …" in refused.log
