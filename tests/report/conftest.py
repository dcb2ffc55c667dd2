import pytest

from karma_stream.report import render
from tests.cli.conftest import cli  # noqa: F401
from tests.conftest import missing
from tests.report import browser, streams


@pytest.fixture(scope="session")
def huge_page():
    return render(streams.huge())


@pytest.fixture(scope="session")
def chromium():
    if not browser.find():
        missing("Chromium is not on PATH, and CHROMIUM does not name it")


@pytest.fixture(scope="module")
def tab(chromium):
    with browser.tab() as opened:
        yield opened
