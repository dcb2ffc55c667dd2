import pytest

from tests.cli.conftest import cli  # noqa: F401
from tests.service.conftest import start  # noqa: F401
from tests.standalone.stand_in import stand_in


@pytest.fixture
def prometheus():
    with stand_in() as server:
        yield server
