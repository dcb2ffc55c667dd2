"""The manual's examples run, its links lead somewhere, and it names all that is public."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import karma_stream
from karma_stream.alerts.kinds import KINDS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language="python"):
    text = page.read_text("utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def run(page):
    namespace = {"__name__": "__main__"}
    for block in blocks(page):
        exec(compile(block, page.name, "exec"), namespace)
    return namespace


@pytest.mark.parametrize("page", [p for p in PAGES[1:] if blocks(p)], ids=lambda page: page.name)
def test_examples_in_the_docs_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert set(run(page)) & {*karma_stream.__all__, "History"}


@pytest.mark.parametrize("name", ["servers.md", "vibration.md", "states.md", "alerts.md"])
def test_a_walk_through_prints_what_it_shows(name, tmp_path):
    page, printed = ROOT / "docs" / name, []
    (tmp_path / "rules.toml").write_text("".join(blocks(page, "toml")))
    for line in "".join(blocks(page, "sh")).splitlines():
        line, _, piped = line.partition(" < ")
        program, *words = shlex.split(line)
        words = [ROOT / words[0]] if program == "python" else ["-m", "karma_stream", *words]
        printed += subprocess.check_output(
            [sys.executable, *words],
            cwd=tmp_path,
            text=True,
            input=piped and (tmp_path / piped).read_text(),
        ).splitlines()
    shown = "".join(blocks(page, "text")).splitlines()
    assert shown and [line for line in shown if line not in printed] == []


@pytest.mark.parametrize("name", ["README.md", "docs/watch.md"])
def test_an_example_prints_what_it_shows(name, capsys):
    run(ROOT / name)
    assert [capsys.readouterr().out] == blocks(ROOT / name, "text")


def test_the_river_example_names_the_motors(capsys):
    runpy.run_path(str(ROOT / "examples" / "river_pipeline.py"))
    alert, *clusters = capsys.readouterr().out.splitlines()
    assert alert.startswith("new_cluster") and "motor-3" in alert and "motor-4" in alert
    assert len(clusters) == 3


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_public_name_loads_and_is_listed():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    for name in karma_stream.__all__:
        assert getattr(karma_stream, name).__name__ == name and f"`{name}`" in page


def test_every_kind_of_alert_is_described():
    page = (ROOT / "docs" / "alerts.md").read_text("utf-8")
    assert [kind for kind in KINDS if f"| `{kind}` |" not in page] == []


USE_THE_NEW_MONITOR = """
import sys
import numpy as np
from karma_stream import OnlineKARMA, Window
from karma_stream.report import History, render

noise, history = np.random.default_rng(0).standard_normal((16, 40)), History()
OnlineKARMA(thresholds={"short": 80})
model = OnlineKARMA.load(sys.argv[1])
history.process(model, [Window(series) for series in noise])
model = OnlineKARMA.from_bytes(model.to_bytes())
model.learn_many(noise)
print("Windows have become short" in render(history), model.pop_alerts())
"""


def test_a_monitor_is_added_as_the_docs_say(tmp_path):
    page = (ROOT / "docs" / "extending.md").read_text("utf-8")
    module, listed, kind = re.findall(
        r"^```(?:py\n|diff\n\+)(.*?)^```", page, re.DOTALL | re.MULTILINE
    )
    package = tmp_path / "karma_stream"
    shutil.copytree(ROOT / "karma_stream", package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "online/monitors/short.py").write_text(module)
    for name, start, line in [
        ("online/monitors/__init__.py", "_CLASSES = [\n", listed),
        ("alerts/kinds.py", "KINDS = {\n", kind),
    ]:
        (package / name).write_text((package / name).read_text().replace(start, start + line))
    old_model = ROOT / "tests/online/fixtures/format-1.karma"
    command = [sys.executable, "-c", USE_THE_NEW_MONITOR, old_model]
    assert subprocess.check_output(command, cwd=tmp_path, text=True).split() == ["True", "[]"]
