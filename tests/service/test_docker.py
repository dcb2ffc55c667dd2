"""What can be checked of the Docker files without an engine. `scripts/try-image` runs them."""

import json
import os
import platform
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import sysconfig
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
import typer.main
import yaml

from karma_stream.cli.main import app
from tests.conftest import missing
from tests.service.harness import ROOT

DOCKER = ROOT / "docker"
SERVICES = yaml.safe_load((DOCKER / "compose.yaml").read_text())["services"]
LAUNCH = runpy.run_path(str(DOCKER / "launch.py"))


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


def features_in_gcc(level):
    """gcc's instruction sets for a level, by LLVM's names."""
    command = ["gcc", f"-march={level}", "-dM", "-E", "-x", "c", os.devnull]
    macros = subprocess.check_output(command, text=True)
    macros = macros.replace("__LAHF_SAHF__", "__SAHF__")
    macros = macros.replace("__GCC_HAVE_SYNC_COMPARE_AND_SWAP_16", "__CX16__")
    names = re.findall(r"^#define __([A-Z0-9]+(?:_\d)?)__ 1$", macros, re.M)
    return {name.lower().replace("_", ".") for name in names}


@pytest.mark.skipif(platform.machine() != "x86_64" or not shutil.which("gcc"), reason="needs gcc")
def test_the_portable_kernels_are_chosen_only_with_every_instruction_set_that_they_may_use():
    needed = features_in_gcc(LAUNCH["LEVEL"]) - features_in_gcc("x86-64")
    whole = dict.fromkeys(needed | {"crc32"}, True)  # before version 12, gcc counts it as sse4.2
    assert LAUNCH["target_settings"](whole)["NUMBA_CPU_NAME"] == LAUNCH["LEVEL"]
    assert [name for name in needed if LAUNCH["target_settings"](whole | {name: False})] == []
    assert LAUNCH["target_settings"]({"neon": True}) == {}


def test_the_kernels_are_copied_once_and_a_failed_copy_is_no_error(tmp_path):
    prebuilt, cache = tmp_path / "prebuilt", tmp_path / "tmp" / "numba" / "level"
    prebuilt.mkdir()
    (prebuilt / "index").write_text("built")
    LAUNCH["copy_once"](prebuilt, cache)
    assert (cache / "index").read_text() == "built"
    (cache / "index").write_text("extended")
    LAUNCH["copy_once"](prebuilt, cache)
    LAUNCH["copy_once"](prebuilt, cache / "index" / "under a file")
    assert (cache / "index").read_text() == "extended"
    assert list(cache.parent.iterdir()) == [cache]


@pytest.mark.parametrize(("host", "status"), [("0.0.0.0:", 200), ("", 200), ("127.0.0.1:", 503)])
def test_the_health_check_asks_the_address_in_the_variable_and_no_proxy(host, status):
    asked = []

    class Service(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)  # a proxy is asked for the whole URL
            self.send_error(status, explain="the cause")

    with HTTPServer(("127.0.0.1", 0), Service) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        port = server.server_port
        env = {"KARMA_STREAM_HTTP": f"{host}{port}", "http_proxy": f"http://127.0.0.1:{port}"}
        command = [sys.executable, DOCKER / "health.py"]
        check = subprocess.run(command, env=env, capture_output=True, text=True)
    assert asked == ["/healthz"]
    assert check.returncode == (status != 200)
    assert ("the cause" in check.stderr) == (status != 200)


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
