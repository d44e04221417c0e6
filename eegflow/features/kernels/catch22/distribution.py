"""When a row's large values come, and how long its steps are."""

import math
from typing import Any

import numpy as np

from eegflow.features.kernels.compiler import inlined, lane_kernel
from eegflow.features.kernels.qeeg.along_rows import add_lanes
from eegflow.features.kernels.simd import LANES, every, scalars, vectors

LEVEL = 0.01  # between thresholds, in standard deviations
LEAST_SHARE = 0.02


def timing_scratch_size(n: int) -> int:
    """In integers. No standard score exceeds √n."""
    return 2 * n + 3 * (int(math.sqrt(n) / LEVEL) + 2)


@lane_kernel
def time_outliers(rows: np.ndarray, sign: float, scratch: np.ndarray, results: np.ndarray) -> None:
    """The median, over rising thresholds, of the median index of the samples that reach them.

    The median is a place that moves a little from one threshold to the next, and knows how many samples of each level
    lie before it. So the samples are not searched again for each threshold.
    """
    n = rows.shape[1]
    n_levels = (len(scratch) - 2 * n) // 3
    levels, times, counts = scalars(scratch), scalars(scratch) + n, scalars(scratch) + 2 * n
    counts_before, medians = counts + n_levels, counts + 2 * n_levels
    for row in range(rows.shape[0]):
        z = scalars(rows) + row * n
        for i in range(n):
            levels[i], times[i] = np.int32(np.floor(min(max(z[i] * (sign / LEVEL), -1.0), n_levels - 1.0))), i
        size = left = total = _keep(levels, times, n, 0)
        for i in range(2 * n_levels):
            counts[i] = 0
        for i in range(total):
            counts[levels[i]] += 1
        level = place = before = 0
        while left - 1 > LEAST_SHARE * total or (left and not level):
            wanted = (left + 1) >> 1  # the lower middle one is the last before `place`
            if 2 * left < size:  # or most moves would be over samples that no longer count
                size, place = _keep(levels, times, size, level), before
            while before < wanted:
                counts_before[levels[place]] += 1
                before, place = before + (levels[place] >= level), place + 1
            while before - (levels[place - 1] >= level) >= wanted:
                place -= 1
                counts_before[levels[place]] -= 1
                before -= levels[place] >= level
            upper = place - (left & 1)
            while levels[upper] < level:
                upper += 1
            medians[level] = times[place - 1] + times[upper]
            left, before, level = left - counts[level], before - counts_before[level], level + 1
        middles = _ranked(medians, level, (level - 1) >> 1, 2 * n) + _ranked(medians, level, level >> 1, 2 * n)
        scalars(results)[row] = middles / 4 if level else np.nan


@inlined
def _keep(levels: Any, times: Any, size: int, lowest: int) -> int:
    kept = 0
    for i in range(size):
        level = levels[i]
        levels[kept], times[kept] = level, times[i]
        kept += level >= lowest
    return kept


@inlined
def _ranked(values: Any, n: int, rank: int, above: int) -> int:
    """The value of this rank among whole numbers from 0 up to `above`."""
    low = 0
    while above - low > 1:
        middle, smaller = (low + above) >> 1, 0
        for i in range(n):
            smaller += values[i] < middle
        low, above = (middle, above) if smaller <= rank else (low, middle)
    return low


@lane_kernel
def embed_steps(rows: np.ndarray, lags: np.ndarray, distances: np.ndarray) -> None:
    """From each point (z[i], z[i + lag]) to the next. Infinity fills the rest of the row."""
    n = rows.shape[1]
    for row in range(rows.shape[0]):
        z, distance, lag = scalars(rows) + row * n, scalars(distances) + row * n, scalars(lags)[row]
        for i in range(n - lag - 1):
            distance[i] = math.sqrt((z[i + 1] - z[i]) ** 2 + (z[i + lag + 1] - z[i + lag]) ** 2)
        for i in range(n - lag - 1, n):
            distance[i] = np.inf


@lane_kernel
def compare_with_exponential(
    ascending: np.ndarray, lengths: np.ndarray, n_bins: np.ndarray, shift: float, results: np.ndarray
) -> None:
    """The mean distance between a histogram's density and that of the exponential distribution of the same mean."""
    for row in range(ascending.shape[0]):
        value, n, bins = scalars(ascending) + row * ascending.shape[1], scalars(lengths)[row], scalars(n_bins)[row]
        width, sums, total, i = (value[n - 1] - value[0]) / bins, every(0.0), 0.0, 0
        for j in range(n // LANES):
            sums += vectors(value)[j]
        mean = add_lanes(sums) / n
        for j in range(n & -LANES, n):
            mean += value[j] / n
        for k in range(bins):
            start, low = i, value[0] + (k - shift) * width
            high = low + width if k < bins - 1 else value[n - 1] + shift * width
            for stride in (64, 8, 1):
                while i + stride <= n and value[i + stride - 1] < high:
                    i += stride
            total += abs((i - start) / (n * (high - low)) - math.exp(-(low + high) / (2 * mean)) / mean)
        scalars(results)[row] = total / bins
