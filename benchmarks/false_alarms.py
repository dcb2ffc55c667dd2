"""False alerts as a share of the budget, on streams in which nothing changes.

python -m benchmarks.false_alarms
"""

import numpy as np

from tests.online.scenarios import QUIET

WINDOWS = 30_000
# Budget: the streams played under it. Each starts cold, so that early alerts count.
STREAMS = {1000: 2, 10_000: 5, 100_000: 10}


def main():
    budgets = [f"{every:,} (budget {n * WINDOWS // every})" for every, n in STREAMS.items()]
    print("| Stream |", " | ".join(budgets), "|\n|---|" + "---:|" * len(STREAMS))
    for number, (name, make) in enumerate(QUIET.items()):
        alerts = dict.fromkeys(STREAMS, 0)
        for seed in range(max(STREAMS.values())):
            stream = make(np.random.default_rng([number, seed]), WINDOWS)
            for every in (every for every, n in STREAMS.items() if seed < n):
                alerts[every] += len(stream.play(watch=False, false_alarm_every=every)[1])
        print(f"| {name} |", " | ".join(map(str, alerts.values())), "|", flush=True)


if __name__ == "__main__":
    main()
