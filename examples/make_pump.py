"""Write two made-up weeks of one pump, a sample a minute, for docs/states.md.

It stands idle at night and runs by day, at full load on some afternoons. In the second week, on
Friday morning, its inlet clogs.
"""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

# Each state's power, flow and pressure, how far those vary, and how slowly.
STATES = {
    "idle": ([0.4, 0.0, 1.0], [0.02, 0.05, 0.01], 0.1),
    "running": ([11, 42, 3.1], [0.3, 1.2, 0.05], 0.6),
    "full load": ([18, 70, 4.4], [0.6, 1.5, 0.08], 0.3),
    "clogged": ([13, 23, 3.9], [0.9, 4.0, 0.3], -0.4),
}
rng = np.random.default_rng(0)
times = pd.date_range("2026-03-02", periods=14 * 1440, freq="min", name="time")

hours = times.hour + times.minute / 60
states = np.where((hours >= 6.5) & (hours < 21), "running", "idle").astype(object)
states[(hours >= 12) & (hours < 17) & times.day_of_week.isin([0, 2, 3])] = "full load"
states[(times >= "2026-03-13 09:00") & (times < "2026-03-13 21:00")] = "clogged"

pump = pd.DataFrame(0.0, times, ["power", "flow", "pressure"])
for state, (levels, spreads, phi) in STATES.items():
    noise = lfilter([1], [1, -phi], rng.standard_normal(pump.shape), axis=0)
    pump.loc[states == state] = (levels + spreads * noise)[states == state]

pump[:"2026-03-08"].to_csv("week-1.csv", float_format="%.3f")
pump["2026-03-09":].to_csv("week-2.csv", float_format="%.3f")
