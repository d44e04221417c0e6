"""Where a row is quiet, and at which phase of a slow rhythm a fast one is loud."""

import numpy as np

from eegflow.features.kernels.compiler import lane_kernel
from eegflow.features.kernels.lanes import group_of
from eegflow.features.kernels.simd import absolute, every, scalars, vectors, where

PHASE_BINS = 18
COSINES = tuple(np.cos(2 * np.pi * np.arange(1, PHASE_BINS // 2) / PHASE_BINS).tolist())  # of the upper half's edges


@lane_kernel
def count_quiet(lanes: np.ndarray, centres: np.ndarray, limit: float, shortest: float, results: np.ndarray) -> None:
    """The samples in runs of at least `shortest` that stay within `limit` of the centre."""
    for group in range(lanes.shape[0]):
        x, centre = group_of(lanes, group), vectors(centres)[group]
        run = total = every(0.0)
        for i in range(lanes.shape[1]):
            loud = absolute(x[i] - centre) > limit
            total += where(loud, where(run < shortest, 0.0, run), 0.0)
            run = where(loud, 0.0, run + 1.0)
        vectors(results)[group] = total + where(run < shortest, 0.0, run)


@lane_kernel
def sum_by_phase(slow: np.ndarray, amplitudes: np.ndarray, scratch: np.ndarray, sums: np.ndarray) -> None:
    """`slow` holds the real and imaginary parts of analytic signals, `scratch` n integers. `sums` is (row, bin, 2),
    and zero: it gets the amplitudes' sum and their count, in no particular order of the bins."""
    n, bins = amplitudes.shape[1], scalars(scratch)
    for row in range(amplitudes.shape[0]):
        z, amplitude, total = scalars(slow) + 2 * n * row, scalars(amplitudes) + n * row, scalars(sums)
        for i in range(n):
            re, im = z[2 * i], z[2 * i + 1]
            cosine, index = re / np.sqrt(re * re + im * im), (im < 0) * (PHASE_BINS // 2)
            for edge in COSINES:
                index += cosine < edge
            bins[i] = 2 * (row * PHASE_BINS + index)
        for i in range(n):
            total[bins[i]] += amplitude[i]
            total[bins[i] + 1] += 1.0
