"""The compiled passes over a monitor's history, against numpy and scipy."""

import numpy as np
import pytest
from scipy.signal import detrend, lfilter

from karma_stream.online.families.arma_family import ArmaFamily
from karma_stream.online.monitors import histories
from karma_stream.pipeline.learner import OnlineKARMA, model_of


@pytest.fixture
def signals(rng):
    """Four signals that span three directions, whose last 50 values are shifted."""
    rows = rng.standard_normal((3, 500)) + np.outer([1, 2, 0], np.arange(500) >= 450)
    return np.vstack([rows[:2], 3 * rows[0] - rows[1], rows[2]]) + 7


def test_the_values_along_a_shift_are_a_least_squares_projection(signals):
    centred, values = (signals - signals.mean(axis=1, keepdims=True)).T, np.zeros(500)
    expected = centred @ np.linalg.lstsq(centred, (np.arange(500) >= 468) / 32)[0]
    assert histories.along_shift(signals, 32, values) == pytest.approx(50, abs=2)
    assert values == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(("span", "trend"), [(50, "linear"), (250, "constant")])
def test_without_the_shift_the_rows_are_white_and_span_the_same(signals, span, trend):
    before, after = signals[:, :-span], signals[:, -span:]
    rest = np.hstack([detrend(before, type=trend), detrend(after, type="constant")])
    count, squares = histories.take_out_shift(signals, span)
    white = signals[:count]
    assert count == 3 and squares == pytest.approx(np.square(rest).sum())
    assert white @ white.T / 500 == pytest.approx(np.eye(3), abs=1e-9)
    assert rest @ white.T @ white / 500 == pytest.approx(rest, abs=1e-9)


def test_a_constant_history_has_no_direction():
    assert histories.take_out_shift(np.ones((2, 40)), 8) == (0, 0)


def test_sums_over_blocks_and_changes_over_a_lag(signals, rng):
    counted, squares = rng.random(497) < 0.5, np.zeros(5)
    changes = np.square(signals[:, 3:] - signals[:, :-3])[:, counted].sum()
    assert histories.squared_changes(signals, 3, counted) == pytest.approx(changes)
    blocks = (np.lib.stride_tricks.sliding_window_view(signals, 2 << at, 1) for at in range(5))
    expected = [np.square(each.sum(axis=2)).sum() for each in blocks]
    histories.block_squares(signals, squares)
    assert squares == pytest.approx(expected)


@pytest.mark.parametrize(("phi", "theta"), [([0.5, -0.2], [0.3]), ([], [0.4, 0.2]), ([0.7], [])])
def test_residuals_are_scipy_s_up_to_each_length(rng, phi, theta):
    samples, lengths, p = rng.standard_normal((2, 30), np.float32), np.array([30, 12]), len(phi)
    family = ArmaFamily(model_of(OnlineKARMA()).engine.settings, (p, 0, len(theta)))
    out = family.residuals(samples, lengths, np.array([*phi, *theta], float))
    errors = lfilter(np.r_[1, np.negative(phi)], 1, samples)[:, p:]
    expected = lfilter([1], np.r_[1, theta], errors) * (np.arange(p, 30) < lengths[:, None])
    assert out == pytest.approx(expected, abs=1e-5)
