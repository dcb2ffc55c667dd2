"""KARMA.diagnose, and the Peña-Rodríguez test."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import toeplitz
from scipy.stats import kstest
from statsmodels.stats.diagnostic import acorr_ljungbox

from karma_stream import KARMA, InvalidWindowError, grouped_ljung_box
from karma_stream.arma.pena_rodriguez import pena_rodriguez, pena_rodriguez_pvalue
from karma_stream.arma.portmanteau import to_partial
from tests.streams import SLOW, THREE, mix, simulate


def autocorrelations(e, lags):
    products = [(e[:, lag:] * e[:, :-lag]).sum(axis=1) for lag in range(1, lags + 1)]
    return np.transpose(products / np.square(e).sum(axis=1))


def test_agrees_with_the_grouped_test_and_with_statsmodels(rng):
    x = [row[: 150 + i] * (i + 1) for i, row in enumerate(mix(rng, THREE, 45)[0])]
    model = KARMA(3, (2, 0, 1), random_state=0).fit(x)
    series, clusters, total = model.diagnose(x, lags=12)
    assert np.array_equal(series["cluster"], model.labels_)
    for j, fitted in enumerate(model.models_):
        members = [x[i] for i in np.flatnonzero(model.labels_ == j)]
        for name, partial in (("ljung_box", False), ("monti", True)):
            found = clusters.loc[j, [name, "df", f"{name}_pvalue"]].tolist()
            assert found == pytest.approx(grouped_ljung_box(members, fitted, 12, partial))
    assert total.loc["total", ["n_series", "df"]].tolist() == [45, 45 * 12 - 9]
    assert total["ljung_box"].item() == pytest.approx(series["ljung_box"].sum())
    assert model.diagnose(x, 12, fitted=False).total["df"].item() == 45 * 12

    e = model.models_[model.labels_[7]].residuals(x[7])
    assert series.loc[7, "residual_std"] == pytest.approx(np.sqrt(np.mean(e**2)))
    theirs = acorr_ljungbox(e, [12])["lb_stat"].item()  # which centres the residuals again
    assert series.loc[7, "ljung_box"] == pytest.approx(theirs, rel=0.02)


def test_names_the_outlier_and_no_other(rng):
    x = np.vstack([mix(rng, THREE, 90)[0], simulate(rng, ((0, 0, 0, 0.7), ()), 1)])
    names = [f"pump {i}" for i in range(90)] + ["odd one"]
    model = KARMA(3, (2, 0, 0), random_state=0).fit(x)
    assert model.diagnose(pd.DataFrame(x, index=names)).outliers == ["odd one"]
    named = [pd.Series(row, name=name) for row, name in zip(x, names, strict=True)]
    assert model.diagnose(named).outliers == ["odd one"]
    assert model.diagnose(x).outliers == [90]


def test_a_model_that_fits_none_exactly_makes_no_outliers(rng):
    x = simulate(rng, SLOW, 100, 3000, "season")
    diagnosis = KARMA(1, (2, 0, 0)).fit(x).diagnose(x)
    assert (diagnosis.series["ljung_box_pvalue"] < 0.01).mean() > 0.9
    assert len(diagnosis.outliers) <= 1


def test_lags_suit_short_series(rng):
    x = simulate(rng, SLOW, 10, 12)
    model = KARMA(1, (2, 0, 0)).fit(x)
    assert model.diagnose(x).total["df"].item() == 10 * 5 - 2
    with pytest.raises(InvalidWindowError, match="too short"):
        model.diagnose(x, lags=10)


def test_pena_rodriguez_is_the_log_determinant(rng):
    r = autocorrelations(simulate(rng, ((0.05,), ()), 5, 20_000), 10)
    determinants = [np.linalg.det(toeplitz([1, *row])) for row in r]
    found = pena_rodriguez(to_partial(r), np.full(5, 20_000))
    assert found == pytest.approx(-20_000 / 10 * np.log(determinants), rel=1e-3)


@pytest.mark.parametrize("group", [1, 20])
def test_pena_rodriguez_pvalues_are_uniform_for_white_noise(rng, group):
    r = autocorrelations(rng.standard_normal((500 * group, 200)), 12)
    sums = pena_rodriguez(to_partial(r), np.full(len(r), 200)).reshape(500, group).sum(axis=1)
    assert kstest(pena_rodriguez_pvalue(sums, 12, group, 0), "uniform").pvalue > 0.01


def test_pena_rodriguez_sees_a_missing_short_lag_sooner_than_ljung_box(rng):
    x = simulate(rng, ((0.4, 0.2), ()), 400)
    series = KARMA(1, (1, 0, 0)).fit(x).diagnose(x).series
    rejected = (series[["pena_rodriguez_pvalue", "ljung_box_pvalue"]] < 0.05).mean()
    assert rejected.iloc[0] > rejected.iloc[1] + 0.05
