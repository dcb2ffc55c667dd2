"""Measure `serve --prometheus` on one core, against a stand-in that has many series.

    python -m benchmarks.polling_service [SERIES]

It reads eleven hours of history at a sample a minute, runs live for five minutes, is killed, and
starts again. It needs Linux and two cores.
"""

import os
import sys
import tempfile
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import psutil

from karma_stream.sources.scrape_gaps import LATEST_SCRAPE
from tests.service.harness import Copy, until

METRICS_A_HOST, LIVE_MINUTES = 50, 5
SERIES = (
    '{"metric":{"__name__":"metric_%d","instance":"web-%d.example:9100","job":"node"},"values":['
)
VALUES = np.array([f'"{x:.3f}"]' for x in np.random.default_rng(0).normal(50, 1, 10**5)], object)


def stand_in(count):
    """Return the URL of a server whose every query gives this many series of noise."""
    heads = [SERIES % (at % METRICS_A_HOST, at // METRICS_A_HOST) for at in range(count)]

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked = dict(parse_qsl(urlsplit(self.path).query))
            start, end, step = (round(float(asked[name])) for name in ("start", "end", "step"))
            times = np.array([f"[{t}," for t in range(start, end + 1, step)], object)
            size = count * (asked["query"] != LATEST_SCRAPE), len(times)
            rows = (times + np.random.default_rng(start).choice(VALUES, size)).tolist()
            result = ",".join(f"{a}{','.join(b)}]}}" for a, b in zip(heads, rows, strict=False))
            self.send_response(200)
            self.end_headers()
            self.wfile.write(f'{{"data":{{"result":[{result}]}}}}'.encode())

        def log_message(self, *args):
            pass

    server = HTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return f"http://127.0.0.1:{server.server_port}"


def ready(folder, options):
    copy = Copy(folder, options)
    os.sched_setaffinity(copy.process.pid, {max(os.sched_getaffinity(0))})
    until(lambda: copy.get("/readyz")[0] == 200 or time.sleep(0.5), "readiness", 3600)
    return copy


def cpu_seconds(copy):
    return sum(psutil.Process(copy.process.pid).cpu_times()[:2])


def peak_gigabytes(copy):
    status = Path(f"/proc/{copy.process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e9


def main(count=50_000):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        options = ["--prometheus", stand_in(int(count)), "--query", "q", "--since", "11h"]
        options += ["--state", folder / "state"]
        copy = ready(folder / "first", options)
        try:
            samples, before = copy.metric("karma_messages_total"), cpu_seconds(copy)
            print(f"History: {samples:,.0f} samples in {before:.0f} s of CPU")
            time.sleep(60 * LIVE_MINUTES)
            print(f"Live: {(cpu_seconds(copy) - before) / LIVE_MINUTES:.1f} s of CPU a minute")
            copy.get("/report.html")
            print(f"Peak memory, with a report drawn: {peak_gigabytes(copy):.2f} GB")
            print(f"State: {(folder / 'state' / 'state.db').stat().st_size / 1e9:.2f} GB")
            copy.kill()
            killed, copy = time.monotonic(), ready(folder / "second", options)
            print(f"Ready {time.monotonic() - killed:.0f} s after a kill")
        finally:
            copy.kill()


if __name__ == "__main__":
    main(*sys.argv[1:])
