from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest

from karma_stream import InvalidWindowError, fit_arma
from karma_stream.arma import passes
from karma_stream.windows.inputs import as_series
from karma_stream.windows.preprocessing import Preprocessing
from tests.streams import FAST, JITTERY, RINGING, SLOW, mix, simulate

FORMS = {
    "lists": lambda x: x.tolist(),
    "generator": lambda x: (tuple(row) for row in x),
    "integers": lambda x: x.astype("int16"),
    "float32": lambda x: x.astype("float32"),
    "column order": np.asfortranarray,
    "frame": pd.DataFrame,
    "nullable frame": lambda x: pd.DataFrame(np.c_[x, np.full(len(x), np.nan)]).astype("Int64"),
    "scrambled frame": lambda x: pd.DataFrame(x).add_prefix("t").sort_index(axis=1),
    "series of arrays": lambda x: pd.Series(list(x)),
    "pandas series": lambda x: [pd.Series([None, *row], dtype="Float64") for row in x],
    "polars": lambda x: pl.DataFrame(x, orient="row"),
    "polars series": lambda x: [pl.Series([*row, None]) for row in x.tolist()],
    "tslearn": lambda x: np.pad(x, ((0, 0), (0, 5)), constant_values=np.nan)[:, :, None],
    "masked": lambda x: np.ma.masked_equal(np.c_[x, np.full(len(x), 9999)], 9999),
    "text": lambda x: [["", "N/A", *map(str, row)] for row in x],
    "records": lambda x: [{"series": row, "key": "a"} for row in x],
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_collection_gives_the_same_model(rng, form):
    x = np.round(simulate(rng, SLOW, 5, 40) * 100)
    expected = fit_arma(x, (2, 0, 0)).phi
    np.testing.assert_allclose(fit_arma(FORMS[form](x), (2, 0, 0)).phi, expected)


@pytest.mark.parametrize(
    "name",
    [
        int,
        str,
        "t{}".format,
        lambda i: datetime(2024, 1, 1) + timedelta(hours=i),
        lambda i: (datetime(2024, 1, 1) + timedelta(hours=i)).isoformat(),
    ],
)
def test_positions_are_put_in_order(rng, name):
    x = {name(i): float(i) for i in rng.permutation(30).tolist()}
    assert as_series({**x, "key": "pump"}).tolist() == list(range(30))


@pytest.mark.parametrize("keys", [("cpu", "ram"), ("a1", "b2"), ("t1", "t01")])
def test_keys_with_no_order_are_refused(keys):
    with pytest.raises(InvalidWindowError, match="no order"):
        as_series(dict.fromkeys(keys, 1.0))


@pytest.mark.parametrize(
    ("window", "preprocessing", "reason"),
    [
        ([0.1] * 30, Preprocessing(), "constant"),
        ([0.1] * 9 + [None] + [0.1] * 9, Preprocessing(), "constant"),
        (np.arange(30) * 0.1 + 7, Preprocessing(d=1), "constant"),
        (1.1 ** np.arange(30), Preprocessing(d=1, log=True), "constant"),
        ([1, 2], Preprocessing(), "too short"),
        ([], Preprocessing(d=1, smooth=3), "too short"),
        ([np.nan] * 30, Preprocessing(), "too short"),
        ([1, 2, np.inf, 4], Preprocessing(), "infinite"),
        ([1, 2, 10**400, 4], Preprocessing(), "infinite"),
        ([1e308, -1e308, 1e308, 4], Preprocessing(), "infinite"),
        ([1, "two", 3, 4], Preprocessing(), "not numeric"),
        ([1, [2], 3, 4], Preprocessing(), "not numeric"),
        ([1j, 2, 3, 4], Preprocessing(), "not numeric"),
        ("1234", Preprocessing(), "not numeric"),
        (None, Preprocessing(), "not numeric"),
        ([1, None, None, 2, 5, 3], Preprocessing(), "too many gaps"),
        ([1, 2, 0, 4], Preprocessing(log=True), "not positive"),
    ],
)
def test_refusals_name_the_reason_and_the_place(rng, window, preprocessing, reason):
    good = rng.uniform(1, 2, 20)
    panel, refusals = preprocessing.screen([good, window, good])
    assert [r[:2] for r in refusals] == [(1, reason)]
    assert np.array_equal(panel.series(1), preprocessing.panel([good]).series(0))
    with pytest.raises(InvalidWindowError, match="window 1"):
        preprocessing.panel([good, window])


@pytest.mark.parametrize("d", [1, 2, 3])
def test_one_window_is_constant_if_its_differences_are(d):
    t = np.arange(50.0)
    assert len(Preprocessing(d).clean(t ** (d + 1))) == 50
    with pytest.raises(InvalidWindowError, match="once differenced"):
        Preprocessing(d).clean(t**d + 2 * t)


def test_preparation_agrees_with_pandas(rng):
    series = [rng.uniform(1, 9, n) for n in (12, 30, 17)]
    panel = Preprocessing(d=2, log=True, smooth=3).panel(series)
    for i, x in enumerate(series):
        expected = np.log(pd.Series(x).rolling(3).mean()).diff().diff().dropna()
        np.testing.assert_allclose(panel.series(i), expected - expected.mean())
        assert panel.means[i] == pytest.approx(x.mean())


@pytest.mark.parametrize(("scale", "level"), [(1e-150, 0), (1e150, 0), (1, 1e9)])
def test_units_do_not_matter_even_with_gaps(rng, scale, level):
    x = simulate(rng, ((0.5,), (0.3,)), 20)
    x[rng.random(x.shape) < 0.02] = np.nan
    for variance in ("series", "shared"):
        plain, odd = (fit_arma(v, (1, 0, 1), scale=variance) for v in (x, x * scale + level))
        np.testing.assert_allclose([odd.phi, odd.theta], [plain.phi, plain.theta], atol=1e-5)


@pytest.mark.parametrize("process", [SLOW, JITTERY, FAST, ((-0.1, -0.94), ()), ((0.7,), (0.4,))])
def test_gaps_do_not_bias_the_fit(rng, process):
    x = simulate(rng, process, 200)
    order = (len(process[0]), 0, len(process[1]))
    whole = fit_arma(x, order)
    gappy = fit_arma(np.where(rng.random(x.shape) < 0.05, np.nan, x), order)
    gap = np.r_[gappy.phi - whole.phi, gappy.theta - whole.theta]
    assert abs(gap).max() < 0.01


def test_gaps_do_not_move_windows_between_clusters(rng):
    processes = [SLOW, JITTERY, RINGING, FAST]
    x, truth = mix(rng, processes, 1000)
    x[rng.random(x.shape) < 0.05] = np.nan
    labels = passes.nearest(Preprocessing().panel(x), np.array([phi for phi, _ in processes]), 2)
    assert (labels == truth).mean() > 0.995
