"""Test how well fitted models suit their clusters: each series, each cluster and all together."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from karma_stream.arma.model import ARMA
from karma_stream.arma.passes import autocorrelations, losses
from karma_stream.arma.pena_rodriguez import pena_rodriguez, pena_rodriguez_pvalue
from karma_stream.arma.portmanteau import ljung_box, to_partial
from karma_stream.windows.panel import Panel

_TESTS = ["ljung_box", "monti", "pena_rodriguez"]
# An outlier fails its own test at this level, shared out among all the series. On real data most
# series do, so it must also lie this many robust standard deviations above its cluster.
_LEVEL, _DEVIATIONS = 0.01, 3.5
_FEWEST_PEERS = 5


class Diagnosis(NamedTuple):
    """Frames with a row for each series, for each cluster, and for all clusters together."""

    series: pd.DataFrame
    clusters: pd.DataFrame
    total: pd.DataFrame

    @property
    def outliers(self) -> list[Any]:
        """The names of the series that do not fit their cluster, worst first."""
        odd = self.series[self.series["outlier"]]
        return odd.sort_values("ljung_box", ascending=False).index.tolist()


def diagnose(
    panel: Panel,
    labels: np.ndarray,
    models: Sequence[ARMA],
    names: pd.Index | None,
    lags: int,
    fitted: bool,
) -> Diagnosis:
    """A cluster's coefficients cost it degrees of freedom if `fitted`, which its series share."""
    parts = [
        _cluster(panel, np.flatnonzero(labels == j), models[j], lags, fitted).assign(cluster=j)
        for j in np.unique(labels)
    ]
    series = pd.concat(parts).sort_index()
    series.index = series.index if names is None else names
    sums = series[["cluster", "n_series", "n_fitted", "outlier", *_TESTS]].groupby("cluster").sum()
    clusters = sums.rename(columns={"outlier": "outliers"})
    total = clusters.groupby(lambda _: "total").sum().rename_axis(None)
    return Diagnosis(
        _tested(series, ["cluster", "outlier", "length", "mean", "residual_std"], lags),
        *(
            _tested(f.round({"n_fitted": 0}), ["n_series", "outliers"], lags)
            for f in (clusters, total)
        ),
    )


def _cluster(panel: Panel, rows: np.ndarray, model: ARMA, lags: int, fitted: bool) -> pd.DataFrame:
    members, row = panel.take(rows), np.r_[model.phi, model.theta][None]
    p, share = len(model.phi), fitted * row.size / len(rows)
    counts = members.lengths - p
    r = autocorrelations(members, np.zeros(len(rows), np.int64), row, p, lags)
    partial, statistic = to_partial(r), ljung_box(r, counts)
    columns = {
        "n_series": 1,
        "n_fitted": share,
        "length": members.lengths,
        "mean": members.means,
        "residual_std": members.scales * np.sqrt(losses(members, row, p)[:, 0] / counts),
        "outlier": (chdtrc(lags, statistic) < _LEVEL / panel.size) & _stands_out(statistic),
        "ljung_box": statistic,
        "monti": ljung_box(partial, counts),
        "pena_rodriguez": pena_rodriguez(partial, counts),
    }
    return pd.DataFrame(columns, index=rows)


def _stands_out(statistic: np.ndarray) -> np.ndarray:
    if len(statistic) < _FEWEST_PEERS:
        return np.ones(len(statistic), bool)
    roots = np.cbrt(statistic)  # which makes a chi-squared law nearly normal
    above = roots - np.median(roots)
    return above > _DEVIATIONS * 1.4826 * np.median(np.abs(above))


def _tested(sums: pd.DataFrame, first: list[str], lags: int) -> pd.DataFrame:
    """The columns named, then degrees of freedom, then each statistic and its p-value."""
    n_series, n_fitted = sums["n_series"].to_numpy(), sums["n_fitted"].to_numpy()
    df = n_series * lags - n_fitted
    table = sums[first].assign(df=df)
    for name in _TESTS:
        statistic = sums[name].to_numpy()
        table[name] = statistic
        if name == "pena_rodriguez":
            table[f"{name}_pvalue"] = pena_rodriguez_pvalue(statistic, lags, n_series, n_fitted)
        else:
            table[f"{name}_pvalue"] = chdtrc(np.where(df > 0, df, np.nan), statistic)
    return table
