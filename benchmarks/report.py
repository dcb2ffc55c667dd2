"""Time the report's recording and rendering, and weigh its page.

    python benchmarks/report.py

Times are processor time. The large case is made-up learner output, shared with the tests.
"""

import sys
import time
from pathlib import Path
from unittest.mock import patch

from karma_stream import OnlineKARMA
from karma_stream.report import History, render
from karma_stream.report.history import snapshot_of
from karma_stream.sources.simulate import fleet

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from tests.report.streams import huge


def demo():
    history = History()
    history.process(OnlineKARMA(seed=0), list(fleet()))
    return history


def measure(name, build):
    spent, record = [], History.record

    def timed(*arguments, **options):
        start = time.process_time()
        record(*arguments, **options)
        spent.append(time.process_time() - start)

    with patch.object(History, "record", timed):
        history = build()
    start = time.process_time()
    size = len(render(history).encode())
    rendering, windows = time.process_time() - start, snapshot_of(history).windows
    print(
        f"{name}: {windows:,} windows recorded in {sum(spent):.2f} s over {len(spent)} calls "
        f"({1e6 * sum(spent) / windows:.1f} µs a window); "
        f"{size / 1e6:.2f} MB page rendered in {rendering:.2f} s"
    )


if __name__ == "__main__":
    measure("demo", demo)
    measure("100,000 keys, 32 clusters, 3,000 alerts", huge)
