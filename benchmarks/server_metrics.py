"""Count the alerts on real server metrics, replayed in order through the clusters alone.

KARMA_DATA=FOLDER python -m benchmarks.server_metrics [--messages]
"""

import os
import sys
from collections import Counter
from operator import attrgetter
from pathlib import Path

import numpy as np
import pandas as pd

from karma_stream import OnlineKARMA, Windower


def asd(folder):
    for server, table in np.load(folder / "asd.npz").items():
        for column, values in enumerate(table.T):
            yield f"{server}/{column}", 300.0 * np.arange(len(values)), values


def nab(folder):
    for path in sorted((folder / "nab").glob("*.csv")):
        table = pd.read_csv(path, parse_dates=["timestamp"])
        yield path.stem, table["timestamp"].astype("datetime64[s]").astype(int), table["value"]


def main():
    if "KARMA_DATA" not in os.environ:
        print("Skipped: KARMA_DATA does not name the folder of real data sets.")
        return
    print("| Data | Window | Windows | Clusters at the end | Alerts |\n|---|---:|---:|---:|---|")
    for read, size in ((asd, 96), (asd, 144), (asd, 288), (nab, 48), (nab, 96)):
        windower, model = Windower(size), OnlineKARMA(watch=False)
        metrics = read(Path(os.environ["KARMA_DATA"]))
        windows = [window for metric in metrics for window in windower.extend(*metric)]
        model.process(sorted(windows, key=attrgetter("time")))
        alerts = model.pop_alerts()
        kinds = ", ".join(f"{n} `{kind}`" for kind, n in Counter(a.kind for a in alerts).items())
        name = read.__name__.upper()
        print(
            f"| {name} | {size} | {model.n_windows:,} | {len(model.models)} | {kinds or 'none'} |"
        )
        if "--messages" in sys.argv:
            print(*(alert.message for alert in alerts), sep="\n")


if __name__ == "__main__":
    main()
