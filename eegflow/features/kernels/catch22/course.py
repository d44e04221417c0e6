"""How rows move from sample to sample, and how far their running sums stray, eight rows at a time."""

from typing import Any

import numpy as np

from eegflow.features.kernels.compiler import inlined, lane_kernel
from eegflow.features.kernels.lanes import group_of, put
from eegflow.features.kernels.simd import absolute, every, fma, maximum, minimum, scalars, sqrt, vectors, where

FORECAST_ERROR, LARGE_STEPS, LONGEST_HIGH, LONGEST_FALL, CUBED_STEP = range(N_STEP_MEASURES := 5)
LARGE_STEP = 0.04


@lane_kernel
def measure_steps(lanes: np.ndarray, results: np.ndarray) -> None:
    n = lanes.shape[1]
    for group in range(lanes.shape[0]):
        z = group_of(lanes, group)
        errors = squares = large = cubes = fall = longest_fall = every(0.0)
        high = longest_high = where(z[0] > 0.0, 1.0, 0.0)
        for i in range(1, n):
            step = z[i] - z[i - 1]
            large, cubes = large + where(absolute(step) > LARGE_STEP, 1.0, 0.0), fma(step * step, step, cubes)
            high, fall = where(z[i] > 0.0, high + 1.0, 0.0), where(step > 0.0, 0.0, fall + 1.0)
            longest_high, longest_fall = maximum(high, longest_high), maximum(fall, longest_fall)
            if i >= 3:
                error = fma(z[i - 1] + z[i - 2] + z[i - 3], -1 / 3, z[i])
                errors, squares = errors + error, fma(error, error, squares)
        put(results, FORECAST_ERROR, group, sqrt(maximum(squares - errors * errors / (n - 3), 0.0) / (n - 4)))
        put(results, LARGE_STEPS, group, large / (n - 1))
        put(results, LONGEST_HIGH, group, longest_high)
        put(results, LONGEST_FALL, group, longest_fall)
        put(results, CUBED_STEP, group, cubes / (n - 1))


@lane_kernel
def measure_ranges(lanes: np.ndarray, sizes: np.ndarray, scratch: np.ndarray, results: np.ndarray) -> None:
    """The mean square of the walk's range around its trend, in boxes of each size. `scratch` holds 3 n + 2 vectors.

    A box's slope follows from the walk's single and double prefix sums at its two ends.
    """
    n = lanes.shape[1]
    walk, sums = vectors(scratch), vectors(scratch) + n
    for group in range(lanes.shape[0]):
        z = group_of(lanes, group)
        sums[0] = sums[1] = level = single = double = every(0.0)
        for i in range(n):
            walk[i] = level = level + z[i]
            sums[2 * i + 2] = single = single + level
            sums[2 * i + 3] = double = double + single
        for k in range(len(sizes)):
            size, total = scalars(sizes)[k], every(0.0)
            inverse = 12 / (size * (size * size - 1.0))
            for box in range(n // size):
                y, start, end = walk + box * size, sums + 2 * box * size, sums + 2 * (box + 1) * size
                fall = fma(start[0], -1.0 * size, fma(end[0] - start[0], -0.5 * (size + 1), end[1] - start[1]))
                extent = _range_around(y, size, fall * inverse)
                total = fma(extent, extent, total)
            put(results, k, group, total / (n // size))


@inlined
def _range_around(y: Any, size: int, fall: Any) -> Any:
    """Of y[i] + i · fall, from both ends at once so that neither waits for the other."""
    half = size >> 1
    lowest = highest = fma(fall, half, y[half])
    early, late = every(0.0), fall * (size - 1)
    for i in range(half):
        a, b = y[i] + early, y[size - 1 - i] + late
        lowest, highest = minimum(minimum(a, b), lowest), maximum(maximum(a, b), highest)
        early, late = early + fall, late - fall
    return highest - lowest


@lane_kernel
def measure_spectrum(powers: np.ndarray, n_low: int, results: np.ndarray) -> None:
    """The sum of the first `n_low` powers, and the first bin up to which more than half of all lies."""
    for group in range(powers.shape[0]):
        power = group_of(powers, group)
        total = below = middle = every(0.0)
        for k in range(powers.shape[1]):
            if k == n_low:
                put(results, 0, group, total)
            total += power[k]
        for k in range(powers.shape[1]):
            below += power[k]
            middle += where(below > total * 0.5, 0.0, 1.0)
        put(results, 1, group, middle)
