"""Approximate entropy, the bispectral features and GVIX beside libraries and plain NumPy, on one core.

    python -m benchmarks.paper_features [BONN_FOLDER]

Without a folder it takes $EEGFLOW_TEST_DATA/bonn, or else simulated noise. Each peer must give our values.
"""

import argparse
import os
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path

import antropy
import numpy as np
from mne_features.univariate import compute_app_entropy
from scipy import signal, stats
from scipy.spatial.distance import pdist
from threadpoolctl import threadpool_limits

from eegflow.features import Bank

SFREQ = 173.61
FRAME, SEGMENT = 1736, 4097  # the windows of molla2020 and miao2019


@cache
def triangle(highest: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    f1, f2 = np.mgrid[1 : highest + 1, 1 : highest + 1]
    inside = (f2 <= f1) & (f1 + f2 <= highest)
    return f1[inside], f2[inside], (f1 + f2)[inside]


def shannon(weights: np.ndarray) -> float:
    p = weights / weights.sum()
    return -(p * np.log(p + 1e-300)).sum()


def numpy_bispectrum(x: np.ndarray) -> list[float]:
    """With magnitudes in place of complex products, and the indices made beforehand."""
    magnitude = np.abs(np.fft.rfft(x))
    f1, f2, f3 = triangle(len(x) // 2)
    b = magnitude[f1] * magnitude[f2] * magnitude[f3]
    return [shannon(b), shannon(b * b), b.mean()]


def numpy_phase_entropy(x: np.ndarray) -> float:
    """The third factor is a strided view, so nothing is gathered."""
    half = len(x) // 2
    power = np.abs(np.fft.fft(x - x.mean())) ** 2
    third = np.lib.stride_tricks.sliding_window_view(np.r_[power, power[0]][2 : 2 * half + 1], half)
    return shannon(np.outer(power[1 : half + 1], power[1 : half + 1]) * third)


def numpy_gvix(x: np.ndarray) -> float:
    return np.abs(x[:, None] - x).sum() / (len(x) * (len(x) - 1))


def sorted_gvix(x: np.ndarray) -> np.ndarray:
    n = x.shape[1]
    return np.sort(x) @ (2.0 * np.arange(n) - n + 1) / (n * (n - 1) / 2)


def each(function: Callable[[np.ndarray], object]) -> Callable[[np.ndarray], np.ndarray]:
    return lambda rows: np.array([function(row) for row in rows])


CONTESTS = [
    (
        ["approximate_entropy"],
        FRAME,
        {"antropy": each(antropy.app_entropy), "mne-features": compute_app_entropy},
    ),
    (["phase_entropy"], FRAME, {"NumPy": each(numpy_phase_entropy)}),
    (
        ["bispectral_entropy", "bispectral_squared_entropy", "bispectral_magnitude"],
        SEGMENT,
        {"NumPy": each(numpy_bispectrum)},
    ),
    (
        ["gvix"],
        SEGMENT,
        {
            "NumPy, all pairs": each(numpy_gvix),
            "SciPy pdist": each(lambda x: pdist(x[:, None], "cityblock").mean()),
            "SciPy lmoment": lambda x: 2 * stats.lmoment(x, 2, axis=1),
            "NumPy, sorted (our own method)": sorted_gvix,
        },
    ),
]


def timed(function: Callable[[np.ndarray], np.ndarray], rows: np.ndarray) -> tuple[float, np.ndarray]:
    """CPU seconds a row, over at least half a second after a first call, and the values."""
    function(rows[:1])
    calls, started = 0, time.process_time()
    while not calls or time.process_time() - started < 0.5:
        values = function(rows)
        calls += 1
    return (time.process_time() - started) / calls / len(rows), np.reshape(values, (len(rows), -1))


def segments(folder: Path | None) -> tuple[str, np.ndarray]:
    if folder is None and "EEGFLOW_TEST_DATA" in os.environ:
        folder = Path(os.environ["EEGFLOW_TEST_DATA"], "bonn")
    if folder is None:
        return "simulated", signal.lfilter([10], [1, -0.95], np.random.default_rng(0).normal(size=(20, SEGMENT)))
    files = sorted(folder.rglob("[ZONFS][0-9][0-9][0-9].[tT][xX][tT]"))
    if not files:
        raise SystemExit(f"{folder} holds no file of the Bonn set")
    return "Bonn", np.array([np.loadtxt(file) for file in files[:: max(1, len(files) // 20)]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    kind, whole = segments(parser.parse_args().folder)
    print(f"{len(whole)} {kind} segments; CPU time for one\n")
    print(f"{'feature':22}{'samples':>8}{'ours, ms':>10}  {'peer':32}{'ms':>8}{'ratio':>8}")
    for names, length, peers in CONTESTS:
        rows, bank = np.ascontiguousarray(whole[:, :length]), Bank(names)
        ours, values = timed(lambda rows, bank=bank: bank.compute(rows[:, None], SFREQ), rows)
        for peer, function in peers.items():
            theirs, expected = timed(function, rows)
            np.testing.assert_allclose(values, expected, rtol=2e-3 if peer == "mne-features" else 1e-5, err_msg=peer)
            label = names[0] if len(names) == 1 else "bispectral, all three"
            print(f"{label:22}{length:8}{ours * 1e3:10.3f}  {peer:32}{theirs * 1e3:8.2f}{theirs / ours:8.1f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
