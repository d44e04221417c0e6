"""The part of a window that every EEG machine records alike: 1.5 to 26 Hz, at 64 Hz, without its scale.

Below it lie the machines' high-pass filters and sweat, above it their low-pass filters and the mains.
"""

from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from eegflow.features.framework.declaration import feature
from eegflow.features.framework.step import shared
from eegflow.features.kernels.ictal.waves import RATE

SHORTEST_SECONDS = 4
BINS_IN_A_HERTZ = 2  # frames last 2 s, and start 1 s apart
N_BINS = 52
DECIBELS = 10 / np.log(10)  # in a nat of power
UNDEFINED = f"NaN on a flat band, and in windows under {SHORTEST_SECONDS} s"
TAPER = np.hanning(2 * RATE + 2)[1:-1].astype(np.float32)
VIEWS = "slow", "middle", "sharp", "whole"

sign = partial(feature, family="ictal", undefined=UNDEFINED, vectorized=True)


class PassBand(NamedTuple):
    waves: dict[str, np.ndarray]  # each of VIEWS as (row, sample)
    fine: np.ndarray  # (row, bin): the power of the middle view, from one transform of the whole window
    scale: np.ndarray  # (row,): the µV in a unit of these; NaN where nothing is defined

    def defined(self, *outputs: np.ndarray) -> Any:
        """A feature's result, from the values of the rows for each of its outputs."""
        known = np.where(np.isnan(self.scale), np.nan, outputs)
        return tuple(known) if len(outputs) > 1 else known[0]


@cache
def _weights(n: int) -> np.ndarray:
    hertz = np.fft.rfftfreq(n, 1 / RATE)

    def ramp(none: float, all: float) -> np.ndarray:
        return np.sin(np.pi / 2 * np.clip((hertz - none) / (all - none), 0, 1)) ** 2

    # The middle view is tilted by 1/f, so that a rhythm shows above the larger slow waves.
    views = [ramp(16, 10), np.sqrt(hertz) * ramp(22, 14), ramp(7, 13), np.ones_like(hertz)]
    return (np.array(views) * ramp(1, 2) * ramp(28, 24)).astype(np.float32)


@shared
def pass_band(x: np.ndarray, sfreq: float) -> PassBand:
    n = round(x.shape[1] * RATE / sfreq)
    level = x - x[:, :1]
    level -= level[:, -1:] * np.linspace(0, 1, x.shape[1])  # so that the transform sees no step where the ends meet
    size = np.maximum(level.max(axis=1), -level.min(axis=1))
    known = (size > 1e-100) & (size < 1e100) & (n >= SHORTEST_SECONDS * RATE)
    n = max(n, SHORTEST_SECONDS * RATE)
    level[~known] = 0
    level /= np.where(known, size, 1)[:, None]
    found = fft.rfft(level.astype(np.float32))[:, : n // 2 + 1]
    spectrum = np.zeros((len(x), n // 2 + 1), np.complex64)
    spectrum[:, : found.shape[1]] = found * np.float32(n / x.shape[1])
    waves = {view: fft.irfft(spectrum * weights, n) for view, weights in zip(VIEWS, _weights(n), strict=True)}
    return PassBand(waves, _power(spectrum) * _weights(n)[1] ** 2, np.where(known, size, np.nan))


@shared
def frame_power(pass_band: PassBand) -> np.ndarray:
    """(row, frame, bin)."""
    frames = sliding_window_view(pass_band.waves["whole"], len(TAPER), axis=1)[:, ::RATE]
    return _power(fft.rfft(frames * TAPER)[..., :N_BINS])


def _power(spectrum: np.ndarray) -> np.ndarray:
    return spectrum.real**2 + spectrum.imag**2 + np.float32(1e-12)


def mean_over_frames(values: np.ndarray) -> np.ndarray:
    """Over the first axis, in an order that does not depend on the other axes' lengths, as NumPy's does."""
    return sum(values[1:], values[0]) / len(values)


def line_through(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean over frames, the slope a second, and the root mean square of what the line leaves."""
    times = (np.arange(len(values)) - (len(values) - 1) / 2).reshape(-1, *[1] * (values.ndim - 1)).astype(values.dtype)
    mean = mean_over_frames(values)
    slope = mean_over_frames(times * (values - mean)) / np.mean(times**2)
    return mean, slope, np.sqrt(mean_over_frames((values - mean - slope * times) ** 2))
