import pytest

from karma_stream.report import render
from tests.cli.conftest import cli  # noqa: F401
from tests.report import browser, streams


@pytest.fixture(scope="session")
def huge_page():
    return render(streams.huge())


@pytest.fixture(scope="module")
def tab():
    with browser.tab() as opened:
        yield opened
