"""Time `karma-stream run` and measure its peak memory on files of growing size.

    python benchmarks/large_file.py [MEGABYTES ...]

The files are long CSV (key, ISO time, value) from 60 sources of three kinds, and are deleted
afterwards. Needs the parquet extra, which writes them quickly, and twice their size in free disk.
"""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

KINDS = [([1.2, -0.75], []), ([0.85], [0.2]), ([-0.55], [])]
SOURCES, STEPS = 60, 10_000


def write(path, megabytes):
    import numpy as np
    import pyarrow as arrow
    from pyarrow import csv

    from karma_stream.sources.simulate import simulate

    rng, start = np.random.default_rng(0), np.datetime64("2025-01-01T00:00:00")
    keys = arrow.array([f"source-{n}" for n in range(SOURCES)] * STEPS)
    options = csv.WriteOptions(include_header=False, quoting_style="none")
    with open(path, "wb") as file:
        file.write(b"key,time,value\n")
        while file.tell() < megabytes * 1e6:
            series = np.vstack([simulate(*kind, SOURCES // 3, STEPS, rng) for kind in KINDS])
            times = np.repeat(start + np.arange(STEPS), SOURCES)
            columns = {"key": keys, "time": times, "value": series.T.ravel().round(4)}
            csv.write_csv(arrow.table(columns), file, options)
            start += STEPS


def measure(folder, megabytes):
    path, out = folder / "input.csv", folder / "out"
    # In a process of its own: a child's peak memory starts from that of its parent.
    with ProcessPoolExecutor(1) as pool:
        pool.submit(write, path, megabytes).result()
    command = [sys.executable, "-m", "karma_stream", "run", path, "--out", out, "--window", "200"]
    began = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("the run failed")
    seconds = time.perf_counter() - began
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    with open(out / "assignments.csv", "rb") as file:
        windows = sum(1 for _ in file) - 1
    return path.stat().st_size / 1e6, windows, seconds, usage.ru_utime + usage.ru_stime, peak / 1e6


def main():
    print("| File, MB | Windows | Seconds | CPU seconds | Peak memory, MB |")
    print("|---:|---:|---:|---:|---:|")
    with tempfile.TemporaryDirectory() as folder:
        measure(Path(folder), 1)  # so that no row pays for compiling
        for megabytes in [int(size) for size in sys.argv[1:]] or [100, 300, 1000]:
            row = measure(Path(folder), megabytes)
            print("| {:,.0f} | {:,} | {:.1f} | {:.1f} | {:.0f} |".format(*row), flush=True)


if __name__ == "__main__":
    main()
