import os
from pathlib import Path

import numpy as np
import pytest


def missing(why):
    """Skip for want of something outside the project, except in CI, where that is a failure."""
    if os.environ.get("CI"):
        pytest.fail(why)
    pytest.skip(why)


@pytest.fixture(scope="session")
def data():
    """The folder of real data sets."""
    folder = os.environ.get("KARMA_DATA")
    if not folder or not Path(folder).is_dir():
        missing("KARMA_DATA does not name the folder of real data sets")
    return Path(folder).resolve()


@pytest.fixture
def rng():
    return np.random.default_rng(0)
