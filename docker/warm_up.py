"""Compile the kernels while the image is built, by giving the service each kind of input.

numba compiles a kernel at its first call, for the types of that call's arguments.
"""

import json
import subprocess
import tempfile

import numpy as np
import pandas as pd

from karma_stream.sources import simulate

# Enough, at the default window, to end the warm-up of joint windows and go on learning.
_HOSTS = 12
_MINUTES = 5000


def windows() -> str:
    """The demo's plant as whole windows, in which one kind drifts and another appears."""
    return "".join(
        json.dumps({"key": each.key, "time": each.time, "series": each.series.tolist()}) + "\n"
        for each in simulate.with_incidents(simulate.fleet(), length=200)
    )


def samples() -> pd.DataFrame:
    """Hosts with two gauges and a counter. There are gaps, a host that jumps and a constant."""
    rng = np.random.default_rng(0)
    times = pd.Index(simulate.START + 60 * np.arange(_MINUTES), name="time")
    columns = {}
    for host in range(_HOSTS):
        cpu, load = simulate.simulate([0.6], [0.3], 2, _MINUTES, rng)
        if host == 0:
            cpu[-100:] += 50
            load[-100:] += 50
        elif host == 1:
            load[:] = 0
        columns[f"web-{host}/cpu"] = np.where(rng.random(_MINUTES) < 0.002, np.nan, cpu)
        columns[f"web-{host}/load"] = load
        columns[f"web-{host}/requests_total"] = rng.poisson(100, _MINUTES).cumsum()
    return pd.DataFrame(columns, times)


def serve(lines: str, *options: str) -> None:
    """Start twice, since restoring the state calls kernels too."""
    with tempfile.TemporaryDirectory() as state:
        command = ["karma-stream", "serve", "-", "--state", state, "--http", "127.0.0.1:0"]
        for given in (lines, ""):
            subprocess.run([*command, *options], input=given, text=True, check=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as out:
        subprocess.run(["karma-stream", "demo", "--out", out], check=True)
    serve(windows())
    table = samples()
    serve(table.to_csv())
    serve(table.to_csv(), "--joint")
    serve(table.to_csv(index=False), "--loss", "lad")


if __name__ == "__main__":
    main()
