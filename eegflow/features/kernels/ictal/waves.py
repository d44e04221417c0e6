"""How well waves repeat, what shape they have, and how alike they are between channels."""

from typing import Any, ClassVar

import numpy as np

from eegflow.features.kernels.compiler import OPTIONS, Kernel, kernel

RATE = 64
LAGS = 48  # the longest period is 0.75 s
SECONDS_IN_A_FRAME = 3
F = np.float32


class SummingKernel(Kernel):
    """May reorder its sums, so that they fill vectors. The order is the same for every row."""

    options: ClassVar[dict[str, Any]] = OPTIONS | {"fastmath": {"reassoc", "contract", "nsz", "arcp"}}


@kernel
def envelopes(waves: np.ndarray) -> np.ndarray:
    """The rectified waves, smoothed over five samples, less each second's mean."""
    n = waves.shape[1] // RATE * RATE
    out, size = np.empty((len(waves), n), F), np.zeros(n + 4, F)
    for row in range(len(waves)):
        wave, smooth = waves[row], out[row]
        for t in range(n):
            size[t + 2] = abs(wave[t])
        for t in range(n):
            smooth[t] = size[t] + size[t + 4] + F(2) * (size[t + 1] + size[t + 2] + size[t + 3])
        for first in range(0, n, RATE):
            second, mean = smooth[first : first + RATE], F(0)
            for t in range(RATE):
                mean += second[t]
            for t in range(RATE):
                second[t] -= mean / F(RATE)
    return out


@SummingKernel
def repeats(waves: np.ndarray) -> np.ndarray:
    """(3, frame, row): the autocorrelation's highest peak after it has gone below 0, that peak's lag, and its highest
    value in the later half of the lags. Frames start a second apart; past the end the wave counts as 0."""
    seconds = waves.shape[1] // RATE
    n, n_frames, span = seconds * RATE, seconds - SECONDS_IN_A_FRAME + 1, SECONDS_IN_A_FRAME * RATE
    out = np.empty((3, n_frames, len(waves)), F)
    z, energy = np.zeros(n + LAGS, F), np.zeros(n + LAGS + 1, F)
    products, r = np.empty((seconds, LAGS), F), np.empty(LAGS, F)
    for row in range(len(waves)):
        wave = waves[row]
        for t in range(n):
            z[t] = wave[t]
        total = F(0)
        for t in range(n + LAGS):
            total += z[t] * z[t]
            energy[t + 1] = total
        for second in range(seconds):
            own = z[second * RATE :]
            for lag in range(0, LAGS, 4):  # four at once share their loads
                later = own[lag:]
                a = b = c = d = F(0)
                for t in range(RATE):
                    a += own[t] * later[t]
                    b += own[t] * later[t + 1]
                    c += own[t] * later[t + 2]
                    d += own[t] * later[t + 3]
                sums = products[second, lag:]
                sums[0], sums[1], sums[2], sums[3] = a, b, c, d
        for frame in range(n_frames):
            before, after = energy[frame * RATE :], energy[frame * RATE + span :]
            first, middle, last = products[frame], products[frame + 1], products[frame + 2]
            for lag in range(LAGS):
                both = max(after[0] - before[0] + after[lag] - before[lag], total * F(1e-4))
                r[lag] = F(2) * (first[lag] + middle[lag] + last[lag]) / both
            start = 1
            while start < LAGS - 1 and r[start] >= 0:
                start += 1
            peak, at, late = F(0), LAGS - 2, F(0)
            for lag in range(start, LAGS - 1):
                height = r[lag] if r[lag] >= r[lag + 1] else F(0)
                at = lag if height > peak else at
                peak = max(peak, height)
            for lag in range(LAGS // 2, LAGS):
                late = max(late, r[lag])
            bend = r[at - 1] - F(2) * r[at] + r[at + 1]
            shift = min(max(F(0.5) * (r[at - 1] - r[at + 1]) / bend, F(-0.5)), F(0.5)) if bend < 0 else F(0)
            out[0, frame, row], out[1, frame, row], out[2, frame, row] = peak, at + shift, late
    return out


@SummingKernel
def shapes(waves: np.ndarray) -> np.ndarray:
    """(4, row): over stretches of 2 s, the mean skewness, log kurtosis and skewness of the slope; and the whole
    window's kurtosis. Moments are about 0."""
    span = 2 * RATE
    count = waves.shape[1] // span
    out = np.zeros((4, len(waves)))
    for row in range(len(waves)):
        squares = fourths = 0.0
        for stretch in range(count):
            wave = waves[row, stretch * span :]
            m2 = m3 = m4 = s2 = s3 = F(0)
            for t in range(span):
                square = wave[t] * wave[t]
                m2 += square
                m3 += square * wave[t]
                m4 += square * square
            for t in range(span - 1):
                slope = wave[t + 1] - wave[t]
                s2 += slope * slope
                s3 += slope * slope * slope
            power, slopes = float(m2) + 1e-15, float(s2) + 1e-15
            out[0, row] += m3 / power * np.sqrt(span / power) / count
            out[1, row] += np.log(max(span * float(m4) / (power * power), 1.0)) / count
            out[2, row] += s3 / slopes * np.sqrt((span - 1) / slopes) / count
            squares, fourths = squares + power, fourths + float(m4)
        out[3, row] = count * span * fourths / (squares * squares)
    return out


@SummingKernel
def correlations(waves: np.ndarray) -> np.ndarray:
    """(window, channel, sample) to (window, channel, channel), about 0."""
    n_windows, n_channels, n = waves.shape
    out, sizes = np.empty((n_windows, n_channels, n_channels), F), np.empty(n_channels, F)
    for window in range(n_windows):
        for i in range(n_channels):
            for j in range(i + 1):
                first, second, total = waves[window, i], waves[window, j], F(0)
                for t in range(n):
                    total += first[t] * second[t]
                out[window, i, j] = total
            sizes[i] = np.sqrt(out[window, i, i])
            for j in range(i + 1):
                out[window, i, j] = out[window, j, i] = out[window, i, j] / (sizes[i] * sizes[j])
    return out
