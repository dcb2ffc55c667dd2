"""Write three weeks of made-up server metrics, for docs/servers.md.

The first two weeks have six slowdowns, which known.csv lists, and harmless dips of latency. In the
third web-3 is overloaded, web-2 is patched, and web-5 stops reporting.
"""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

rng = np.random.default_rng(0)
times = pd.date_range("2026-01-05", periods=21 * 288, freq="5min", name="time")
traffic = 1 - 0.4 * np.cos(2 * np.pi * (times.hour + times.minute / 60) / 24)


def noise(memory):
    return lfilter([1], [1, -memory], rng.standard_normal(len(times)))


metrics = pd.DataFrame(index=times)
for host in range(1, 9):
    metrics[f"web-{host}/cpu"] = 30 * traffic + 2 * noise(0.5)
    metrics[f"web-{host}/latency_ms"] = 80 + 3 * noise(0.1)
    metrics[f"web-{host}/memory"] = 55 + 0.3 * noise(0.9)

slowdowns = []
for turn, start in enumerate(range(900, 3800, 510)):
    source = f"web-{turn + 1}"
    slowdowns.append((source, times[start], times[start + 8]))
    metrics.loc[times[start : start + 9], f"{source}/latency_ms"] += 9 if turn == 4 else 90
for turn, start in enumerate(range(1000, len(times), 205)):
    metrics.loc[times[start : start + 4], f"web-{turn % 8 + 1}/latency_ms"] -= 60
pd.DataFrame(slowdowns, columns=["source", "start", "end"]).to_csv("known.csv", index=False)

metrics.loc["2026-01-22 22:10":"2026-01-22 22:50", "web-2/cpu"] += 60
metrics.loc["2026-01-21 14:00":"2026-01-21 16:00", ["web-3/cpu", "web-3/latency_ms"]] += [45, 120]
metrics.loc["2026-01-24 09:00":, metrics.columns.str.startswith("web-5/")] = np.nan
metrics[:"2026-01-18"].to_csv("past.csv", float_format="%.2f")
metrics["2026-01-19":].to_csv("this-week.csv", float_format="%.2f")
