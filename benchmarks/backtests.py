"""Backtest each labelled set with the command, and show what its suggested rules gain.

KARMA_DATA=FOLDER python -m benchmarks.backtests [FOLDER FOR THE RESULTS]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from tests.watch.labelled import FLEETS, frames_of, load

SETS = ("asd", "smd", "skab", "nab", "cloud")
# Separate recordings go in as one input, in which each would otherwise fall silent at its end and
# use up the others' pages.
APART = "--mute", "silence", "--pages-per-day", "1000"


def write_input(name, sources, folder):
    samples = pd.concat([frame.stack().dropna() for frame in frames_of(name, sources)])
    table = samples.rename_axis(["time", "key"]).rename("value").reset_index()
    table.to_parquet(folder / "past.parquet", index=False)
    known = [
        (label, source.times[begin], source.times[end - 1])
        for label, source in sources.items()
        for begin, end in source.events
    ]
    pd.DataFrame(known, columns=["source", "start", "end"]).to_csv(
        folder / "known.csv", index=False
    )


def backtest(name, folder, sensitivity):
    command = [sys.executable, "-m", "karma_stream", "run", "past.parquet", "--out", "out"]
    command += ["--incidents", "known.csv", "--sensitivity", sensitivity]
    command += [*(() if name in FLEETS else APART)]
    began = time.perf_counter()
    (folder / "printed.txt").write_bytes(subprocess.check_output(command, cwd=folder))
    return json.loads((folder / "out/backtest.json").read_text()), time.perf_counter() - began


def cell(tally):
    return "{f1:.2f} ({caught} caught, {missed} missed, {false_pages} false)".format(**tally)


def main(results):
    print("| Set | Sensitivity | Later part | With the rules chosen earlier | Rules | Seconds |")
    for name in SETS:
        (folder := results / name).mkdir(parents=True, exist_ok=True)
        write_input(name, load(Path(os.environ["KARMA_DATA"]), name), folder)
        for sensitivity in ("2", "1"):  # one that is set too high, and the default
            found, seconds = backtest(name, folder, sensitivity)
            parts = (cell(found["suggested"][f"later_part_{side}"]) for side in ("without", "with"))
            cells = name, sensitivity, *parts, found["suggested"]["tried"], f"{seconds:.0f}"
            print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    if "KARMA_DATA" not in os.environ:
        print("Skipped: KARMA_DATA does not name the folder of real data sets.")
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(Path(sys.argv[1] if sys.argv[1:] else scratch))
