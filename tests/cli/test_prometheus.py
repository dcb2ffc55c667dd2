"""`run --prometheus` against a real Prometheus, filled by promtool."""

import json
import shutil
import subprocess
import time
from types import SimpleNamespace

import numpy as np
import pytest

from karma_stream.formats.hints import Hints
from karma_stream.sources.files import Reader
from karma_stream.sources.prometheus import RangeQuery
from karma_stream.sources.query_api import PrometheusAccess
from tests.cli.test_commands import assignments
from tests.conftest import missing
from tests.service.harness import fetch, free_port, until

# More steps than Prometheus gives in one answer.
STEPS, HOSTS = 12_000, ("web-1", "web-2")


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    """Two hosts' load and a counter, every 10 s. The load of web-2 jumps near the end."""
    if not (shutil.which("prometheus") and shutil.which("promtool")):
        missing("this test needs prometheus and promtool on the PATH")
    folder, rng = tmp_path_factory.mktemp("prometheus"), np.random.default_rng(0)
    times = (int(time.time()) // 10 - STEPS - 1_500 + np.arange(STEPS)) * 10
    series = {f'load{{instance="{host}"}}': rng.normal(5, 0.5, STEPS).round(3) for host in HOSTS}
    series['load{instance="web-2"}'][-300:] += 20
    series['sent_total{instance="web-1"}'] = rng.poisson(900, STEPS).cumsum()
    lines = [
        f"{key} {x} {t}\n" for key, xs in series.items() for t, x in zip(times, xs, strict=True)
    ]
    (folder / "past.om").write_text("".join(lines) + "# EOF\n")
    (folder / "config.yml").write_text("")
    fill = "promtool tsdb create-blocks-from openmetrics past.om data"
    subprocess.run(fill.split(), cwd=folder, check=True, capture_output=True)
    address = f"127.0.0.1:{free_port()}"
    serve = f"prometheus --config.file=config.yml --web.listen-address={address}"
    serve += " --storage.tsdb.path=data"
    # The limit is low enough that a full page of two series is refused.
    process = subprocess.Popen(
        [*serve.split(), "--query.max-samples=15000"], cwd=folder, stderr=subprocess.DEVNULL
    )
    try:
        until(lambda: fetch(f"http://{address}/-/ready")[0] == 200, "Prometheus")
        yield SimpleNamespace(url=f"http://{address}", times=times, series=series)
    finally:
        process.terminate()
        process.wait(60)


def test_every_sample_comes_once_whatever_the_pages(prometheus):
    since, end = str(prometheus.times[0] - 3_000), str(prometheus.times[-1])
    history = RangeQuery(
        PrometheusAccess(prometheus.url), ["load", "sent_total"], since, end, "10s", Hints()
    )
    with Reader(history.part()) as reader:
        records = list(reader.records())
    for key, values in prometheus.series.items():
        found = [(each.time, each.value) for each in records if each.key == key]
        assert found == list(zip(prometheus.times, values, strict=True))


def test_run_finds_the_incident(prometheus, cli):
    queries = ["--query", "load", "--query", 'rate(sent_total{instance=~"web.*"}[5m])']
    cli(
        "run",
        "--prometheus",
        prometheus.url,
        *queries,
        "--since",
        "14d",
        "--every",
        "1m",
        "--out",
        "out",
    )
    assert 'rate(sent_total[5m]){instance="web-1"}' in set(assignments().key)
    with open("out/alerts.jsonl") as file:
        page = next(alert for alert in map(json.loads, file) if alert["severity"] != "info")
    assert (page["kind"], page["evidence"]["sources"]) == ("level", ["web-2"])
    assert 0 <= page["time"] - prometheus.times[-300] < 600


@pytest.mark.parametrize(
    ("options", "code", "said"),
    [
        ("--query load{", 1, "parse error"),
        ("--query absent", 1, "'absent' gives no samples every 1m from"),
        ("--query load --every 5", 2, "--every must be a duration"),
        ("--query load --since 14", 2, "--since must be a duration"),
        ("--query load a.csv", 2, "one or the other"),
        ("", 2, "needs --query"),
    ],
)
def test_what_is_wrong_is_said(options, code, said, prometheus, cli):
    ran = cli("run", "--prometheus", prometheus.url, *options.split(), "--out", "out", code=code)
    assert said in ran.err
