"""Landmarks of the autocorrelation. A vector holds eight lags of one row, and no lag is computed before it is needed.

For EEG that is a few dozen, at far less than the cost of a Fourier transform.
"""

import math
from typing import Any

import numpy as np

from eegflow.features.kernels.compiler import helper, inlined, lane_kernel
from eegflow.features.kernels.qeeg.along_rows import dot
from eegflow.features.kernels.simd import LANES, every, fma, scalars, vectors

BLOCK = 4 * LANES  # lags at a time
DECAY, ZERO, FIRST_NEGATIVE, FIRST_MINIMUM = range(N_LANDMARKS := 4)
LEAST_RISE = 0.01  # of a period's peak over the trough before it


def scratch_size(n: int) -> int:
    """In vectors."""
    return (2 * n + 4 * BLOCK) // LANES + 1


@helper
def _add_block(y: Any, n: int, lag: int, sums: Any) -> None:
    """Σ y[i] y[i + k] for a block of lags k. Two blocks of zeros follow y. Samples eight apart share their loads."""
    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = every(0.0)
    for start in range(0, n - lag, BLOCK):
        for i in range(start, start + LANES):
            v, p, q, r, s = vectors(y + (i + lag)), y[i], y[i + 8], y[i + 16], y[i + 24]
            a0, a1, a2, a3 = fma(v[0], p, a0), fma(v[1], p, a1), fma(v[2], p, a2), fma(v[3], p, a3)
            b0, b1, b2, b3 = fma(v[1], q, b0), fma(v[2], q, b1), fma(v[3], q, b2), fma(v[4], q, b3)
            a0, a1, a2, a3 = fma(v[2], r, a0), fma(v[3], r, a1), fma(v[4], r, a2), fma(v[5], r, a3)
            b0, b1, b2, b3 = fma(v[3], s, b0), fma(v[4], s, b1), fma(v[5], s, b2), fma(v[6], s, b3)
    block = vectors(sums + lag)
    block[0], block[1], block[2], block[3] = a0 + b0, a1 + b1, a2 + b2, a3 + b3


@inlined
def _load(row: Any, n: int, y: Any) -> None:
    for i in range(n):
        y[i] = row[i]
    for i in range(n, n + 2 * BLOCK):
        y[i] = 0.0


@lane_kernel
def find_landmarks(rows: np.ndarray, scratch: np.ndarray, first_sums: np.ndarray, results: np.ndarray) -> None:
    """`results` is (landmark, row), and NaN where none is found. `first_sums` gets the lagged sums that it can hold."""
    n, n_rows, y = rows.shape[1], rows.shape[0], scalars(scratch)
    sums, kept = y + (n + 2 * BLOCK), first_sums.shape[1]
    for row in range(n_rows):
        _load(scalars(rows) + row * n, n, y)
        decay = zero = negative = minimum = np.nan
        for lag in range(n):
            if lag % BLOCK == 0:
                _add_block(y, n, lag, sums)
            if lag < kept:
                scalars(first_sums)[row * kept + lag] = sums[lag]
            elif not sums[0] > 0 or (zero > 0 and minimum > 0):
                break
            now, before, level = sums[lag], sums[lag - 1], sums[0] / math.e
            if now < level and math.isnan(decay):
                decay = lag - (now - level) / (now - before)
            if now < 0 and math.isnan(zero):
                zero, negative = lag - now / (now - before), lag
            if lag > 1 and sums[lag - 2] > before < now and math.isnan(minimum):
                minimum = lag - 1
        result = scalars(results) + row
        result[DECAY * n_rows], result[ZERO * n_rows] = decay, zero
        result[FIRST_NEGATIVE * n_rows], result[FIRST_MINIMUM * n_rows] = negative, minimum


@lane_kernel
def find_period(rows: np.ndarray, trends: np.ndarray, scratch: np.ndarray, results: np.ndarray) -> None:
    """The lag of the first positive peak that follows a trough, in the autocovariance of a row less its trend; else 0.

    `trends` is an orthonormal basis, padded with zeros to whole vectors.
    """
    n, y, size = rows.shape[1], scalars(scratch), trends.shape[1] // LANES
    sums = y + (n + 2 * BLOCK)
    for row in range(rows.shape[0]):
        _load(scalars(rows) + row * n, n, y)
        for k in range(trends.shape[0]):
            trend = vectors(trends) + k * size
            weight = dot(vectors(y), trend, size)
            for i in range(size):
                vectors(y)[i] = fma(trend[i], -weight, vectors(y)[i])
        period, trough, earlier, before = 0, np.nan, np.nan, np.nan
        _add_block(y, n, np.int64(0), sums)
        for lag in range(1, (n + 2) // 3 + 1):
            if lag % BLOCK == 0:
                _add_block(y, n, lag, sums)
            now = sums[lag] / (n - lag)
            if earlier > before < now:
                trough = before
            elif earlier < before > now and before >= 0 and before - trough >= LEAST_RISE:
                period = lag - 1
                break
            earlier, before = before, now
        scalars(results)[row] = period


@lane_kernel
def decimate(
    rows: np.ndarray, factors: np.ndarray, taps: np.ndarray, starts: np.ndarray, scratch: np.ndarray, out: np.ndarray
) -> None:
    """Every factor-th sample of a row after its filter, whose 20 · factor + 1 taps lie from its start on.

    Zeros pad each filter to whole vectors. `scratch` holds n + 8 numbers.
    """
    n, y = rows.shape[1], scalars(scratch)
    for row in range(rows.shape[0]):
        factor = scalars(factors)[row]
        for i in range(n + LANES):
            y[i] = scalars(rows)[row * n + i] if i < n else 0.0
        for k in range((n + factor - 1) // factor):
            origin = (k - 10) * factor
            first, stop = max(origin, 0), min(origin + 20 * factor + 1, n)
            weights = vectors(scalars(taps) + (scalars(starts)[row] + first - origin))
            scalars(out)[row * out.shape[1] + k] = dot(vectors(y + first), weights, (stop - first + LANES - 1) // LANES)
