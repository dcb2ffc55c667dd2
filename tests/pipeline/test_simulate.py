from itertools import islice

import numpy as np
from statsmodels.tsa.arima_process import arma_acf
from statsmodels.tsa.stattools import acf

from karma_stream.sources import simulate
from tests.streams import fleet_size


def test_series_have_the_autocorrelations_of_their_model():
    [series] = simulate.simulate([0.6, -0.3], [0.4], length=100_000, seed=0)
    np.testing.assert_allclose(
        acf(series, nlags=5), arma_acf([1, -0.6, 0.3], [1, 0.4], 6), atol=0.02
    )


def test_the_fleet_is_seeded_and_in_time_order():
    windows = list(simulate.fleet(length=20))
    assert len(windows) == fleet_size()
    assert np.all(np.diff([window.time for window in windows]) >= 0)
    fans = [at for at, window in enumerate(windows) if window.key.startswith("fan")]
    assert fans[0] >= fleet_size(simulate.NEWCOMER_ROUND)
    endless = islice(simulate.fleet(rounds=None, length=20), len(windows))
    assert all(np.array_equal(a.series, b.series) for a, b in zip(windows, endless, strict=True))
