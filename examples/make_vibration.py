"""Write made-up vibration recordings of pumps, on three axes at 12.8 kHz, for docs/vibration.md.

`known` has twelve recordings each of a healthy pump, a damaged bearing and a loose mount. `march`
has four pumps, recorded once an hour. On the sixth day the mount of pump-2 comes loose. On the
ninth pump-4 starts to whine, which is none of the known faults.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.io import wavfile
from scipy.signal import lfilter

RATE, LENGTH = 12_800, 1024
rng = np.random.default_rng(0)


def ringing(hertz):
    poles = [1, -2 * 0.9 * np.cos(2 * np.pi * hertz / RATE), 0.9**2]
    signal = lfilter([1], poles, rng.standard_normal(LENGTH + 100))[100:]
    return signal / signal.std()


def record(folder, time, state):
    x, y, z = (ringing(900) + 0.3 * rng.standard_normal(LENGTH) for _ in range(3))
    if state == "bearing damage":
        z += ringing(3100)
    elif state == "loose mount":  # the pump rocks along a diagonal, and is no louder
        y = 0.8 * x + 0.6 * y
    elif state == "whine":
        x += 0.5 * ringing(5200)
    folder.mkdir(parents=True, exist_ok=True)
    wavfile.write(folder / f"{time:%Y-%m-%d_%H%M}.wav", RATE, np.int16(1000 * np.c_[x, y, z]))


for state in ("healthy", "bearing damage", "loose mount"):
    for time in pd.date_range("2025-11-03", periods=12, freq="h"):
        record(Path("known", state), time, state)

for hour, time in enumerate(pd.date_range("2026-03-02", periods=240, freq="h")):
    faults = {"pump-2": "loose mount" * (hour >= 130), "pump-4": "whine" * (hour >= 205)}
    for pump in ("pump-1", "pump-2", "pump-3", "pump-4"):
        record(Path("march", pump), time, faults.get(pump))
