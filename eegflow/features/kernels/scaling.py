"""How a measure grows with scale. Each kernel gives the measure at every scale; `log_slope` fits the exponent."""

from typing import Any

import numpy as np

from eegflow.features.kernels.compiler import inlined, lane_kernel
from eegflow.features.kernels.lanes import group_of, put
from eegflow.features.kernels.simd import (
    absolute,
    accumulators,
    any_lane,
    every,
    fma,
    log,
    maximum,
    minimum,
    not_unrolled,
    scalars,
    sqrt,
    unknown,
    vectors,
    where,
)

# Prefix sums give a residual as the difference of large sums. Below this share of them, too few digits are left.
TRUSTED_SHARE = 1e-9
IN_CACHE = 256  # vectors
LAGS = 10  # in one pass over the samples


@lane_kernel
def log_slope(scales: np.ndarray, measures: np.ndarray, needed: int, results: np.ndarray) -> None:
    """The slope of log measure on log scale, over the measures above zero. NaN if fewer than `needed` are."""
    for group in range(measures.shape[1]):
        count = su = sv = suu = suv = every(0.0)
        for k in range(len(scales)):
            measure = group_of(measures, k)[group]
            used = where(measure > 0.0, 1.0, 0.0)
            u, v = used * log(scalars(scales)[k]), where(measure > 0.0, log(measure) + measure * 0.0, 0.0)
            count, su, sv, suu, suv = count + used, su + u, sv + v, suu + u * u, suv + u * v
            not_unrolled()
        put(results, 0, group, where(count < needed, np.nan, (count * suv - su * sv) / (count * suu - su * su)))


@lane_kernel
def curve_lengths(lanes: np.ndarray, scratch: np.ndarray, results: np.ndarray) -> None:
    """Higuchi's mean curve length at the lags 1, 2, ..., without the factor that all lags share.

    Each step is weighted by the curve that it is part of. `scratch` holds 2 n vectors.
    """
    n, n_lags, weights, totals = lanes.shape[1], results.shape[0], scalars(scratch), accumulators()
    for first in range(1, n_lags + 1, LAGS):
        for k in range(LAGS):
            lag = min(first + k, n_lags)
            for start in range(lag):
                weight = 1.0 / ((n - 1 - start) // lag)
                for i in range(start, n, lag):
                    weights[i * LAGS + k] = weight
                    not_unrolled()
                not_unrolled()
            not_unrolled()
        whole = max(n - (first + LAGS - 1), 0) & -4  # so many samples have a partner at every lag
        for group in range(lanes.shape[0]):
            x = group_of(lanes, group)
            for k in range(LAGS):
                totals[k] = 0.0
            for i in range(0, whole, 4):  # four at a time, which share most of their reads
                at, weight_at = x + i, weights + i * LAGS
                for j in range(4):
                    for k in range(LAGS):
                        totals[k] = fma(absolute((at + first)[j + k] - at[j]), weight_at[j * LAGS + k], totals[k])
                not_unrolled()
            for k in range(LAGS):
                if first + k <= n_lags:
                    put(results, first + k - 1, group, totals[k])
            for lag in range(first, min(first + LAGS, n_lags + 1)):
                total = group_of(results, lag - 1)[group]
                for i in range(whole, n - lag):
                    total = fma(absolute(x[i + lag] - x[i]), weights[i * LAGS + lag - first], total)
                    not_unrolled()
                put(results, lag - 1, group, total / (1.0 * lag * lag * lag))


@lane_kernel
def rescaled_ranges(lanes: np.ndarray, scratch: np.ndarray, results: np.ndarray) -> None:
    """The mean R/S of the blocks that vary, for blocks of 8, 16, ... samples. `scratch` holds n / 2 + 64 vectors."""
    n, n_levels = lanes.shape[1], results.shape[0]
    totals, counts, one = vectors(scratch), vectors(scratch) + 32, every(unknown(1))
    for group in range(lanes.shape[0]):
        for level in range(n_levels):
            totals[level] = counts[level] = 0.0
            not_unrolled()
        for start in range(0, n, IN_CACHE):  # all the blocks that end in this stretch, while it is in the first cache
            halves = spreads = vectors(scratch) + 64  # each block's mean and sum of squares, level after level
            for level in range(n_levels):
                size, total, count = 8 << level, totals[level], counts[level]
                for block in range(start >> (level + 3), min(start + IN_CACHE, n) >> (level + 3)):
                    x = group_of(lanes, group) + block * size
                    if level == 0:
                        mean, square = _spread_of_eight(x)
                    else:  # from the two halves, which loses no digits and keeps a flat block's spread at exactly 0
                        both = halves + 4 * block
                        gap = both[2] - both[0]
                        mean, square = fma(gap, 0.5, both[0]), fma(gap * gap, size * 0.25, both[1] + both[3])
                    spreads[2 * block], spreads[2 * block + 1] = mean, square
                    total += where(square > 0.0, _range_of_walk(x, size, mean, one) / sqrt(square), 0.0)
                    count += where(square > 0.0, 1.0, 0.0)
                totals[level], counts[level] = total, count
                halves, spreads = spreads, spreads + 2 * (n >> (level + 3))
        for level in range(n_levels):
            put(results, level, group, totals[level] * sqrt(8 << level) / counts[level])
            not_unrolled()


@inlined
def _spread_of_eight(x: Any) -> tuple[Any, Any]:
    total = square = every(0.0)
    for i in range(1, 8):
        offset = x[i] - x[0]
        total += offset
        square = fma(offset, offset, square)
    return fma(total, 0.125, x[0]), fma(total * total, -0.125, square)


@inlined
def _range_of_walk(x: Any, size: int, mean: Any, one: Any) -> Any:
    """It adds by fused multiplies with 1, since the ports that add are busy with the extremes."""
    walk = lowest = highest = every(0.0)
    less = mean * -1.0
    for _ in range(size >> 3):
        for pair in range(4):  # two steps at a time, so that each sum waits only half as often
            first, second = fma(x[2 * pair], one, less), fma(x[2 * pair + 1], one, less)
            between, walk = fma(first, one, walk), walk + fma(first, one, second)
            lowest, highest = minimum(lowest, minimum(between, walk)), maximum(highest, maximum(between, walk))
        x = x + 8
        not_unrolled()
    return highest - lowest


@lane_kernel
def fluctuations(
    lanes: np.ndarray, means: np.ndarray, sizes: np.ndarray, scratch: np.ndarray, results: np.ndarray
) -> None:
    """The mean square of the walk around its trend in boxes of each size. `scratch` holds 3 (n + 1) vectors.

    A box's trend follows from the walk's single and double prefix sums at its two ends.
    """
    n = lanes.shape[1]
    sums, squares = vectors(scratch), vectors(scratch) + 2 * (n + 1)
    tail = n - scalars(sizes)[len(sizes) - 1]  # the boxes of every size end after this
    for group in range(lanes.shape[0]):
        x, mean = group_of(lanes, group), vectors(means)[group]
        walk = single = double = square = every(0.0)
        sums[0] = sums[1] = single
        for i in range(n):
            walk += x[i] - mean
            single += walk
            double += single
            square += walk * walk
            sums[2 * i + 2], sums[2 * i + 3] = single, double
            if i >= tail:
                squares[i + 1] = square
        for k in range(len(sizes)):
            size = scalars(sizes)[k]
            covered = n // size * size
            residual = squares[covered] - _trend_squares(sums, n // size, size)
            doubtful = residual < squares[covered] * TRUSTED_SHARE
            if any_lane(doubtful):
                residual = where(doubtful, _residual_squares(x, n // size, size), residual)
            put(results, k, group, residual / covered)


@inlined
def _trend_squares(sums: Any, boxes: int, size: int) -> Any:
    levels = slopes = every(0.0)
    for _ in range(boxes):
        end = sums + 2 * size
        level = end[0] - sums[0]
        slope = fma(sums[0], -1.0 * size, fma(level, -0.5 * (size + 1), end[1] - sums[1]))
        levels, slopes = levels + level * level, slopes + slope * slope  # a fused sum would wait longer
        sums = end
        not_unrolled()
    return levels / size + slopes / (size * (size * size - 1.0) / 12)


@inlined
def _residual_squares(x: Any, boxes: int, size: int) -> Any:
    """The same residual from a walk that starts afresh and level in each box, so that its numbers stay small."""
    residual = every(0.0)
    for _ in range(boxes):
        walk = level = slope = square = every(0.0)
        for i in range(2, size):
            walk += x[i] - x[1]
            level += walk
            slope = fma(walk, i - 0.5 * (size - 1), slope)
            square = fma(walk, walk, square)
            not_unrolled()
        residual += square - level * level / size - slope * slope / (size * (size * size - 1.0) / 12)
        x = x + size
    return residual
