"""Simulated recordings with a left temporal rhythm, made without any of the detector's own simulation."""

from datetime import date, time

import edfio
import numpy as np
from scipy import signal

from eegflow.signals.montage import MONTAGES

ELECTRODES = [
    "FP1",
    "FP2",
    "F7",
    "F3",
    "FZ",
    "F4",
    "F8",
    "T7",
    "C3",
    "CZ",
    "C4",
    "T8",
    "P7",
    "P3",
    "PZ",
    "P4",
    "P8",
    "O1",
    "O2",
]
FIELD = {"T7": 1, "F7": 0.6, "P7": 0.45, "C3": 0.3, "F3": 0.2, "FP1": 0.15, "P3": 0.1}


def write_night(path, rhythms, seconds=280, seed=99, sfreq=256, gain=1, mains=0, lacking=(), bipolar=False):
    random, t = np.random.default_rng(seed), np.arange(seconds * 256) / 256
    x = signal.lfilter([1], [1, -0.95], random.normal(0, 4, (len(ELECTRODES), len(t))))
    for start, stop in rhythms:
        inside = (t >= start) & (t < stop)
        wander = signal.lfilter([0.01], [1, -0.99], random.normal(0, 5, len(t)))
        phase = 2 * np.pi * np.cumsum(inside * (6 - 2.5 * (t - start) / (stop - start) + wander)) / 256
        for row, name in enumerate(ELECTRODES):
            x[row] += 130 * FIELD.get(name, 0) * inside * signal.sawtooth(phase + row / 20, 0.25)
    x = gain * signal.resample_poly(x, sfreq, 256, axis=1)
    x += random.uniform(20, 100, (len(x), 1)) * np.sin(2 * np.pi * mains * np.arange(x.shape[1]) / sfreq)
    rows = {f"{name}-Avg": row for name, row in zip(ELECTRODES, x, strict=True) if name not in lacking}
    if bipolar:
        rows = {
            pair: np.subtract(*(rows[f"{end}-Avg"] for end in pair.split("-"))) for pair in MONTAGES["double-banana"]
        }
    signals = [edfio.EdfSignal(row, sfreq, label=label, physical_dimension="uV") for label, row in rows.items()]
    path.parent.mkdir(parents=True, exist_ok=True)
    edfio.Edf(signals, recording=edfio.Recording(startdate=date(2021, 5, 6)), starttime=time(22)).write(path)
    return path
