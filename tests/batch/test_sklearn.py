"""KARMA among scikit-learn's tools."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import check_estimator

from karma_stream import KARMA, InvalidWindowError
from tests.streams import THREE, mix

# These fit rows of two values, and the smallest model needs three.
TWO_COLUMNS = [
    "check_clustering",
    "check_estimators_fit_returns_self",
    "check_estimators_overwrite_params",
    "check_estimators_pickle",
    "check_fit_check_is_fitted",
    "check_fit_idempotent",
    "check_n_features_in",
    "check_readonly_memmap_input",
    "check_sample_weights_not_an_array",
    "check_sample_weights_not_overwritten",
    "check_sample_weights_pandas_series",
    "check_sample_weights_shape",
]
REFUSED = dict.fromkeys(TWO_COLUMNS, "too short") | {"check_estimators_dtypes": "constant"}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("model", [KARMA(), KARMA(2, (1, 0, 0), n_init=2)], ids=repr)
def test_passes_every_check_whose_rows_are_usable_series(model):
    results = check_estimator(model, on_fail=None)
    assert sum(result["status"] == "passed" for result in results) > 35
    for result in results:
        if result["status"] == "failed":
            error = result["exception"]
            while error and not isinstance(error, InvalidWindowError):
                error = error.__context__
            assert error, result
            assert error.reason == REFUSED[result["check_name"]]


def test_what_those_checks_test_holds_on_real_series(rng):
    x = mix(rng, THREE, 30)[0] * 100
    weights = pd.Series(np.arange(1.0, 31))
    x.flags.writeable = False
    model = KARMA(3, (2, 0, 0), random_state=0)
    params = model.get_params()
    assert model.fit(x, sample_weight=weights) is model
    first = model.labels_
    assert (model.get_params(), model.n_features_in_) == (params, 200)
    assert weights.tolist() == list(range(1, 31))
    for kind in (np.float64, np.float32, np.int32):
        assert np.array_equal(model.fit(x.astype(kind), sample_weight=weights).labels_, first)
    assert not hasattr(model.fit([row[: 100 + i] for i, row in enumerate(x)]), "n_features_in_")


def test_in_a_pipeline(rng):
    x, y = mix(rng, THREE, 120)
    steps = FunctionTransformer(np.diff), KARMA(3, (2, 0, 0), random_state=0), LogisticRegression()
    pipeline = make_pipeline(*steps).fit(x[:60].cumsum(axis=1), y[:60])
    assert pipeline.score(x[60:].cumsum(axis=1), y[60:]) > 0.9
    frame = steps[1].set_output(transform="pandas").transform(x)
    assert frame.columns.tolist() == ["karma0", "karma1", "karma2"]


@pytest.mark.parametrize("scoring", [None, "adjusted_rand_score"])
def test_in_a_grid_search(rng, scoring):
    x, y = mix(rng, THREE, 90)
    grid = {"n_clusters": [2, 3], "order": [(0, 0, 1), (2, 0, 0)]}
    search = GridSearchCV(KARMA(n_init=2, random_state=0), grid, scoring=scoring, cv=3).fit(x, y)
    assert search.best_params_ == {"n_clusters": 3, "order": (2, 0, 0)}
