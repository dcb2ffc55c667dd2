"""Cluster a set of series with no settings, check the fit, and forecast.

python examples/batch_fit.py
"""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from karma_stream import KARMA

rng = np.random.default_rng(0)


def sensors(name, count, phi):
    """Autoregressive readings, each sensor with a level and units of its own."""
    readings = lfilter([1], [1, *(-np.array(phi))], rng.standard_normal((count, 500)))
    readings = (readings + rng.uniform(10, 50, (count, 1))) * 10 ** rng.uniform(-1, 2, (count, 1))
    return pd.DataFrame(readings, index=[f"{name}-{i}" for i in range(count)])


plant = pd.concat(
    [
        sensors("pump", 30, [1.2, -0.7]),
        sensors("tank", 20, [0.85]),
        sensors("valve", 15, [-0.5]),
        sensors("stray", 1, [0, 0, 0, 0.6]),
    ]
)

model = KARMA(random_state=0).fit(plant)
print(model.choice_)
for label, arma in enumerate(model.models_):
    members = plant.index[model.labels_ == label]
    print(f"cluster {label}: {arma}, {len(members)} series, such as {members[0]}")

diagnosis = model.diagnose(plant)
print(diagnosis.clusters[["n_series", "outliers", "ljung_box", "df", "ljung_box_pvalue"]].round(3))
print("outliers:", diagnosis.outliers)

ahead = model.forecast(plant.loc[["pump-0"]], steps=3)
print(pd.DataFrame({name: rows[0] for name, rows in ahead._asdict().items()}).round(1))
