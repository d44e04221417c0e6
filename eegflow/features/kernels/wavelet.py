"""One level of the discrete wavelet transform, with symmetric edges.

The sums run in PyWavelets' order, without fused multiplies. Its last bits decide the ties in a clipped stretch, and
so the features that count patterns.
"""

import numpy as np

from eegflow.features.kernels.compiler import lane_kernel
from eegflow.features.kernels.lanes import group_of
from eegflow.features.kernels.simd import every, scalars


@lane_kernel
def decompose(lanes: np.ndarray, filters: np.ndarray, approximations: np.ndarray, details: np.ndarray) -> None:
    """`filters` is (2, tap): low-pass and high-pass, no longer than the series."""
    n, taps = lanes.shape[1], filters.shape[1]
    low, high = scalars(filters), scalars(filters) + taps
    for group in range(lanes.shape[0]):
        x, approximation, detail = group_of(lanes, group), group_of(approximations, group), group_of(details, group)
        for k in range(details.shape[1]):
            i = 2 * k + 1
            a = d = every(0.0)
            if taps <= i < n:
                for pair in range(taps >> 1):  # every wavelet has an even number of taps
                    j = 2 * pair
                    a = a + x[i - j] * low[j] + x[i - j - 1] * low[j + 1]
                    d = d + x[i - j] * high[j] + x[i - j - 1] * high[j + 1]
            else:
                for step in range(taps):
                    j = i - n - step if step <= i - n else step
                    at = i - j if i >= j else j - i - 1
                    sample = x[at if at < n else 2 * n - 1 - at]
                    a += sample * low[j]
                    d += sample * high[j]
            approximation[k], detail[k] = a, d
