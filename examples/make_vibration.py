"""Write made-up vibration recordings of four pumps, for docs/vibration.md.

Each pump is recorded once an hour at 12.8 kHz. On the sixth day pump-2 starts to ring at 3.1 kHz,
as a damaged bearing does, and grows louder. On the ninth pump-4 starts to ring too.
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


for hour, time in enumerate(pd.date_range("2026-03-02", periods=240, freq="h")):
    wear = {"pump-2": 1 + (hour - 130) / 40 if hour >= 130 else 0, "pump-4": 1.0 * (hour >= 205)}
    for pump in ("pump-1", "pump-2", "pump-3", "pump-4"):
        signal = (
            ringing(900) + 0.3 * rng.standard_normal(LENGTH) + wear.get(pump, 0) * ringing(3100)
        )
        folder = Path("march" if hour < 192 else "later", pump)
        folder.mkdir(parents=True, exist_ok=True)
        wavfile.write(folder / f"{time:%Y-%m-%d_%H%M}.wav", RATE, np.int16(1000 * signal))
