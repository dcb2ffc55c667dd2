"""What can be checked of the Docker files without an engine."""

import json
import re
import shlex
import shutil
import subprocess
import sysconfig

import pytest
import typer.main
import yaml

from karma_stream.cli.main import app
from tests.conftest import missing
from tests.service.harness import ROOT

DOCKER = ROOT / "docker"
SERVICES = yaml.safe_load((DOCKER / "compose.yaml").read_text())["services"]


@pytest.mark.parametrize("service", [name for name in SERVICES if "build" in SERVICES[name]])
def test_compose_gives_options_that_exist(service):
    name, *arguments = shlex.split(SERVICES[service]["command"])
    context = typer.main.get_command(app).commands[name].make_context(name, arguments)
    assert context.params["bootstrap_servers"] == "kafka:9092"


def test_files_exist_ports_are_local_and_the_user_is_not_root():
    dockerfile = (DOCKER / "Dockerfile").read_text()
    copied = [
        path for line in re.findall(r"^COPY (\w.*) \S+$", dockerfile, re.M) for path in line.split()
    ]
    allowed = (DOCKER / "Dockerfile.dockerignore").read_text().split()
    assert copied and all((ROOT / path).exists() and f"!{path}" in allowed for path in copied)
    assert re.findall(r"^USER (.*)", dockerfile, re.M) == ["10001"]
    for service in SERVICES.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        mounts = [each.split(":")[0] for each in service.get("volumes", []) if each[0] == "."]
        assert all((DOCKER / mount).is_file() for mount in mounts)


def test_hadolint_finds_nothing():
    hadolint = shutil.which("hadolint", path=sysconfig.get_path("scripts"))
    if not hadolint:
        missing("hadolint is not installed")
    assert subprocess.run([hadolint, DOCKER / "Dockerfile"]).returncode == 0


def test_the_rules_fire_when_they_should_and_only_then():
    if not shutil.which("promtool"):
        missing("promtool is not installed")
    cases = ROOT / "tests" / "service" / "rules_test.yml"
    assert subprocess.run(["promtool", "test", "rules", cases]).returncode == 0


def test_prometheus_accepts_its_config_and_the_dashboards_queries(tmp_path):
    if not shutil.which("promtool"):
        missing("promtool is not installed")
    panels = json.loads((DOCKER / "grafana" / "dashboard.json").read_text())["panels"]
    queries = [target["expr"] for panel in panels for target in panel["targets"]]
    rules = [{"record": f"query{at}", "expr": query} for at, query in enumerate(queries)]
    (tmp_path / "rules.yml").write_text(json.dumps({"groups": [{"name": "g", "rules": rules}]}))
    for kind, path in (("config", DOCKER / "prometheus.yml"), ("rules", tmp_path / "rules.yml")):
        assert subprocess.run(["promtool", "check", kind, path]).returncode == 0
