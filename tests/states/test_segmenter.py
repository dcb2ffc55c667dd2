"""`Segmenter` on recordings whose states are known."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.signal import lfilter
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.metrics import adjusted_mutual_info_score as ami
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from karma_stream import InputError, Segmenter, SettingError
from karma_stream.states.segmenter import fit_showing
from tests.states.machines import AMPLITUDES, LEVELS, changes, machine, shifts

TWO = np.repeat([0, 1, 0, 1], [900, 1310, 1205, 777])


def ar(rng, phi, size):
    return lfilter([1], [1, *-np.array(phi)], rng.standard_normal(size))


def sawtooth(rng, states):
    """It rises slowly in one state and falls slowly in the other, with one spectrum in both."""
    phase = (0.04 + 0.004 * rng.standard_normal(len(states))).cumsum() % 1
    return np.where(states, phase, 1 - phase) + 0.05 * rng.standard_normal(len(states))


def correlated(rng, states):
    one, other = rng.standard_normal((2, len(states)))
    return np.c_[one, np.where(states, 0.9 * one + np.sqrt(0.19) * other, other)]


@pytest.mark.parametrize(
    ("make", "within"),
    [
        (lambda rng, y: rng.standard_normal(len(y)) + 10 * y, 0),
        (lambda rng, y: 5.0 * y, 0),
        (lambda rng, y: y * (3 + rng.standard_normal(len(y))), 0),
        (lambda rng, y: rng.standard_normal(len(y)) * (1 + 9 * y), 5),
        (lambda rng, y: np.where(y, ar(rng, [0.7], len(y)), ar(rng, [-0.7], len(y))), 12),
        (correlated, 20),
        (sawtooth, 20),
    ],
    ids=["level", "no noise", "off is constant", "amplitude", "rhythm", "correlation", "shape"],
)
def test_a_change_is_placed_as_closely_as_the_data_allow(rng, make, within):
    found = Segmenter().fit(make(rng, TWO))
    assert found.segments_["state"].tolist() == [0, 1, 0, 1]
    assert np.abs(changes(found.labels_) - changes(TWO)).max() <= within


@pytest.mark.parametrize("size", [16, 100, 1000, 20_000])
def test_a_steady_series_stays_whole(rng, size):
    time = np.arange(size)
    for x in (
        ar(rng, [0.7, 0.2], size),
        rng.standard_t(3, size),
        np.sin(time / 7),
        np.sin(time / 30) + 0.1 * rng.standard_normal(size) * (size > 100),
        np.full(size, 3.3),
        rng.poisson(0.2, (size, 4)),
    )[:: 1 if size > 100 else 2]:
        assert Segmenter().fit(x).segments_.to_numpy().tolist() == [[0, size, 0]]


def test_the_models_describe_the_states_in_their_own_units(rng):
    states = shifts(rng, 7)
    found = Segmenter().fit(frame := machine(rng, states))
    assert found.labels_.tolist() == states.tolist()
    assert np.array([m.level for m in found.models_]) == pytest.approx(LEVELS[:3], abs=0.2)
    assert np.array([m.amplitude for m in found.models_]) == pytest.approx(AMPLITUDES[:3], rel=0.1)
    assert found.models_[0].channels == ("power", "flow", "heat")
    assert found.segments_["start_time"][1] == frame.index[changes(states)[0]]
    assert found.choice_.startswith("Chose 3 states")


def test_units_and_the_type_that_holds_the_values_change_nothing(rng):
    frame = machine(rng, states := shifts(rng, 4))
    for x in (
        frame * [1e9, 1e-9, 1] + [0, 0, 1e9],
        frame.to_numpy().tolist(),
        list(frame.to_numpy()),
        frame.to_dict("list"),
        frame.reset_index(),
        pl.DataFrame(frame.to_dict("list")),
        frame["power"],
    ):
        assert np.abs(changes(Segmenter().fit_predict(x)) - changes(states)).max() <= 1


def test_small_steps_beside_large_ones(rng):
    states = np.repeat([0, 1, 2, 3, 1, 0, 3, 2], 700)
    x = np.array([0, 1, 50, 51])[states] + 0.05 * rng.standard_normal(len(states))
    assert Segmenter().fit_predict(x).tolist() == states.tolist()


@pytest.mark.parametrize("levels", [[40, 4, 80], [0, 6, 12, 18, 24]])
def test_a_staircase_of_levels_is_no_slow_wander(rng, levels):
    found = Segmenter().fit(np.repeat(levels, 900) + rng.standard_normal(900 * len(levels)))
    assert found.segments_["state"].tolist() == list(range(len(levels)))


@pytest.mark.parametrize("noise", [0, 1])
def test_many_levels_are_all_told_apart(rng, noise):
    states = np.repeat(np.r_[range(10), rng.permutation(9)], 500)
    x = 20 * rng.permutation(10)[states] + noise * rng.standard_normal(len(states))
    assert np.mean(Segmenter().fit_predict(x) == states) > 0.999


def test_rare_blips_of_a_coarse_sensor_are_no_state(rng):
    for x in rng.normal(20, 0.17, (5, 4000)).round():
        assert Segmenter().fit(x).n_states_ == 1


def test_a_steady_bearing_stays_whole(data):
    assert Segmenter().fit(np.load(data / "cwru.npz")["normal"][:30_000]).n_states_ == 1


def test_a_steady_tone_hides_no_other_channel_and_one_that_changes_has_states(rng):
    tone = np.sin(np.arange(len(TWO)) / 7)
    noise = rng.standard_normal(len(TWO))
    for x in (np.c_[tone, noise * (1 + 2 * TWO)], tone * (1 + 0.2 * TWO) + 0.02 * noise):
        assert np.mean(Segmenter().fit_predict(x) == TWO) > 0.98


def test_a_brief_state_in_a_long_recording(rng):
    states = np.repeat([0, 1, 2, 1], [100_000, 50_000, 700, 50_000])
    x = np.where(states, ar(rng, [0.6], len(states)), ar(rng, [-0.6], len(states)))
    assert ami(states, Segmenter().fit_predict(x * (1 + 2 * (states == 2)))) > 0.995


def test_states_that_alternate_quickly(rng):
    states = np.repeat(np.arange(100) % 2, rng.integers(50, 130, 100))
    found = Segmenter().fit_predict(8 * states + rng.standard_normal(len(states)))
    assert np.mean(found == states) > 0.99


@pytest.mark.parametrize(
    "gap",
    [np.s_[::7], np.s_[300:700], np.s_[:200], np.s_[-200:], np.s_[200:1100, 1], np.s_[:, 2]],
    ids=["scattered", "long", "first", "last", "one channel", "a whole channel"],
)
def test_a_gap_is_no_state(rng, gap):
    x = machine(rng, TWO).to_numpy().copy()
    x[gap] = np.nan
    found = Segmenter().fit(x)
    assert found.segments_["state"].tolist() == [0, 1, 0, 1]
    assert np.abs(changes(found.labels_) - changes(TWO)).max() <= 10
    assert np.mean(found.predict(x) == TWO) > 0.99


def test_one_wild_value_hides_nothing(rng):
    x = rng.standard_normal(len(TWO)) + 5 * TWO
    x[500] = 1e30
    assert np.mean(Segmenter().fit_predict(x) == TWO) > 0.999


def test_recordings_share_their_states(rng):
    states = {"a": np.repeat([0, 1], 800), "b": np.repeat([2, 0], 900), "c": np.full(150, 1)}
    frames = {name: machine(rng, own) for name, own in states.items()}
    frames["b"] = frames["b"][["heat", "power", "flow"]]
    found = Segmenter().fit(frames)
    assert [each.tolist() for each in found.labels_] == [s.tolist() for s in states.values()]
    assert found.segments_["recording"].tolist() == ["a", "a", "b", "b", "c"]
    fresh = np.repeat([2, 1, 0, 2], 500)
    assert found.predict(machine(rng, fresh)).tolist() == fresh.tolist()
    assert [len(each) for each in found.predict(list(frames.values()))] == [1600, 1800, 150]


@pytest.mark.parametrize("count", [1, 2, 3, 5])
def test_a_given_count_is_kept(rng, count):
    found = Segmenter(n_states=count).fit(machine(rng, shifts(rng, 6)))
    assert len(set(found.labels_)) == len(found.models_) == found.n_states_ == count


@pytest.mark.parametrize("least", [1, 20, 400, 1000])
def test_no_segment_is_shorter_than_asked(rng, least):
    states = np.repeat([0, 1, 0, 1], [1500, 30, 1500, 1200])
    segments = Segmenter(min_duration=least).fit(machine(rng, states)).segments_
    assert (segments["end"] - segments["start"]).min() >= least
    assert len(segments) == (4 if least < 30 else 2)


def test_it_is_an_estimator(rng):
    x = machine(rng, TWO)
    assert clone(Segmenter(2, 50)).get_params() == {"n_states": 2, "min_duration": 50}
    assert make_pipeline(StandardScaler(), Segmenter()).fit_predict(x).tolist() == TWO.tolist()
    with pytest.raises(NotFittedError):
        Segmenter().predict(x)


def test_a_released_pickle_goes_on(rng):
    fixture = Path(__file__).parent / "fixtures" / "segmenter-1.pickle.gz"
    old = pickle.loads(gzip.decompress(fixture.read_bytes()))
    assert old.predict(machine(rng, TWO)).tolist() == TWO.tolist()


def test_progress_rises_to_the_end(rng):
    fit_showing(Segmenter(), machine(rng, TWO), (shares := []).append)
    assert len(shares) > 2 and shares == sorted(shares) and shares[-1] == 1


@pytest.mark.parametrize(
    ("x", "message"),
    [
        ([], "too short: it has 0 samples and needs 16"),
        (np.arange(9.0), "too short: it has 9 samples"),
        (np.full(500, np.nan), "every value is missing"),
        (np.ones((3, 500)), "500 channels, and the limit is 100. Time must run down the rows"),
        (np.r_[np.ones(70), np.inf], "column 0: value 70 is infinite"),
        (pd.DataFrame({"a": np.ones(50), "b": "x"}), "column 'b': value 0 is 'x', not a number"),
        (pd.DataFrame(np.ones((50, 2)), columns=["a", "a"]), "the same name"),
        ({"a": np.ones(50), "b": np.ones(40)}, "differ in length"),
        ([np.ones((50, 2)), np.ones((50, 3))], "recording 1: its channels are"),
        (pd.Series(1.0, pd.date_range("2026", periods=50)[::-1]), "run backwards"),
        ("text", "a recording is"),
        (None, "a recording is"),
    ],
)
def test_bad_input_is_named(x, message):
    with pytest.raises(InputError, match=message):
        Segmenter().fit(x)


def test_bad_settings_are_named(rng):
    x = rng.standard_normal(100)
    for settings in ({"n_states": 0}, {"min_duration": "5m"}, {"min_duration": 101}):
        with pytest.raises(SettingError, match=next(iter(settings))):
            Segmenter(**settings).fit(x)
    with pytest.raises(InputError, match="too short for 20 states"):
        Segmenter(20).fit(x)


@pytest.mark.parametrize(("name", "least"), [("tssb", 0.7), ("utsa", 0.7), ("mocap", 0.76)])
def test_real_recordings(data, name, least):
    arrays = np.load(data / "states" / f"{name}.npz")
    names = [key.removesuffix(":values") for key in arrays if key.endswith(":values")]
    found = {each: Segmenter().fit_predict(arrays[f"{each}:values"]) for each in names}
    assert np.mean([ami(arrays[f"{each}:states"], found[each]) for each in names]) > least
