"""How a measure grows with scale. Each kernel gives the measure at every scale; `log_slope` fits the exponent."""

from typing import Any

import numpy as np

from eegflow.features.kernels.compiler import inlined, lane_kernel
from eegflow.features.kernels.lanes import group_of, put
from eegflow.features.kernels.simd import (
    absolute,
    any_lane,
    every,
    fma,
    log,
    maximum,
    minimum,
    scalars,
    sqrt,
    vectors,
    where,
)

# Prefix sums give a residual as the difference of large sums. Below this share of them, too few digits are left.
TRUSTED_SHARE = 1e-9


@lane_kernel
def log_slope(scales: np.ndarray, measures: np.ndarray, results: np.ndarray) -> None:
    """The slope of log measure on log scale, and how many measures were above zero and so went into it."""
    for group in range(measures.shape[1]):
        count = su = sv = suu = suv = every(0.0)
        for k in range(len(scales)):
            measure = group_of(measures, k)[group]
            used = where(measure > 0.0, 1.0, 0.0)
            u, v = used * log(scalars(scales)[k]), where(measure > 0.0, log(measure) + measure * 0.0, 0.0)
            count, su, sv, suu, suv = count + used, su + u, sv + v, suu + u * u, suv + u * v
        put(results, 0, group, (count * suv - su * sv) / (count * suu - su * su))
        put(results, 1, group, count)


@lane_kernel
def curve_lengths(lanes: np.ndarray, results: np.ndarray) -> None:
    """Higuchi's mean curve length at the lags 1, 2, ..., without the factor that all lags share."""
    n = lanes.shape[1]
    for group in range(lanes.shape[0]):
        for lag in range(1, results.shape[0] + 1):
            total = every(0.0)
            for start in range(lag):
                x, steps = group_of(lanes, group) + start, (n - 1 - start) // lag
                length, last = every(0.0), x[0]
                for _ in range(steps >> 1):
                    middle, end = x[lag], x[2 * lag]
                    length += absolute(middle - last) + absolute(end - middle)
                    x, last = x + 2 * lag, end
                if steps & 1:
                    length += absolute(x[lag] - last)
                total += length / steps
            put(results, lag - 1, group, total / (lag * lag * lag))


@lane_kernel
def rescaled_ranges(lanes: np.ndarray, scratch: np.ndarray, results: np.ndarray) -> None:
    """The mean R/S of the blocks that vary, for blocks of 8, 16, ... samples. `scratch` holds n / 4 vectors."""
    n = lanes.shape[1]
    means, squares = vectors(scratch), vectors(scratch) + n // 8
    for group in range(lanes.shape[0]):
        for level in range(results.shape[0]):
            size = 8 << level
            total = count = every(0.0)
            for block in range(n // size):
                x = group_of(lanes, group) + block * size
                if level == 0:
                    mean, square = _spread_of_eight(x)
                else:  # from the two halves, which loses no digits and keeps a flat block's spread at exactly 0
                    gap = means[2 * block + 1] - means[2 * block]
                    mean = fma(gap, 0.5, means[2 * block])
                    square = fma(gap * gap, size * 0.25, squares[2 * block] + squares[2 * block + 1])
                means[block], squares[block] = mean, square
                total += where(square > 0.0, _range_of_walk(x, size, mean) / sqrt(square), 0.0)
                count += where(square > 0.0, 1.0, 0.0)
            put(results, level, group, total * sqrt(size) / count)


@inlined
def _spread_of_eight(x: Any) -> tuple[Any, Any]:
    total = square = every(0.0)
    for i in range(1, 8):
        offset = x[i] - x[0]
        total += offset
        square = fma(offset, offset, square)
    return fma(total, 0.125, x[0]), fma(total * total, -0.125, square)


@inlined
def _range_of_walk(x: Any, size: int, mean: Any) -> Any:
    walk = lowest = highest = every(0.0)
    for _ in range(size >> 3):
        for i in range(8):
            walk += x[i] - mean
            lowest, highest = minimum(lowest, walk), maximum(highest, walk)
        x = x + 8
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
            square = fma(walk, walk, square)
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
        levels, slopes = fma(level, level, levels), fma(slope, slope, slopes)
        sums = end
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
        residual += square - level * level / size - slope * slope / (size * (size * size - 1.0) / 12)
        x = x + size
    return residual
