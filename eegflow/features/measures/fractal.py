"""Fractal dimensions and scaling exponents."""

import math
from functools import lru_cache

import numpy as np

from eegflow.features.framework.declaration import check_whole, feature
from eegflow.features.framework.series import Series
from eegflow.features.kernels.moments import CURVE_LENGTH, MEAN, REACH, TURNS
from eegflow.features.kernels.scaling import curve_lengths, fluctuations, log_slope, rescaled_ranges
from eegflow.features.measures.moments import differences, moments


def _exponent(series: Series, scales: np.ndarray, measures: np.ndarray, needed: int) -> np.ndarray:
    """The slope of log measure on log scale, where at least `needed` measures are above zero."""
    return series.run(log_slope, 1, scales, measures, needed)[0]


@feature(
    family="statistical",
    formula="slope of log mean(R/S) on log n, over blocks of n = 8, 16, … ≤ N/2 samples",
    undefined="flat blocks are left out; NaN if all blocks of one size are flat",
    min_samples=32,
    vectorized=True,
)
def hurst_exponent(series: Series) -> np.ndarray:
    n = series.lanes.shape[1]
    sizes = 8 << np.arange((n // 16).bit_length())
    ranges = series.run_in_lanes(rescaled_ranges, len(sizes), series.lanes, series.scratch(n // 2 + 64))
    return _exponent(series, sizes, ranges, len(sizes))


@lru_cache(maxsize=64)
def _box_sizes(n: int) -> np.ndarray:
    return np.unique([int(4 * 1.2**i) for i in range(int(math.log(0.1 * n / 4) / math.log(1.2)) + 1)])


@feature(
    family="statistical",
    formula="slope of log F(n) on log n; F is the RMS of cumsum(x − mean(x)) around its linear trend "
    "in boxes of n = ⌊4·1.2^i⌋ ≤ N/10 samples",
    undefined="sizes with F = 0 are left out; NaN if fewer than two remain, as on a flat band",
    min_samples=58,
    vectorized=True,
)
def dfa(series: Series) -> np.ndarray:
    n, means = series.lanes.shape[1], series.padded(series.get(moments)[MEAN])
    sizes = _box_sizes(n)
    squares = series.run_in_lanes(fluctuations, len(sizes), series.lanes, means, sizes, series.scratch(3 * (n + 1)))
    return _exponent(series, sizes, squares, 2) / 2


@feature(
    family="fractal",
    formula="log(length of the curve (i, x[i])) / log(its farthest distance from its first point), for x in µV",
    min_samples=3,
    vectorized=True,
)
def mandelbrot_fd(series: Series) -> np.ndarray:
    measured = series.get(differences)
    return np.log(measured[CURVE_LENGTH]) / np.log(measured[REACH])


@feature(
    family="fractal",
    formula="log N / (log N + log(N / (N + 0.4·sign changes of Δx)))",
    min_samples=3,
    vectorized=True,
)
def petrosian_fd(series: Series) -> np.ndarray:
    n = series.lanes.shape[1]
    return math.log(n) / np.log(n * n / (n + 0.4 * series.get(differences)[TURNS]))


def _two_of_each_lag(kmax: int) -> int:
    check_whole("kmax", kmax, 2)
    return 2 * kmax


@feature(
    family="fractal",
    formula="slope of log L(k) on log(1/k); L is Higuchi's mean curve length at lag k = 1 … kmax",
    undefined="NaN if a length is 0: on a flat band, or one whose period is a lag",
    min_samples=_two_of_each_lag,
    vectorized=True,
)
def higuchi_fd(series: Series, kmax: int = 10) -> np.ndarray:
    lengths = series.run_in_lanes(curve_lengths, kmax, series.lanes, series.scratch(2 * series.lanes.shape[1]))
    return -_exponent(series, np.arange(1, kmax + 1), lengths, kmax)
