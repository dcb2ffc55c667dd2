import pytest

from karma_stream.report import render
from tests.report import streams


@pytest.fixture(scope="session")
def huge_page():
    return render(streams.huge())
