"""One level of the discrete wavelet transform, with symmetric edges.

The sums run in PyWavelets' order, without fused multiplies. Its last bits decide the ties in a clipped stretch, and
so the features that count patterns.
"""

import numpy as np

from eegflow.features.kernels.compiler import lane_kernel
from eegflow.features.kernels.lanes import group_of
from eegflow.features.kernels.simd import accumulators, every, not_unrolled, scalars

USUAL_TAPS = 8  # of db4; away from the edges they are held in registers


@lane_kernel
def decompose(lanes: np.ndarray, filters: np.ndarray, approximations: np.ndarray, details: np.ndarray) -> None:
    """`filters` is (2, tap): low-pass and high-pass, no longer than the series. `details` may be empty."""
    n, taps = lanes.shape[1], filters.shape[1]
    low, high = scalars(filters), scalars(filters) + taps
    held, n_usual = accumulators(), (n - taps) // 2 if taps == USUAL_TAPS else 0
    for group in range(lanes.shape[0]):
        x, approximation, detail = group_of(lanes, group), group_of(approximations, group), group_of(details, group)
        if n_usual:
            for j in range(2 * USUAL_TAPS):
                held[j] = low[j]
            for k in range(USUAL_TAPS // 2, n // 2):
                a = d = every(0.0)
                for j in range(USUAL_TAPS):
                    a, d = a + x[2 * k + 1 - j] * held[j], d + x[2 * k + 1 - j] * held[USUAL_TAPS + j]
                approximation[k] = a
                if details.shape[1]:
                    detail[k] = d
                not_unrolled()
        for k in range(approximations.shape[1] - n_usual):
            k += n_usual if k >= USUAL_TAPS // 2 else 0
            i = 2 * k + 1
            a = d = every(0.0)
            if taps <= i < n:
                for j in range(taps):
                    a, d = a + x[i - j] * low[j], d + x[i - j] * high[j]
                    not_unrolled()
            else:
                for step in range(taps):
                    j = i - n - step if step <= i - n else step
                    at = i - j if i >= j else j - i - 1
                    sample = x[at if at < n else 2 * n - 1 - at]
                    a += sample * low[j]
                    d += sample * high[j]
                    not_unrolled()
            approximation[k] = a
            if details.shape[1]:
                detail[k] = d
