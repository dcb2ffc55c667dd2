"""The online learner against peers timed in the same run, and how its time and memory grow.

OMP_NUM_THREADS=1 python -m benchmarks.online_speed     one core
python -m benchmarks.online_speed --ratios              every core, the first table only
"""

import os
import re
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
import psutil
from river.cluster import KMeans
from scipy.signal import lfilter

from benchmarks.timing import in_turn
from karma_stream import OnlineKARMA
from karma_stream.compiled.threads import cores
from tests.streams import mix

WINDOWS, SINGLY = 20_000, 2000


def processes(count=8):
    """ARMA(2,1) processes that ring at evenly spaced frequencies."""
    angles = np.pi * (np.arange(count) + 0.5) / count
    return [((1.7 * np.cos(angle), -(0.85**2)), (0.3,)) for angle in angles]


def assign_with_scipy(windows, models):
    filters = [(np.r_[1, -model.phi], np.r_[1, model.theta]) for model in models]
    losses = []
    for x in [windows] if isinstance(windows, np.ndarray) else [w[None] for w in windows]:
        x = x - x.mean(axis=1, keepdims=True)
        losses.append([np.einsum("ij,ij->i", e := lfilter(b, a, x), e) for b, a in filters])
    return np.hstack(losses).argmin(axis=0)


def trained(windows, order=(2, 0, 1), clusters=8, **settings):
    model = OnlineKARMA(clusters, order, **settings)
    model.learn_many(windows[:3000])
    return model


def compare(name, windows, order):
    model, count = trained(windows, order), len(windows)
    records = [{"series": window.tolist()} for window in windows[:SINGLY]]
    features, kmeans = [dict(enumerate(r["series"])) for r in records], KMeans(8, seed=0)
    predict, learn, scipy, singly, river = in_turn(
        lambda: model.predict_many(windows),
        lambda: model.learn_many(windows),
        lambda: assign_with_scipy(windows, model.models.values()),
        lambda: [*map(model.learn_one, records)],
        lambda: [*map(kmeans.learn_one, features)],
    )
    cells = (predict, scipy, count), (learn, scipy, count), (singly, river, SINGLY)
    texts = [f"{1e6 * ours / each:.2f} µs, {peer / ours:.1f}x" for ours, peer, each in cells]
    print(f"| {name} |", " | ".join(texts), "|")


def ratios(rng):
    print(f"| On {cores()} core(s) | `predict_many` | `learn_many` | `learn_one` |")
    print("|---|---:|---:|---:|")
    windows = mix(rng, processes(), WINDOWS)[0]
    for name, order in (("ARMA(2,1)", (2, 0, 1)), ("AR(10)", (10, 0, 0)), ("ARMA(5,5)", (5, 0, 5))):
        compare(name, windows, order)
    long = mix(rng, processes(), WINDOWS, length=300)[0]
    compare("ARMA(2,1), 100 to 300 samples", [x[: rng.integers(100, 301)] for x in long], (2, 0, 1))


def growth(rng):
    def seconds(count=10_000, length=200, clusters=8):
        windows = mix(rng, processes(clusters), count, length=length)[0]
        model = trained(windows, clusters=clusters, max_clusters=clusters)
        calls = (model.predict_many, model.learn_many)
        return np.array(in_turn(*(partial(call, windows) for call in calls), rounds=3))

    print("\n| Time at ten times the | `predict_many` | `learn_many` |\n|---|---:|---:|")
    for name, small in (("count", 20_000), ("length", 200), ("clusters", 3)):
        factors = seconds(**{name: 10 * small}) / seconds(**{name: small})
        print(f"| {name} |", " | ".join(f"{factor:.1f}x" for factor in factors), "|")


def memory(rng):
    print("\n| Windows learned | Resident memory |\n|---:|---:|")
    model = OnlineKARMA(8, (2, 0, 1))
    for done in range(10_000, 5_000_001, 10_000):
        model.learn_many(
            mix(rng, processes(), 10_000, length=100)[0], rng.integers(0, 5000, 10_000)
        )
        if done in (100_000, 1_000_000, 5_000_000):
            print(f"| {done:,} | {psutil.Process().memory_info().rss / 1e6:.0f} MB |")


def vector_instructions():
    """Compile the assignment kernel afresh, as cached code cannot be inspected, and read it."""
    script = (
        "import numpy as np; from karma_stream.arma import passes\n"
        "from karma_stream.windows.preprocessing import Preprocessing\n"
        "passes.nearest(Preprocessing().panel(np.eye(9)), np.zeros((2, 3)), 2)\n"
        "print(*passes._losses.inspect_asm().values())"
    )
    with tempfile.TemporaryDirectory() as folder:
        env = os.environ | {"NUMBA_CACHE_DIR": folder}
        assembly = subprocess.check_output([sys.executable, "-c", script], env=env, text=True)
    packed = re.findall(r"vfn?m\w+pd\s.*%([xyz]mm)|fml[as]\s+v\d+\.(2d)", assembly)
    registers = ", ".join(sorted({"".join(names) for names in packed}))
    scalar = len(re.findall(r"vfn?m\w+sd\s", assembly))
    print(f"\nMultiply-adds in assignment: {len(packed)} vector ({registers}), {scalar} scalar")


def main():
    rng = np.random.default_rng(0)
    ratios(rng)
    if "--ratios" not in sys.argv:
        growth(rng)
        memory(rng)
        vector_instructions()


if __name__ == "__main__":
    main()
