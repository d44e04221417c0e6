"""Generated signals, each of which breaks some shortcut, and the comparison with the yardstick."""

import warnings

import numpy as np
from scipy import signal

from benchmarks.yardstick import peer_bank

SFREQ = 250


def eeg_like(rng, shape):
    """Simulated: a falling spectrum, some tens of µV."""
    return signal.lfilter([8.0], [1, -0.95], rng.normal(size=shape))


def hard_signals(n, seed=0):
    rng = np.random.default_rng(seed)
    t = np.arange(n) / SFREQ
    x, noise = eeg_like(rng, n), rng.normal(size=n)
    sine = 50 * np.sin(2 * np.pi * 9.7 * t + 0.3)
    middle = (n // 3 < np.arange(n)) & (np.arange(n) < n // 2)
    return {
        "like EEG": x,
        "white": noise,
        "random walk": noise.cumsum(),
        "heavy tails": rng.standard_cauchy(n),
        "flat stretch": np.where(middle, 12.3, x),
        "zero stretch": np.where(middle, 0.0, x),
        "flat start": np.where(np.arange(n) < n // 4, -7.7, x),
        "clipped": np.clip(x + 4 * sine, -60.1, 60.1),
        "whole numbers": np.round(x),
        "many ties and negative zeros": np.round(noise),
        "two levels": np.where(noise > 0.3, 1.7, -0.4),
        "near-sinusoid": sine + 1e-5 * noise,
        "slow near-sinusoid": 500 * np.sin(2 * np.pi * 0.13 * t) + 1e-3 * noise,
        "low-passed": signal.sosfiltfilt(signal.butter(8, 15, fs=SFREQ, output="sos"), x),
        "offset": x + 1e5,
        "large offset": x + 1e9,
        "drift": x + 1e4 * t,
        "tiny": x * 1e-12,
        "huge": x * 1e12,
        "one spike": np.where(np.arange(n) == n // 2, 1e8, x),
        "spike at the start": np.where(np.arange(n) == 0, 1e7, x),
        "quiet, then loud": x * np.where(np.arange(n) < n // 2, 1e-6, 1e3),
    }


def yardstick(rows, sfreq, labels):
    """(row, column)"""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        values = peer_bank.bank(np.array(rows), sfreq)
    expected = np.stack([values[tuple(label.split("."))] for label in labels], axis=1)
    return np.where(np.isinf(expected), np.nan, expected)


def disagreements(bank, signals, sfreq=SFREQ, rtol=1e-5):
    """Where the bank is further from the yardstick than `rtol`, a tenth of what the manual promises."""
    rows = np.array(list(signals.values()))
    ours, expected = bank.compute(rows[None], sfreq)[0], yardstick(rows, sfreq, bank.labels)
    # A value that is a difference of larger ones is judged by their size.
    floor = np.zeros_like(expected)
    for index, label in enumerate(bank.labels):
        name, band = label.split(".")
        if name == "mean":
            floor[:, index] = 1e-12 * expected[:, bank.labels.index(f"peak.{band}")]
        elif name in ("skewness", "kurtosis", "dfa", "hurst_exponent", "higuchi_fd"):
            floor[:, index] = rtol / 10
        elif name == "spectral_entropy":
            floor[:, index] = 1e-12
    wrong = ~np.isclose(ours, expected, rtol=rtol, atol=np.nan_to_num(floor), equal_nan=True)
    names = list(signals)
    return [f"{names[r]}: {bank.labels[c]} is {ours[r, c]}, not {expected[r, c]}" for r, c in np.argwhere(wrong)]
