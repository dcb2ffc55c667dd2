"""Time `KARMA.fit` against one statsmodels fit per series, and as the work grows tenfold.

OMP_NUM_THREADS=1 python benchmarks/batch_speed.py

Times are of the processor, so leave OMP_NUM_THREADS at 1.
"""

import time
import warnings

import numpy as np
from statsmodels.tsa.arima.model import ARIMA

from karma_stream import KARMA
from karma_stream.sources.simulate import simulate

EIGHT = [
    (-0.097, -0.945),
    (-0.215, -0.463),
    (0.419, 0.206),
    (-0.237, 0.135),
    (0.273, 0.640),
    (0.403, -0.497),
    (0.144, 0.824),
    (0.861, -0.520),
]


def fleet(count=5_000, length=200):
    rng = np.random.default_rng(0)
    kinds = [simulate(phi, [0.3], count // len(EIGHT), length, rng) for phi in EIGHT]
    return rng.permutation(np.vstack(kinds))


def seconds(work, repeats):
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def ours(x, n_clusters=8, order=(2, 0, 1), **options):
    """The median over three seeds, each the better of two runs."""
    models = [KARMA(n_clusters, order, random_state=seed, **options) for seed in range(3)]
    return np.median([seconds(lambda model=model: model.fit(x), 2) for model in models])


def peer(x, order, count=8):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return seconds(lambda: [ARIMA(row, order=order).fit() for row in x[:count]], 2) / count


def against_statsmodels(x):
    ragged = [row[: 100 + i % 201] for i, row in enumerate(fleet(length=300))]
    print("| 5,000 series, 8 clusters, 10 starts | Seconds | Times as fast |\n|---|---:|---:|")
    for name, series, order, options in [
        ("ARMA(2,1)", x, (2, 0, 1), {}),
        ("AR(10)", x, (10, 0, 0), {}),
        ("ARMA(5,5)", x, (5, 0, 5), {}),
        ("ARMA(2,1), lengths 100 to 300", ragged, (2, 0, 1), {}),
        ("ARMA(2,1), least absolute deviations", x, (2, 0, 1), {"loss": "lad"}),
    ]:
        spent = ours(series, 8, order, **options)
        print(f"| {name} | {spent:.3f} | {peer(series, order) * len(series) / spent:,.0f} |")
    spent = ours(x, "auto", "auto")
    print(f"| k and order chosen too | {spent:.3f} | {peer(x, (2, 0, 1)) * len(x) / spent:,.0f} |")


def growth(x):
    print("\n| Growth in time | 10 x series | 10 x length | 10 x clusters |\n|---|---:|---:|---:|")
    for name, order in (("ARMA(2,1)", (2, 0, 1)), ("AR(10)", (10, 0, 0))):
        base = ours(x, 8, order)
        grown = ours(fleet(count=50_000), 8, order), ours(fleet(length=2_000), 8, order)
        ratios = (spent / base for spent in (*grown, ours(x, 80, order)))
        print(f"| {name} | " + " | ".join(f"{ratio:.1f}" for ratio in ratios) + " |")


if __name__ == "__main__":
    against_statsmodels(fleet())
    growth(fleet())
