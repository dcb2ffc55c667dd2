"""Labelled public incidents. The floors are a little under the figures in the docs."""

import numpy as np
import pytest

from karma_stream import OnlineKARMA
from tests.watch.labelled import Source, bearings, f1, load, nab_score, paged_rows
from tests.watch.streams import pages

FLOORS = {"asd": 0.6, "smd": 0.5, "skab": 0.7, "cloud": 0.48}


@pytest.mark.parametrize(("name", "least"), FLOORS.items())
def test_incidents_in_servers_and_a_pump_are_caught(data, name, least):
    sources = load(data, name)
    assert f1(sources, paged_rows(name, sources))[0] >= least


def test_the_nab_score(data):
    sources = load(data, "nab")
    assert nab_score(sources, paged_rows("nab", sources)) >= 60


def test_every_bearing_is_paged_by_the_time_that_it_is_twice_as_loud(data):
    for name, windows, doubled in bearings(data):
        model = OnlineKARMA()
        model.process(windows[: 2 * (doubled + 5)])
        assert "amplitude" in {page.kind for page in pages(model.pop_alerts())}, name


def test_the_scores_of_silence_and_of_perfection():
    sources = {"a": Source(None, None, np.array([[100, 200], [500, 600]]), 0)}
    for rows, expected in (([], (0, 0)), ([100, 500], (100, 1)), ([100, 900], (47.25, 0.5))):
        rows = {"a": np.array(rows, int)}
        assert (nab_score(sources, rows), f1(sources, rows)[0]) == pytest.approx(expected, abs=0.01)
