"""Time scales, in samples, from the autocorrelation r of z; and its spectrum."""

from functools import lru_cache

import numpy as np

from eegflow.features.framework.series import Series
from eegflow.features.framework.step import shared
from eegflow.features.kernels.catch22 import autocorrelation as kernels
from eegflow.features.kernels.catch22.course import measure_spectrum
from eegflow.features.kernels.fourier import plan, power_spectrum
from eegflow.features.kernels.simd import LANES
from eegflow.features.measures.catch22.scores import canonical

AMI_LAGS = 40


def _landmarks(series: Series, rows: np.ndarray, n_sums: int) -> tuple[np.ndarray, np.ndarray]:
    found, sums = np.empty((kernels.N_LANDMARKS, len(rows))), np.empty((len(rows), n_sums))
    kernels.find_landmarks(rows, series.scratch(kernels.scratch_size(rows.shape[1])), sums, found)
    return found, sums


@shared
def landmarks(series: Series, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(landmark, row), and the sums Σ z[i] z[i + k] of the first lags."""
    return _landmarks(series, scores, min(AMI_LAGS, (scores.shape[1] + 1) // 2) + 1)


@shared
def memory(landmarks: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """The first lag at which r is negative."""
    return np.fmax(landmarks[0][kernels.FIRST_NEGATIVE], 1).astype(np.int64)


@canonical("the lag at which the autocorrelation r falls through 1/e, interpolated", unit="sample")
def acf_timescale(series: Series, landmarks: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    return landmarks[0][kernels.DECAY]


@canonical("the lag of the first minimum of r, or else N", unit="sample")
def acf_first_min(series: Series, scores: np.ndarray, landmarks: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    return np.fmin(landmarks[0][kernels.FIRST_MINIMUM], scores.shape[1])


@canonical("the lag at which r of Δz falls through 0 / that of z", undefined="NaN if Δx is flat")
def whiten_timescale(series: Series, scores: np.ndarray, landmarks: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    steps = np.subtract(scores[:, 1:], scores[:, :-1], out=series.arena.empty((len(scores), scores.shape[1] - 1)))
    steps -= (scores[:, -1:] - scores[:, :1]) / steps.shape[1]
    found, squares = _landmarks(series, steps, 1)
    return np.where(squares[:, 0] > 1e-24, found[kernels.ZERO] / landmarks[0][kernels.ZERO], np.nan)


@canonical(
    f"the lag of the first minimum of the Gaussian automutual information, or else the last one tried: {AMI_LAGS}",
    unit="sample",
)
def ami_timescale(series: Series, scores: np.ndarray, landmarks: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    squares, products = landmarks[1][:, :1], landmarks[1][:, 1:]
    n_lags = products.shape[1]
    counts = scores.shape[1] - np.arange(1, n_lags + 1)
    ends = np.stack([scores[:, :n_lags], scores[:, : -n_lags - 1 : -1]])  # what each lag leaves out
    sums = -ends.cumsum(axis=2)
    variances = squares - (ends**2).cumsum(axis=2) - sums**2 / counts
    shared_variance = (products - sums[0] * sums[1] / counts) ** 2 / (variances[0] * variances[1])
    changes = np.diff(shared_variance)  # the information rises and falls with it
    minima = (changes[:, :-1] < 0) & (changes[:, 1:] > 0)
    return np.where(minima.any(axis=1), minima.argmax(axis=1) + 2, n_lags)


@lru_cache(maxsize=8)
def _splines(n: int) -> np.ndarray:
    """An orthonormal basis of the cubic splines with one knot in the middle."""
    t = np.linspace(-1, 1, n)
    basis = np.linalg.qr(np.transpose([t**0, t, t**2, t**3, np.abs(t - t[n // 2 - 1]) ** 3]))[0]
    return np.ascontiguousarray(np.pad(basis.T, [(0, 0), (0, -n % LANES)]))


@canonical(
    "the lag, up to N/3, of the first positive peak that is 0.01 above the trough before it, in the autocovariance of "
    "z less a cubic spline; or else 0",
    unit="sample",
)
def periodicity(series: Series, scores: np.ndarray) -> np.ndarray:
    n, periods = scores.shape[1], np.empty(len(scores))
    kernels.find_period(scores, _splines(n), series.scratch(kernels.scratch_size(n)), periods)
    return periods


@shared
def spectrum_of_scores(series: Series, score_lanes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The power below a fifth of the Nyquist frequency, and the median frequency in radians a sample."""
    n = score_lanes.shape[1]
    size = 1 << (n - 1).bit_length()
    padded, powers = series.new_lanes(size), series.new_lanes(size // 2 + 1)
    padded[:, :n], padded[:, n:] = score_lanes, 0
    power_spectrum(padded, series.padded(np.zeros(series.n_rows)), *plan(size), series.scratch(4 * size), powers)
    low, middle = series.run(measure_spectrum, 2, powers, size // 10 + 1)
    return low * 2 / (n * size), middle * 2 * np.pi / size


@canonical("the power of z in the lowest fifth of the frequencies, padded to a power of two", "spectral")
def low_freq_power(series: Series, spectrum_of_scores: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    return spectrum_of_scores[0]


@canonical("the frequency up to which half of the power of z lies", "spectral", unit="rad/sample")
def median_freq(series: Series, spectrum_of_scores: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    return spectrum_of_scores[1]
