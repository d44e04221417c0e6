"""Rows taken a segment at a time."""

import numpy as np

from eegflow.features.kernels.compiler import lane_kernel
from eegflow.features.kernels.lanes import group_of
from eegflow.features.kernels.simd import every, scalars


@lane_kernel
def taper_segment(lanes: np.ndarray, start: int, taper: np.ndarray, segment: np.ndarray) -> None:
    """The samples from `start` on, less their mean, times the taper. Exactly 0 where they are flat."""
    n = len(taper)
    for group in range(lanes.shape[0]):
        x, tapered, total = group_of(lanes, group) + start, group_of(segment, group), every(0.0)
        first = x[0]
        for i in range(n):
            total += x[i] - first
        mean = total / n
        for i in range(n):
            tapered[i] = (x[i] - first - mean) * scalars(taper)[i]


@lane_kernel
def coarse_grain(lanes: np.ndarray, scale: int, means: np.ndarray) -> None:
    for group in range(lanes.shape[0]):
        x, mean = group_of(lanes, group), group_of(means, group)
        for i in range(means.shape[1]):
            total = x[i * scale]
            for k in range(1, scale):
                total += x[i * scale + k]
            mean[i] = total / scale
