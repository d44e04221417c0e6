"""How the amplitude moves in time: the two trends of bedside monitors, and phase-amplitude coupling."""

import math
from typing import Any

import numpy as np
from scipy.special import entr

from eegflow.features.framework.bands import fourier_bins
from eegflow.features.framework.declaration import feature
from eegflow.features.framework.fourier import fourier
from eegflow.features.framework.series import Series
from eegflow.features.framework.step import shared
from eegflow.features.kernels.qeeg.amplitude import PHASE_BINS, count_quiet, sum_by_phase
from eegflow.features.measures.qeeg import complexity  # noqa: F401  (declares the shared step `median`)
from eegflow.features.measures.qeeg.power import LOW_GAMMA, Edges, check_edges, check_positive

AEEG_BAND = (2.0, 15.0)
AEEG_SLOPE = 0.6  # 12 dB a decade, which offsets the fall of EEG
AEEG_SMOOTHING = 0.5  # seconds


def _analytic(series: Series, edges: Edges, slope: float = 0.0) -> np.ndarray:
    """The analytic signal of a rhythm, with the gain (f / 10 Hz)^slope. It lasts until the arena's next request."""
    n, coefficients = series.x.shape[1], series.get(fourier)
    bins = fourier_bins(*edges, n, series.sfreq)
    kept = np.arange(max(bins.start, 1), min(bins.stop, (n + 1) // 2))
    signal = series.arena.scratch((series.n_rows * n, np.complex128))[0].reshape(-1, n)
    signal[:] = 0
    signal[:, kept] = coefficients[:, kept] * (2 * (kept * series.sfreq / n / 10) ** slope)
    return np.fft.ifft(signal, out=signal)


@feature(
    family="statistical",
    unit="µV",
    formula="amplitude-integrated EEG: the 10th and 90th percentile of the means, over each 0.5 s, of the "
    "peak-to-peak envelope of 2 to 15 Hz, with a gain that rises by 12 dB a decade through 1 at 10 Hz",
    undefined="0 on a flat band",
    outputs=("lower", "upper"),
    min_samples=3,
    vectorized=True,
)
def aeeg(series: Series) -> tuple[np.ndarray, ...]:
    envelope = np.abs(_analytic(series, AEEG_BAND, AEEG_SLOPE))
    size = min(max(round(AEEG_SMOOTHING * series.sfreq), 1), envelope.shape[1])
    means = envelope[:, : envelope.shape[1] // size * size].reshape(len(envelope), -1, size).mean(axis=2)
    return tuple(2 * np.percentile(means, [10, 90], axis=1))


def _samples_for_suppression(threshold: float, duration: float) -> int:
    check_positive("threshold", threshold)
    check_positive("duration", duration)
    return 1


@feature(
    family="statistical",
    formula="the share of samples in runs of at least `duration` s within `threshold` µV of median(x)",
    undefined="1 on a flat band; NaN if the window is shorter than `duration`",
    min_samples=_samples_for_suppression,
    vectorized=True,
)
def burst_suppression_ratio(
    series: Series, median: np.ndarray, threshold: float = 5.0, duration: float = 0.5
) -> np.ndarray:
    n, shortest = series.lanes.shape[1], duration * series.sfreq - 1e-9
    quiet = series.run(count_quiet, 1, series.lanes, series.padded(median), threshold, shortest)[0]
    return quiet / (n if n >= shortest else np.nan)


@shared
def rhythm_amplitude(series: Series, fast: Edges = LOW_GAMMA) -> np.ndarray:
    return np.abs(_analytic(series, fast))


def _samples_for_phases(fast: Any) -> int:
    check_edges("fast", fast)
    return PHASE_BINS


@feature(
    family="spectral",
    formula=f"Tort's modulation index: 1 + Σ p ln p / ln {PHASE_BINS}; p are the mean amplitudes of `fast` Hz in "
    f"{PHASE_BINS} bins of the rhythm's phase, as shares",
    undefined="NaN if a bin is empty or `fast` has no power, as on a flat window",
    bands=["theta"],
    min_samples=_samples_for_phases,
    vectorized=True,
)
def phase_amplitude_coupling(series: Series, fast: Edges = LOW_GAMMA) -> np.ndarray:
    raw = series.raw
    amplitudes, sums = raw.get(rhythm_amplitude, fast=fast), np.zeros((raw.n_rows, PHASE_BINS, 2))
    slow = _analytic(raw, series.band.edges(raw.sfreq))
    sum_by_phase(slow.view(np.float64), amplitudes, np.empty(amplitudes.shape[1], np.int64), sums)
    means = sums[..., 0] / sums[..., 1]
    return 1 - entr(means / means.sum(axis=1, keepdims=True)).sum(axis=1) / math.log(PHASE_BINS)
