"""The scikit-learn estimator."""

import sys
from dataclasses import replace
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    TransformerMixin,
)
from sklearn.utils.validation import check_is_fitted

from karma_stream.arma.forecast import Forecast, forecast
from karma_stream.arma.portmanteau import usual_lags
from karma_stream.batch.arma_models import ArmaModels
from karma_stream.batch.channel_fitting import ChannelModels
from karma_stream.batch.conventions import wants_pandas, worded_for_sklearn
from karma_stream.batch.diagnose import Diagnosis, diagnose
from karma_stream.batch.fitting import Found, fit_channel_rows, fit_rows, to_models, to_rows
from karma_stream.batch.settings import Settings, check_settings, check_weights, whole
from karma_stream.errors import InputError, SettingError
from karma_stream.windows.ambiguity import warn_of_doubt
from karma_stream.windows.channel_preprocessing import ChannelPreprocessing
from karma_stream.windows.inputs import as_rows, read
from karma_stream.windows.open_preprocessing import Settled
from karma_stream.words.contrast import Modelled
from karma_stream.words.models import descriptions
from karma_stream.words.notebook import ClusterRow, clusters_html
from karma_stream.words.text import count


class KARMA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):
    """Cluster time series by how they behave, with one model for each cluster.

    Series are the rows of an array or a Dask array, a list of unequal lengths, or a frame: one
    with a series in each row, one with time down the rows, or a long one. Series of several
    channels are an array of shape (n, channels, T), or a list of arrays, frames or mappings.

    Parameters
    ----------
    n_clusters : int or "auto"
    order : (p, d, q) or "auto"
    loss : "css" or "lad"
        Squared residuals, or absolute ones, which resist spikes.
    scale : "series" or "shared"
        A noise variance for each series, so that units do not matter, or one for all.
    center : bool
        Subtract each series' mean, after differencing.
    init : "k-models++", "prototype", "partition" or a list of ARMA
    n_init : int
        The number of starts. The run of lowest loss is kept.
    random_state : int, generator or None
    log, smooth : bool, int
        Take a rolling mean of `smooth` samples, then logarithms, before differencing.
    weights : None or "length"
        With "length", a series' loss is divided by its length, so long ones count no more.
    mixed_orders : bool
        Let each cluster pick its own p and q, within `order`.
    empty_clusters : "reseed" or "vanish"
    max_clusters : int
        The most that "auto" may choose.
    max_iter : int
    by : "auto", or any of "dynamics", "level" and "amplitude"
        What tells clusters apart. "auto" is dynamics for one channel, and all three for several.

    Attributes
    ----------
    labels_ : array of int
    keys_ : list or None
        The key of each label's series, where a frame has them.
    models_ : list of ARMA, or of VAR for several channels, level or amplitude
    n_clusters_, order_ : as found or chosen
    choice_ : str
        What was chosen automatically and why; empty if nothing was.
    loss_, loss_history_, n_iter_ : the total loss, its values along the kept run, and its steps

    Examples
    --------
    >>> noise = np.random.default_rng(0).standard_normal((6, 301))
    >>> signs = np.array([[1], [1], [1], [1], [-1], [-1]])
    >>> model = KARMA(random_state=0).fit(noise[:, 1:] + 0.7 * signs * noise[:, :-1])
    >>> model.labels_.tolist(), model.order_
    ([0, 0, 0, 0, 1, 1], (0, 0, 1))
    """

    # What an estimator has that was pickled before these existed.
    by: Any = "auto"
    _channels: ChannelModels | None = None

    def __init__(
        self,
        n_clusters: int | str = "auto",
        order: Any = "auto",
        loss: str = "css",
        scale: str = "series",
        center: bool = True,
        init: Any = "k-models++",
        n_init: int = 10,
        random_state: Any = None,
        *,
        log: bool = False,
        smooth: int = 1,
        weights: str | None = None,
        mixed_orders: bool = False,
        empty_clusters: str = "reseed",
        max_clusters: int = 32,
        max_iter: int = 100,
        by: Any = "auto",
    ) -> None:
        self.n_clusters = n_clusters
        self.order = order
        self.loss = loss
        self.scale = scale
        self.center = center
        self.init = init
        self.n_init = n_init
        self.random_state = random_state
        self.log = log
        self.smooth = smooth
        self.weights = weights
        self.mixed_orders = mixed_orders
        self.empty_clusters = empty_clusters
        self.max_clusters = max_clusters
        self.max_iter = max_iter
        self.by = by

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Cluster the series. `sample_weight` multiplies each one's loss."""
        settings = check_settings(self.get_params(deep=False))
        if (parts := _as_parts(X)) is not None:
            from karma_stream.batch.distributed import fit_parts

            return self._keep(fit_parts(parts, sample_weight, settings), settings, X, None)
        with worded_for_sklearn(X, _needed(settings.first_preprocessing())):
            rows, keys, _, _ = read(X)
            if not len(rows):
                raise InputError("there are no series to cluster")
            weights, channels = check_weights(sample_weight, len(rows)), None
            preprocessing = settings.open_preprocessing().for_collection(rows)
            if isinstance(preprocessing, ChannelPreprocessing):
                channels, found = fit_channel_rows(rows, weights, settings, preprocessing)
            else:
                found = fit_rows(rows, weights, settings)
        # Padding makes a list of a 3-D array, which still has one width.
        given = X if getattr(X, "ndim", 0) == 3 else rows
        return self._keep(found, settings, given, keys, channels)

    def predict(self, X: Any) -> np.ndarray:
        """The cluster whose model gives each series the least loss."""
        return self._for_each_series("nearest", X)

    def transform(self, X: Any) -> np.ndarray:
        """The share of each series' variation that each cluster's model leaves unexplained.

        For a VAR, it is each model's loss above that of the series' own fit.
        """
        if not (isinstance(X, pd.DataFrame | pd.Series) and wants_pandas(self)):
            return self._for_each_series("distances", X)
        # scikit-learn would label the result by the rows of X, which need not be its series.
        rows, _, _, index = read(X)
        return pd.DataFrame(self._for_each_series("distances", rows), index)

    def score(self, X: Any, y: Any = None) -> float:
        """Minus the loss per residual under each series' best model; higher is better."""
        losses, counts = self._for_each_series("least_losses", X).T
        return -float(losses.sum() / counts.sum())

    def diagnose(self, X: Any, lags: int | None = None, *, fitted: bool = True) -> Diagnosis:
        """Test the residuals of each series, of each cluster and of all together; name outliers.

        `lags` is 20, or p + q + 8 if that is more, or fewer for short series. Pass `fitted=False`
        for series that were not in the fit. The rows are named as the series are in a frame or in
        a list of pandas series.
        """
        self._require_arma("diagnose")
        (p, _, q), preprocessing = self.order_, self._settings.preprocessing(self.order_)
        if lags is not None:
            preprocessing = replace(
                preprocessing, shortest=max(preprocessing.shortest, p + whole("lags", lags) + 1)
            )
        rows, keys, _, index = read(X)
        panel = preprocessing.panel(rows)
        if not panel.size:
            raise InputError("there are no series to test")
        lags = lags or min(usual_lags(p + q), (int(panel.lengths.min()) - p) // 2)
        labels = self._fitted().nearest(panel)
        names = _names(X, keys) if index is None else index
        return diagnose(panel, labels, self.models_, names, lags, fitted)

    def forecast(self, X: Any, steps: int = 1, level: float = 0.95) -> Forecast:
        """Each series' next values by its cluster's model: `mean`, `lower`, `upper`, a row each."""
        self._require_arma("forecast")
        rows = as_rows(X)
        models = [self.models_[label] for label in self.predict(rows)]
        _warn_if_padded(rows)
        preprocessing = self._settings.preprocessing(self.order_)
        each = [
            forecast(m.phi, m.theta, preprocessing, x, steps, level)
            for m, x in zip(models, rows, strict=True)
        ]
        return Forecast(*np.reshape(each, (len(each), 3, steps)).transpose(1, 0, 2))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _repr_html_inner(self) -> str:
        return _table(self) if hasattr(self, "models_") else self._html_repr()

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, str]:
        bundle = super()._repr_mimebundle_(**kwargs)
        return bundle | ({"text/html": self._repr_html_inner()} if "text/html" in bundle else {})

    def _require_arma(self, method: str) -> None:
        check_is_fitted(self)
        if self._channels:
            raise SettingError(f"{method} needs models of one channel, by its dynamics alone")

    def _keep(
        self,
        found: Found,
        settings: Settings,
        rows: Any,
        keys: list[Any] | None,
        channels: ChannelModels | None = None,
    ) -> Self:
        self.keys_, self._channels = keys, channels
        self._settings, (self.order_, run, self.choice_) = settings, found
        self.models_: list[Any] = (
            channels.described() if channels else to_models(run.models, self.order_, settings)
        )
        self.labels_ = run.labels
        self.n_clusters_ = self._n_features_out = len(self.models_)
        self.loss_, self.loss_history_, self.n_iter_ = run.loss, run.history, len(run.history) - 1
        self.__dict__.pop("n_features_in_", None)
        if isinstance(length := max(getattr(rows, "shape", ())[1:], default=None), Integral):
            self.n_features_in_ = length
        return self

    def _fitted(self) -> ArmaModels | ChannelModels:
        if self._channels:
            return self._channels
        settings, order = self._settings, self.order_
        rows = to_rows(self.models_, order)
        return ArmaModels(settings.objective(order), settings.preprocessing(order), rows)

    def _for_each_series(self, figure: str, X: Any) -> np.ndarray:
        """`figure` names a method of the fitted models, which takes a panel."""
        check_is_fitted(self)
        fitted, width = self._fitted(), getattr(self, "n_features_in_", None)
        work, preprocessing = getattr(fitted, figure), fitted.preprocessing
        if (parts := _as_parts(X)) is None:
            with worded_for_sklearn(X, _needed(preprocessing), width):
                return work(preprocessing.panel(X))
        from karma_stream.batch.distributed import prepared

        return np.concatenate(prepared(parts, preprocessing).map(work))


def channel_models(karma: KARMA) -> ChannelModels | None:
    """For a learner that carries on from a fit."""
    return karma._channels  # noqa: SLF001


def _table(karma: KARMA) -> str:
    labels, keys = np.asarray(_computed(karma.labels_)), getattr(karma, "keys_", None) or []
    phrases = descriptions(Modelled(*each) for each in enumerate(karma.models_))
    rows = []
    for cluster, phrase in phrases.items():
        members = np.flatnonzero(labels == cluster).tolist()
        own = [keys[at] for at in members if keys and keys[at] is not None]
        rows.append(
            ClusterRow(cluster, None, phrase, len(members), len(members) / len(labels), own)
        )
    caption = f"{type(karma).__name__}: {count(len(rows), 'cluster')} of {len(labels):,} series"
    return clusters_html(caption, "Series", rows)


def _computed(labels: Any) -> Any:
    """After a fit on Dask, the labels are one of its collections."""
    return labels.compute() if hasattr(labels, "compute") else labels


def _needed(preprocessing: Settled) -> int:
    return preprocessing.shortest + preprocessing.d + preprocessing.smooth - 1


def _as_parts(X: Any) -> Any:
    """The parts of a collection that Dask holds, or None. Dask is not imported for the asking."""
    if "dask" not in sys.modules:
        return None
    from karma_stream.batch.distributed import Parts

    if isinstance(X, getattr(sys.modules.get("dask.array"), "Array", ())):
        return Parts.of_array(X)
    return X if isinstance(X, Parts) else None


def _warn_if_padded(rows: np.ndarray | list[Any]) -> None:
    if isinstance(rows, np.ndarray) and np.isnan(rows[:, -1:]).any():
        warn_of_doubt(
            "some rows end in NaN, which was read as missing values, so their forecasts begin "
            "after the last column. If it is padding, pass an array of the samples as "
            "X[:, :, None]. If not, pass a list of the series, which ends this warning"
        )


def _names(X: Any, keys: list[Any] | None) -> pd.Index | None:
    if keys and isinstance(X, list | tuple):
        return pd.Index(keys)
    if isinstance(X, list | tuple) and all(getattr(x, "name", None) is not None for x in X):
        return pd.Index([x.name for x in X])
    return None
