"""Gaussian peaks on a flattened log spectrum, as Donoghue et al. (2020) fit them. A vector holds eight bins of one row.

A peak is three numbers: its centre, height and standard deviation.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir

from eegflow.features.kernels.compiler import helper, inlined, lane_kernel
from eegflow.features.kernels.qeeg.along_rows import add_lanes, dot
from eegflow.features.kernels.simd import LANES, REALS, call_llvm, every, fma, instruction, scalars, vectors, where

THRESHOLD = 2.0  # a peak stands so many standard deviations above what is left of the spectrum
FROM_EDGE = 1.0  # the others are in standard deviations of the peak
OVERLAP = 0.75
CENTRE_PLAY = 3.0
WIDTH_AT_HALF = 2.3548200450309493
SETTLED = 1e-5  # a step that lowers the squared error by a smaller share of it is the last
MOST_STEPS = 200


@instruction(REALS)
def _exp(context: Any, builder: Any, signature: Any, x: Any) -> Any:
    """e^x = 2^k e^r with a series in r, to 1e-12, for x within ±700."""
    real, whole = x.type, ir.VectorType(ir.IntType(64), LANES)
    k = call_llvm(builder, "rint", builder.fmul(x, real(1 / math.log(2))))
    r, series = call_llvm(builder, "fmuladd", k, real(-math.log(2)), x), real(1 / math.factorial(10))
    for power in reversed(range(10)):
        series = call_llvm(builder, "fmuladd", series, r, real(1 / math.factorial(power)))
    exponent = builder.shl(builder.bitcast(builder.fadd(k, real(2.0**52 + 1023)), whole), whole(52))
    return builder.fmul(series, builder.bitcast(exponent, real))


def scratch_size(n_bins: int, most: int) -> int:
    """In vectors."""
    return (3 * most + 1) * -(-n_bins // LANES) + 3 * most * (6 * most + 7) // LANES + 1


@lane_kernel
def remove_peaks(
    spectra: np.ndarray,
    hertz: np.ndarray,
    n_bins: int,
    most: int,
    narrowest: float,
    widest: float,
    lowest: float,
    scratch: np.ndarray,
) -> None:
    """Subtract their peaks from the rows. Beyond `n_bins`, up to a whole vector, rows hold 0 and `hertz` infinity."""
    size, f = len(hertz) // LANES, scalars(hertz)
    rest, slopes = vectors(scratch), vectors(scratch) + size
    peaks = scalars(slopes + 3 * most * size)
    for row in range(spectra.shape[0]):
        spectrum = vectors(spectra) + row * size
        count = _guess(spectrum, f, n_bins, most, narrowest, widest, lowest, peaks, rest, slopes)
        count = _keep_apart(peaks, count, peaks + 3 * most)
        low, high = peaks + 3 * count, peaks + 6 * count
        for k in range(0, 3 * count, 3):
            play = CENTRE_PLAY * peaks[k + 2]
            low[k], high[k] = max(peaks[k] - play, f[0]), min(peaks[k] + play, f[n_bins - 1])
            low[k + 1], high[k + 1], low[k + 2], high[k + 2] = 0.0, np.inf, narrowest, widest
        _refine(spectrum, f, size, 3 * count, peaks, rest, slopes)
        _subtract(spectrum, f, size, 3 * count, peaks, spectrum, slopes)


@helper
def _subtract(spectrum: Any, f: Any, size: int, n: int, peaks: Any, rest: Any, slopes: Any) -> float:
    """The sum of squares of `rest`, the spectrum less the peaks. `slopes` gets their derivative by each number."""
    squares = every(0.0)
    for i in range(size):
        left = spectrum[i]
        for k in range(0, n, 3):
            inverse = 1 / peaks[k + 2]
            z = (vectors(f)[i] - peaks[k]) * inverse
            near = z * z < 100.0
            z = where(near, z, 0.0)
            bell = where(near, _exp(z * z * -0.5), 0.0)
            left -= bell * peaks[k + 1]
            by_centre = bell * z * (peaks[k + 1] * inverse)
            slope = slopes + (k * size + i)
            slope[0], slope[size], slope[2 * size] = by_centre, bell, by_centre * z
        rest[i], squares = left, fma(left, left, squares)
    return add_lanes(squares)


@inlined
def _guess(
    spectrum: Any,
    f: Any,
    n_bins: int,
    most: int,
    narrowest: float,
    widest: float,
    lowest: float,
    peaks: Any,
    rest: Any,
    slopes: Any,
) -> int:
    """Take off the highest peak again and again. Returns how many were found, but for those at an edge."""
    size, left, count = (n_bins + LANES - 1) // LANES, scalars(rest), 0
    squares = _subtract(spectrum, f, size, count, peaks, rest, slopes)
    for _ in range(most):
        top, total = 0, 0.0
        for i in range(n_bins):
            top, total = i if left[i] > left[top] else top, total + left[i]
        height, reach = left[top], 1
        if not (height > lowest and height * height > THRESHOLD**2 * (squares - total * total / n_bins) / n_bins):
            break
        while reach < n_bins and not (
            (top - reach > 0 and left[top - reach] <= height / 2)
            or (top + reach < n_bins and left[top + reach] <= height / 2)
        ):
            reach += 1
        peak, width = peaks + 3 * count, min(max(2 * reach * (f[1] - f[0]) / WIDTH_AT_HALF, narrowest), widest)
        peak[0], peak[1], peak[2] = f[top], height, width
        squares = _subtract(rest, f, size, np.int64(3), peak, rest, slopes)
        count += min(f[top] - f[0], f[n_bins - 1] - f[top]) > FROM_EDGE * width
    return count


@inlined
def _keep_apart(peaks: Any, count: int, ordered: Any) -> int:
    """Put the peaks in order of frequency, and drop the lower of two neighbours that overlap."""
    for k in range(count):
        place = 0
        for j in range(count):
            place += peaks[3 * j] < peaks[3 * k] or (peaks[3 * j] == peaks[3 * k] and j < k)
        for part in range(3):
            ordered[3 * place + part] = peaks[3 * k + part]
    kept = 0
    for k in range(count):
        peak = ordered + 3 * k
        under_last = k > 0 and peak[0] - peak[-3] < OVERLAP * (peak[2] + peak[-1]) and peak[1] < peak[-2]
        under_next = k < count - 1 and peak[3] - peak[0] < OVERLAP * (peak[2] + peak[5]) and peak[1] <= peak[4]
        if not (under_last or under_next):
            peaks[3 * kept], peaks[3 * kept + 1], peaks[3 * kept + 2] = peak[0], peak[1], peak[2]
            kept += 1
    return kept


@inlined
def _refine(spectrum: Any, f: Any, size: int, n: int, peaks: Any, rest: Any, slopes: Any) -> None:
    """Least squares by Levenberg and Marquardt. The lower and the upper bounds follow the peaks in memory.

    As in Coleman and Li's method, a number is damped the more, the nearer it is to the bound that it is pulled to.
    """
    low, high, trial, pull, step = peaks + n, peaks + 2 * n, peaks + 3 * n, peaks + 4 * n, peaks + 5 * n
    normal, factor = peaks + 6 * n, peaks + (6 + n) * n
    error, damping, moved = _subtract(spectrum, f, size, n, peaks, rest, slopes), 1e-3, True
    for _ in range(MOST_STEPS):
        for j in range(n):
            if moved:
                pull[j] = dot(slopes + j * size, rest, size)
                for k in range(j + 1):
                    normal[j * n + k] = dot(slopes + j * size, slopes + k * size, size)
            for k in range(j):
                factor[j * n + k] = normal[j * n + k]
            room = high[j] - peaks[j] if pull[j] > 0 else peaks[j] - low[j]
            factor[j * n + j] = normal[j * n + j] + abs(pull[j]) / (room + 1e-12) + damping
            step[j] = pull[j]
        _solve(factor, n, step)
        for j in range(n):
            trial[j] = min(max(peaks[j] + step[j], low[j]), high[j])
        gain = error - _subtract(spectrum, f, size, n, trial, rest, slopes)
        moved = gain > 0
        if moved:
            error -= gain
            for j in range(n):
                peaks[j] = trial[j]
        if not abs(gain) > SETTLED * error:
            break
        damping = max(damping / 3, 1e-9) if moved else damping * 10


@inlined
def _solve(matrix: Any, n: int, x: Any) -> None:
    """In place, from the lower triangle of a positive definite matrix, by its factors L D Lᵀ."""
    for j in range(n):
        row = matrix + j * n
        for k in range(j):
            other, total = matrix + k * n, row[k]
            for i in range(k):
                total -= row[i] * other[i]
            row[k] = total
        diagonal, value = row[j], x[j]
        for k in range(j):
            scaled = row[k] * matrix[k * n + k]
            diagonal, value, row[k] = diagonal - scaled * row[k], value - scaled * x[k], scaled
        row[j], x[j] = 1 / diagonal, value
    for j in range(n):
        x[j] *= matrix[j * n + j]
    for j in range(n - 1, 0, -1):
        for k in range(j):
            x[k] -= matrix[j * n + k] * x[j]
