import numpy as np
import pytest
from scipy.signal import welch

from karma_stream.arma.model import ARMA
from karma_stream.sources.simulate import simulate
from karma_stream.words.behaviour import describe


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (ARMA(), "looks like random noise"),
        (ARMA([0.05]), "looks like random noise"),
        (ARMA([0.9]), "moves smoothly; bumps fade in about 16 samples"),  # 0.9^16 < 0.2
        (ARMA([], [0.8]), "is noisy; bumps fade in about 2 samples"),
        (ARMA([-0.9]), "zigzags sharply from one sample to the next"),
        (ARMA([1.0]), "wanders like a random walk"),
        (ARMA([1.59, -0.594]), "wanders, and tends to keep its direction"),  # roots 0.99 and 0.6
        (ARMA([1.2, -0.75]), "oscillates about every 8 samples"),
        (ARMA([0] * 11 + [0.8]), "repeats itself about every 12 samples"),
        (ARMA([0] * 29 + [0.99999]), "repeats itself about every 30 samples"),
        (ARMA([0.995], [-0.93]), "is noisy, around a level that wanders"),
        (ARMA(d=1), "wanders like a random walk"),
        (ARMA([0.6], d=1), "wanders, and tends to keep its direction"),
        (ARMA([], [-0.7], d=1), "wanders, with jitter on top"),
        (ARMA([1.2, -0.75], d=1), "wanders, with a ripple about every 8 samples"),
    ],
)
def test_known_models(model, words):
    assert describe(model) == words


@pytest.mark.parametrize("period", [2.5, 4, 7, 12, 30])
def test_the_period_is_the_one_measured_on_a_simulation(period):
    phi = [2 * 0.97 * np.cos(2 * np.pi / period), -(0.97**2)]
    frequencies, power = welch(simulate(phi, length=400_000, seed=0)[0], nperseg=1024)
    said = float(describe(ARMA(phi)).split()[-2])
    assert said == pytest.approx(1 / frequencies[power.argmax()], rel=0.06)


def test_two_rhythms_are_both_named():
    slow, fast = ([1, -2 * r * np.cos(2 * np.pi / p), r**2] for r, p in ((0.93, 12), (0.99, 3)))
    words = describe(ARMA(-np.convolve(slow, fast)[1:]))
    assert "every 12" in words and "every 3 " in words


def test_a_faint_rhythm_under_a_slow_movement_is_a_ripple():
    phi = -np.convolve([1, -0.995], [1, 0.9, 0.81])[1:]
    assert describe(ARMA(phi)) == "moves slowly, with a ripple about every 3 samples"


def test_a_blunt_slow_peak_is_no_rhythm():
    model = ARMA([2 * 0.97 * np.cos(2 * np.pi / 100), -(0.97**2)])
    assert model.spectrum(0.009) > 1.5 * model.spectrum(0)
    assert "oscillates" not in describe(model)


def test_any_model_gets_a_short_phrase(rng):
    for _ in range(200):
        p, q, d = rng.integers([12, 4, 3])
        words = describe(ARMA(rng.normal(0, 0.6, p), rng.normal(0, 0.6, q), d))
        assert 10 < len(words) < 80 and "nan" not in words and "inf" not in words
