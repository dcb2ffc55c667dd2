"""The manual's examples run, its links lead somewhere, and it names all that is public."""

import re
import runpy
from pathlib import Path

import pytest

import karma_stream

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def run(page):
    namespace = {"__name__": "__main__"}
    for block in blocks(page):
        exec(compile(block, page.name, "exec"), namespace)
    return namespace


@pytest.mark.parametrize("page", [p for p in PAGES[1:] if blocks(p)], ids=lambda page: page.name)
def test_examples_in_the_docs_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert set(run(page)) & {*karma_stream.__all__, "History"}


def test_the_readme_example_names_the_pump(capsys):
    run(PAGES[0])
    (line,) = capsys.readouterr().out.splitlines()
    assert line.startswith("A new kind of behaviour") and "pump-3" in line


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
