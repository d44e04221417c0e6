"""Whether a window holds a rhythm, how that evolves, and the shape of its waves."""

from typing import NamedTuple

import numpy as np

from eegflow.features.framework.step import shared
from eegflow.features.kernels.ictal.ridge import ridges
from eegflow.features.kernels.ictal.waves import RATE, envelopes, repeats, shapes
from eegflow.features.measures.ictal.passband import (
    BINS_IN_A_HERTZ,
    DECIBELS,
    PassBand,
    line_through,
    mean_over_frames,
    sign,
)
from eegflow.features.measures.ictal.power import Lines, edges_of

RIDGE_BANDS = {
    "delta": (1.5, 3),
    "low_theta": (3, 4.5),
    "mid_theta": (4.5, 6),
    "high_theta": (6, 8),
    "alpha": (8, 13),
    "beta": (13, 23.5),
}
WAVES = "slow", "middle", "sharp"
OF_THE_WAVES = "of the slow waves (to 13 Hz), the middle ones (to 18 Hz, tilted by 1/f) and the sharp ones (from 10 Hz)"
LARGEST_JUMP = 0.4  # in the logarithm of the period; a larger one is to a multiple of it, or to another rhythm


class Ridge(NamedTuple):
    heights: np.ndarray  # (row, bin)
    ends: np.ndarray  # (row, bin)
    place: Lines  # in bins
    power: np.ndarray  # (frame, row)
    harmonic: np.ndarray  # (frame, row)


@shared
def ridge(frame_power: np.ndarray) -> Ridge:
    heights, ends, (place, power, harmonic) = ridges(np.log(frame_power))
    return Ridge(heights, ends, line_through(place), power, harmonic)


@sign(
    unit="dB",
    outputs=tuple(RIDGE_BANDS),
    formula=f"the mean height above its surroundings of the best ridge in the spectrogram that ends in "
    f"{edges_of(RIDGE_BANDS)}; a ridge moves by at most 0.5 Hz a second",
)
def ridge_height(pass_band: PassBand, ridge: Ridge) -> np.ndarray:
    bins = (slice(int(low * BINS_IN_A_HERTZ), int(high * BINS_IN_A_HERTZ)) for low, high in RIDGE_BANDS.values())
    return pass_band.defined(*(DECIBELS * ridge.ends[:, own].max(axis=1) for own in bins))


@sign(unit="Hz", formula="the mean frequency of the highest ridge")
def ridge_frequency(pass_band: PassBand, ridge: Ridge) -> np.ndarray:
    return pass_band.defined(ridge.place[0] / BINS_IN_A_HERTZ)


@sign(unit="%", outputs=("drift", "jitter"), formula="that frequency's change in a second, and its RMS about that line")
def ridge_evolution(pass_band: PassBand, ridge: Ridge) -> np.ndarray:
    mean, slope, rest = ridge.place
    return pass_band.defined(100 * slope / mean, 100 * rest / mean)


@sign(
    unit="dB",
    outputs=("share", "swing", "harmonic"),
    formula="the highest ridge's power against 2–18 Hz, its standard deviation, and its second harmonic's height",
)
def ridge_power(pass_band: PassBand, ridge: Ridge, power_lines: Lines) -> np.ndarray:
    mean = mean_over_frames(ridge.power)
    swing = np.sqrt(mean_over_frames((ridge.power - mean) ** 2))
    outputs = mean - power_lines[0][:, -1], swing, mean_over_frames(ridge.harmonic)
    return pass_band.defined(*DECIBELS * np.array(outputs))


@sign(
    unit="dB",
    formula="the power within 0.125 Hz of the middle waves' highest peak against the rest within 1 Hz; "
    "a machine's is high",
)
def tone_purity(pass_band: PassBand) -> np.ndarray:
    n_bins = pass_band.fine.shape[1]
    side = round((n_bins - 1) * 2 / RATE)
    offsets = np.arange(-side, side + 1)
    near = pass_band.fine[np.arange(len(pass_band.fine)), pass_band.fine.argmax(axis=1).clip(side) + offsets[:, None]]
    share = mean_over_frames(near * (abs(offsets) <= side / 8)[:, None]) / mean_over_frames(near)
    return pass_band.defined(DECIBELS * np.log(share / (1.005 - share)))


@shared
def repetition(pass_band: PassBand) -> list[np.ndarray]:
    waves = pass_band.waves
    return [repeats(waves["slow"]), repeats(waves["middle"]), repeats(envelopes(waves["sharp"]))]


@sign(
    outputs=tuple(f"{wave}_{name}" for wave in WAVES for name in ("mean", "least", "most", "lasting")),
    formula=f"the autocorrelation's peak in frames of 3 s, {OF_THE_WAVES}, the last by their envelope; "
    "`lasting` is at lags of 0.375–0.75 s",
)
def rhythmicity(pass_band: PassBand, repetition: list[np.ndarray]) -> np.ndarray:
    each = ((mean_over_frames(peak), peak.min(0), peak.max(0), mean_over_frames(late)) for peak, _, late in repetition)
    return pass_band.defined(*(values for wave in each for values in wave))


@sign(unit="Hz", outputs=WAVES, formula="the geometric mean of 1 / the lag of that peak, weighted by its square")
def repetition_rate(pass_band: PassBand, repetition: list[np.ndarray]) -> np.ndarray:
    weighted = ((peak**2 + 1e-3, np.log(lag)) for peak, lag, _ in repetition)
    return pass_band.defined(*(RATE / np.exp(mean_over_frames(w * log) / mean_over_frames(w)) for w, log in weighted))


@sign(
    unit="%", outputs=WAVES, formula="the mean change of that lag from frame to frame, each counting for at most 40 %"
)
def repetition_jitter(pass_band: PassBand, repetition: list[np.ndarray]) -> np.ndarray:
    jumps = (np.abs(np.diff(np.log(lag), axis=0)) for _, lag, _ in repetition)
    return pass_band.defined(*(100 * mean_over_frames(np.minimum(jump, LARGEST_JUMP)) for jump in jumps))


@shared
def wave_shapes(pass_band: PassBand) -> np.ndarray:
    """(4, wave, row)."""
    return np.stack([shapes(pass_band.waves[wave]) for wave in WAVES], axis=1)


@sign(outputs=WAVES, formula=f"|mean skewness in stretches of 2 s| {OF_THE_WAVES}; blinks lift the first")
def one_sidedness(pass_band: PassBand, wave_shapes: np.ndarray) -> np.ndarray:
    return pass_band.defined(*np.abs(wave_shapes[0]))


@sign(outputs=WAVES, formula="the geometric mean of their kurtosis in stretches of 2 s; sharp waves lift it")
def spikiness(pass_band: PassBand, wave_shapes: np.ndarray) -> np.ndarray:
    return pass_band.defined(*np.exp(wave_shapes[1]))


@sign(outputs=WAVES, formula="|mean skewness of their slope in stretches of 2 s|; a sawtooth's is high")
def slant(pass_band: PassBand, wave_shapes: np.ndarray) -> np.ndarray:
    return pass_band.defined(*np.abs(wave_shapes[2]))


@sign(outputs=WAVES, formula="their kurtosis in the whole window; a single electrode pop lifts it above `spikiness`")
def transience(pass_band: PassBand, wave_shapes: np.ndarray) -> np.ndarray:
    return pass_band.defined(*wave_shapes[3])
