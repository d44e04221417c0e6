"""Moments, extremes and differences, each in as few passes as their accuracy allows."""

from typing import Any

import numpy as np

from eegflow.features.kernels.compiler import inlined, lane_kernel
from eegflow.features.kernels.lanes import group_of, put
from eegflow.features.kernels.simd import absolute, copysign, every, fma, maximum, minimum, sqrt

MEAN, LOWEST, HIGHEST, MEAN_ABSOLUTE, VARIANCE, SKEWNESS, KURTOSIS, RMS, PEAK = range(N_MOMENTS := 9)
MEAN_STEP, STEP_VARIANCE, BEND_VARIANCE, TURNS, CURVE_LENGTH, REACH = range(N_DIFFERENCES := 6)


@inlined
def _central_moments(x: Any, n: int, mean: Any) -> tuple[Any, Any, Any]:
    second = third = fourth = every(0.0)
    for i in range(n):
        deviation = x[i] - mean
        square = deviation * deviation
        second += square
        third = fma(square, deviation, third)
        fourth = fma(square, square, fourth)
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
        put(results, PEAK, group, maximum(absolute(lowest), absolute(highest)))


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
        put(results, MEAN_STEP, group, size / (n - 1))
        put(results, STEP_VARIANCE, group, steps / (n - 1))
        put(results, BEND_VARIANCE, group, bends / (n - 2))
        put(results, TURNS, group, (n - 2 - kept_sign) * 0.5)
        put(results, CURVE_LENGTH, group, length)
        put(results, REACH, group, sqrt(reach))
