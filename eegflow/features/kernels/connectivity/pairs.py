"""Sums over the pairs of each window's channels: one channel, in every lane, meets eight others at once.

The rows of the lanes are one window after another. A result is flat, by window and then by pair.
"""

from typing import Any

import numpy as np

from eegflow.features.kernels.compiler import inlined, kernel, lane_kernel
from eegflow.features.kernels.lanes import group_of
from eegflow.features.kernels.simd import LANES, absolute, every, fma, lane, scalars, sqrt, where

COHERENCE, IMAGINARY_COHERENCE, PLV, WPLI = range(N_PHASE_MEASURES := 4)
# Below this share of the whole, what is out of phase is rounding: the channels are copies of each other.
ROUNDING = 1e-10


@inlined
def _row(lanes: np.ndarray, row: int) -> Any:
    """Its values are 8 apart."""
    return scalars(group_of(lanes, row // LANES)) + row % LANES


@inlined
def _last_group(row: int, n_channels: int) -> int:
    """The last that holds a channel of this row's window."""
    return (row - row % n_channels + n_channels - 1) // LANES


@inlined
def _put_pairs(results: Any, n_channels: int, row: int, group: int, values: Any) -> None:
    """Keep the lanes that are later channels of the row's window."""
    window, channel = row // n_channels, row % n_channels
    before = (window * n_channels * (n_channels - 1) + channel * (2 * n_channels - channel - 1)) >> 1
    for other in range(max(row + 1, group * LANES), min(row - channel + n_channels, (group + 1) * LANES)):
        results[before + other - row - 1] = lane(values, other % LANES)


@lane_kernel
def normalise_coefficients(coefficients: np.ndarray, start: int, n_segments: int, results: np.ndarray) -> None:
    """(bin, segment, 2), from bin `start` on, to (bin, segment, 4): with a power of 1 a bin, and a length of 1."""
    for group in range(coefficients.shape[0]):
        for k in range(results.shape[1] // (4 * n_segments)):
            z = group_of(coefficients, group) + 2 * n_segments * (start + k)
            out, power = group_of(results, group) + 4 * n_segments * k, every(0.0)
            for i in range(n_segments):
                power += fma(z[2 * i], z[2 * i], z[2 * i + 1] * z[2 * i + 1])
            scale = where(power > 1e-290, 1.0 / sqrt(power) + power * 0.0, np.nan)  # NaN if flat, or on overflow
            for i in range(n_segments):
                re, im = z[2 * i] * scale, z[2 * i + 1] * scale
                square = fma(re, re, im * im)
                unit = where(square > 0.0, 1.0 / sqrt(square), 0.0)
                out[4 * i], out[4 * i + 1], out[4 * i + 2], out[4 * i + 3] = re, im, re * unit, im * unit


@lane_kernel
def phase_coupling(normalised: np.ndarray, n_segments: int, n_rows: int, n_channels: int, results: np.ndarray) -> None:
    """The four measures over the segments, each averaged over the bins."""
    n_bins, out, size = normalised.shape[1] // (4 * n_segments), scalars(results), results.shape[1]
    for row in range(n_rows - 1):
        for group in range((row + 1) // LANES, _last_group(row, n_channels) + 1):
            a, b = _row(normalised, row), group_of(normalised, group)
            coherence = imaginary = plv = wpli = every(0.0)
            for _ in range(n_bins):
                real = lag = lag_size = phase_re = phase_im = every(0.0)
                for _ in range(n_segments):
                    real += fma(b[0], a[0], b[1] * a[LANES])
                    product = b[0] * a[LANES] - b[1] * a[0]
                    lag, lag_size = lag + product, lag_size + absolute(product)
                    phase_re += fma(b[2], a[2 * LANES], b[3] * a[3 * LANES])
                    phase_im += b[2] * a[3 * LANES] - b[3] * a[2 * LANES]
                    a, b = a + 4 * LANES, b + 4
                coherence += sqrt(fma(real, real, lag * lag))
                imaginary += lag
                plv += sqrt(fma(phase_re, phase_re, phase_im * phase_im))
                wpli += where(lag_size < ROUNDING, 0.0, absolute(lag) / lag_size)
            _put_pairs(out + COHERENCE * size, n_channels, row, group, coherence / n_bins)
            _put_pairs(out + IMAGINARY_COHERENCE * size, n_channels, row, group, absolute(imaginary) / n_bins)
            _put_pairs(out + PLV * size, n_channels, row, group, plv / (n_bins * n_segments))
            _put_pairs(out + WPLI * size, n_channels, row, group, wpli / n_bins)


@lane_kernel
def standardise(lanes: np.ndarray, least_spread: float, results: np.ndarray) -> None:
    """To a mean of 0 and a sum of squares of 1. NaN unless the SD is above `least_spread` times the mean."""
    n = lanes.shape[1]
    for group in range(lanes.shape[0]):
        x, out = group_of(lanes, group), group_of(results, group)
        total = squares = every(0.0)
        for i in range(n):
            total += x[i] - x[0]
        mean = x[0] + total / n
        for i in range(n):
            squares += (x[i] - mean) * (x[i] - mean)
        varies = sqrt(squares / n) > absolute(mean) * least_spread + 1e-145
        scale = where(varies, 1.0 / sqrt(squares) + squares * 0.0, np.nan)
        for i in range(n):
            out[i] = (x[i] - mean) * scale


@lane_kernel
def inner_products(lanes: np.ndarray, n_rows: int, n_channels: int, results: np.ndarray) -> None:
    """Eight rows meet eight, so that no sum waits for its last step."""
    for own in range(lanes.shape[0]):
        first, stop = own * LANES, min(own * LANES + LANES, n_rows)
        for group in range(own, _last_group(stop - 1, n_channels) + 1):
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = every(0.0)
            for i in range(lanes.shape[1]):
                a, b = scalars(group_of(lanes, own) + i), group_of(lanes, group)[i]
                s0, s1, s2, s3 = fma(b, a[0], s0), fma(b, a[1], s1), fma(b, a[2], s2), fma(b, a[3], s3)
                s4, s5, s6, s7 = fma(b, a[4], s4), fma(b, a[5], s5), fma(b, a[6], s6), fma(b, a[7], s7)
            sums = s0, s1, s2, s3, s4, s5, s6, s7
            for row in range(first, stop):
                _put_pairs(scalars(results), n_channels, row, group, sums[row - first])


@lane_kernel
def orthogonal_correlations(
    signals: np.ndarray,
    inverses: np.ndarray,
    standardised: np.ndarray,
    n_rows: int,
    n_channels: int,
    results: np.ndarray,
) -> None:
    """The mean of two |r|: between one channel's envelope, and that of what is out of phase with it in the other.

    `inverses` is 1 / envelope, and `standardised` the envelope as `standardise` leaves it.
    """
    n = inverses.shape[1]
    for row in range(n_rows - 1):
        for group in range((row + 1) // LANES, _last_group(row, n_channels) + 1):
            a, a_inverse, a_level = _row(signals, row), _row(inverses, row), _row(standardised, row)
            b, b_inverse, b_level = group_of(signals, group), group_of(inverses, group), group_of(standardised, group)
            sum_a = square_a = product_a = sum_b = square_b = product_b = sines = every(0.0)
            for i in range(n):
                area = absolute(b[2 * i] * a[(2 * i + 1) * LANES] - b[2 * i + 1] * a[2 * i * LANES])
                of_a, of_b = area * b_inverse[i], area * a_inverse[i * LANES]
                sum_a, square_a, product_a = sum_a + of_a, fma(of_a, of_a, square_a), fma(of_a, b_level[i], product_a)
                sum_b, square_b = sum_b + of_b, fma(of_b, of_b, square_b)
                product_b, sines = fma(of_b, a_level[i * LANES], product_b), fma(of_b, b_inverse[i], sines)
            both = absolute(product_a) / sqrt(square_a - sum_a * sum_a / n)
            both += absolute(product_b) / sqrt(square_b - sum_b * sum_b / n)
            values = where(sines < ROUNDING * n, (product_a + product_b) * 0.0, both * 0.5)
            _put_pairs(scalars(results), n_channels, row, group, values)


@kernel
def mean_triangles(matrices: np.ndarray) -> np.ndarray:
    """For each channel of (window, channel, channel), the mean product of its triangles' sides. NaN is no side."""
    n_windows, n = matrices.shape[:2]
    means = np.empty((n_windows, n))
    for window in range(n_windows):
        sides = matrices[window]
        for i in range(n):
            total = count = 0.0
            for j in range(n):
                for k in range(j):
                    product = sides[i, j] * sides[j, k] * sides[i, k]
                    if product == product:
                        total, count = total + product, count + 1
            means[window, i] = total / count
    return means
