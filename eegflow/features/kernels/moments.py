"""Moments, extremes and differences, each in as few passes as their accuracy allows."""

from typing import Any

import numpy as np

from eegflow.features.kernels.compiler import inlined, lane_kernel
from eegflow.features.kernels.lanes import group_of, put
from eegflow.features.kernels.simd import (
    LANES,
    absolute,
    copysign,
    every,
    fma,
    lane,
    maximum,
    minimum,
    not_unrolled,
    scalars,
    sqrt,
    vectors,
)

MEAN, LOWEST, HIGHEST, RMS = range(N_LEVELS := 4)
MEAN_ABSOLUTE, VARIANCE, SKEWNESS, KURTOSIS = range(N_LEVELS, N_MOMENTS := 8)
MEAN_STEP, STEP_VARIANCE, BEND_VARIANCE, TURNS, CURVE_LENGTH, REACH = range(N_DIFFERENCES := 6)


@lane_kernel
def survey(origin: np.ndarray, offsets: np.ndarray, n: int, results: np.ndarray) -> None:
    """The levels of rows where they lie, as (level, row). The mean is finite only if the row is."""
    n_rows = len(offsets)
    for row in range(n_rows):
        x, out = scalars(origin) + scalars(offsets)[row], scalars(results) + row
        totals = squares = more_squares = every(0.0)
        lows = highs = every(x[0])
        for i in range(n // (2 * LANES)):  # two vectors a turn, since each sum has to wait for its last step
            a, b = vectors(x)[2 * i], vectors(x)[2 * i + 1]
            totals, squares, more_squares = totals + (a + b), fma(a, a, squares), fma(b, b, more_squares)
            lows, highs = minimum(lows, minimum(a, b)), maximum(highs, maximum(a, b))
        total = square = 0.0
        lowest = highest = x[0]
        for i in range(LANES):
            total, square = total + lane(totals, i), square + lane(squares + more_squares, i)
            lowest, highest = min(lowest, lane(lows, i)), max(highest, lane(highs, i))
        for i in range(n - n % (2 * LANES), n):
            total, square = total + x[i], square + x[i] * x[i]
            lowest, highest = min(lowest, x[i]), max(highest, x[i])
            not_unrolled()
        mean = min(max(total / n, lowest), highest) if np.isfinite(total) else np.nan  # exact on a flat row
        out[MEAN * n_rows], out[RMS * n_rows] = mean, np.sqrt(square / n)
        out[LOWEST * n_rows], out[HIGHEST * n_rows] = lowest, highest


@lane_kernel
def measure_spreads(origin: np.ndarray, offsets: np.ndarray, n: int, means: np.ndarray, results: np.ndarray) -> None:
    """The mean absolute value and the variance of rows where they lie, as (2, row)."""
    for row in range(len(offsets)):
        x, mean = scalars(origin) + scalars(offsets)[row], scalars(means)[row]
        sizes = squares = every(0.0)
        for i in range(n // LANES):
            deviations = vectors(x)[i] - mean
            sizes, squares = sizes + absolute(vectors(x)[i]), squares + deviations * deviations
        size = square = 0.0
        for i in range(LANES):
            size, square = size + lane(sizes, i), square + lane(squares, i)
        for i in range(n - n % LANES, n):
            size, square = size + abs(x[i]), square + (x[i] - mean) * (x[i] - mean)
            not_unrolled()
        scalars(results)[row], scalars(results)[len(offsets) + row] = size / n, square / n


@inlined
def _central_moments(x: Any, n: int, mean: Any) -> tuple[Any, Any, Any]:
    second = third = fourth = every(0.0)
    for i in range(n):
        deviation = x[i] - mean
        square = deviation * deviation
        second += square
        third += square * deviation  # a fused sum would wait longer for its last step
        fourth += square * square
        not_unrolled()
    return second / n, third / n, fourth / n


@lane_kernel
def measure_moments(lanes: np.ndarray, results: np.ndarray) -> None:
    n = lanes.shape[1]
    for group in range(lanes.shape[0]):
        x = group_of(lanes, group)
        first = lowest = highest = x[0]
        total = size = every(0.0)
        for i in range(n):
            sample = x[i]
            total += sample - first  # so that a flat row has exactly its value as its mean, and no variance
            size += absolute(sample)
            lowest, highest = minimum(lowest, sample), maximum(highest, sample)
            not_unrolled()
        mean = first + total / n
        variance, third, fourth = _central_moments(x, n, mean)
        put(results, MEAN, group, mean)
        put(results, LOWEST, group, lowest)
        put(results, HIGHEST, group, highest)
        put(results, MEAN_ABSOLUTE, group, size / n)
        put(results, VARIANCE, group, variance)
        put(results, SKEWNESS, group, third / (variance * sqrt(variance)))
        put(results, KURTOSIS, group, fourth / (variance * variance) - 3.0)
        put(results, RMS, group, sqrt(fma(mean, mean, variance)))


@lane_kernel
def measure_differences(lanes: np.ndarray, results: np.ndarray) -> None:
    """A step is a first difference, a bend a second one, a turn a change in the steps' sign. Needs 3 samples."""
    n = lanes.shape[1]
    for group in range(lanes.shape[0]):
        x = group_of(lanes, group)
        before = x[1] - x[0]
        mean_step, mean_bend = (x[n - 1] - x[0]) / (n - 1), (x[n - 1] - x[n - 2] - before) / (n - 2)
        size, steps = absolute(before), (before - mean_step) * (before - mean_step)
        bends = kept_sign = every(0.0)
        length, reach = sqrt(fma(before, before, 1.0)), fma(before, before, 1.0)
        for i in range(2, n):
            step, away = x[i] - x[i - 1], x[i] - x[0]
            off_step, off_bend = step - mean_step, step - before - mean_bend
            size += absolute(step)
            steps = fma(off_step, off_step, steps)
            bends = fma(off_bend, off_bend, bends)
            kept_sign += copysign(1.0, step * before)  # the product keeps its sign when it is zero
            length += sqrt(fma(step, step, 1.0))
            reach = maximum(reach, fma(away, away, i * i))
            before = step
            not_unrolled()
        put(results, MEAN_STEP, group, size / (n - 1))
        put(results, STEP_VARIANCE, group, steps / (n - 1))
        put(results, BEND_VARIANCE, group, bends / (n - 2))
        put(results, TURNS, group, (n - 2 - kept_sign) * 0.5)
        put(results, CURVE_LENGTH, group, length)
        put(results, REACH, group, sqrt(reach))
