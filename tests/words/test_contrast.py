import re

import numpy as np
import pytest
from scipy.signal import welch

from karma_stream import ARMA
from karma_stream.sources.simulate import simulate
from karma_stream.words.behaviour import describe
from karma_stream.words.contrast import Modelled, change, descriptions


def told(models, interval=None):
    return list(descriptions(Modelled(n, m, interval) for n, m in enumerate(models)).values())


def ringing(period, radius=0.97):
    return ARMA([2 * radius * np.cos(2 * np.pi / period), -(radius**2)])


def test_clusters_that_read_differently_are_left_as_they_are():
    models = [ringing(8), ringing(20), ARMA(), ARMA(d=1)]
    assert told(models) == [describe(model) for model in models]


def test_a_comparison_is_true_of_simulated_series():
    models = [ARMA([0.995], [theta]) for theta in (-0.5, -0.8)]
    first, second = told(models)
    assert first.startswith("wanders, with jitter on top; less") and first.endswith("cluster 1")
    assert second.endswith("more sample-to-sample jitter than cluster 0")
    series = (simulate(m.phi, m.theta, length=200_000, seed=0)[0] for m in models)
    jitter = [welch(x / x.std())[1][-30:].mean() for x in series]
    assert jitter[1] > 2 * jitter[0]


def test_figures_that_nearly_agree_tell_nothing_apart():
    assert all(" than cluster " in each for each in told([ARMA([0.9]), ARMA([1.2, -0.27])]))


def test_no_two_are_the_same_even_for_equal_models(rng):
    for size in (2, 3, 8, 32):
        models = [ARMA(rng.normal(-0.3, 0.05, 2), d=1) for _ in range(size)] + [ARMA(d=1)] * 4
        said = told(models)
        assert len(set(said)) == len(models)
        assert not any(re.search("  |nan|inf", each) for each in said)


@pytest.mark.parametrize(
    ("period", "interval", "words"),
    [
        (8, 300, "about every 40 minutes"),
        (24, 3600, "about every 24 hours"),
        (7, 86_400, "about every 7 days"),
        (12_000 / 1570, 1 / 12_000, "at about 1.57 kHz"),
        (1000 / 157, 1 / 1000, "at about 157 Hz"),
    ],
)
def test_a_rhythm_in_clock_time(period, interval, words):
    assert describe(ringing(period, 0.995), interval) == f"oscillates {words}"


def test_a_change_of_pace_in_hertz():
    words = change(ringing(10), ringing(8), 0.001)
    assert words == "a quicker rhythm, at about 125 Hz where it was at about 99.6 Hz"
