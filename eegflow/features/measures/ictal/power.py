"""Power that lasts through a window, and how it changes. Geometric means over frames give a burst little say."""

from collections.abc import Mapping

import numpy as np

from eegflow.features.framework.step import shared
from eegflow.features.kernels.ictal.ridge import band_sums
from eegflow.features.measures.ictal.passband import BINS_IN_A_HERTZ, DECIBELS, TAPER, PassBand, line_through, sign

NARROW = {
    "low_delta": (1.5, 2.5),
    "high_delta": (2.5, 3.5),
    "low_theta": (3.5, 5),
    "mid_theta": (5, 6.5),
    "high_theta": (6.5, 8),
    "low_alpha": (8, 10),
    "high_alpha": (10, 13),
    "low_beta": (13, 17),
    "mid_beta": (17, 21),
    "high_beta": (21, 25),
}
BROAD = {"delta": (1.5, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (16, 25)}
TOTAL = 2, 18
_EDGES = (np.array([*NARROW.values(), *BROAD.values(), TOTAL]) * BINS_IN_A_HERTZ).astype(np.int64)
_BROAD = slice(len(NARROW), -1)

Lines = tuple[np.ndarray, np.ndarray, np.ndarray]


def edges_of(bands: Mapping[str, tuple[float, float]]) -> str:
    return ", ".join(f"{low:g}–{high:g}" for low, high in bands.values()) + " Hz"


@shared
def power_lines(frame_power: np.ndarray) -> Lines:
    """Each as (row, band), of the logarithm of the power; the total comes last."""
    return line_through(np.log(band_sums(frame_power, _EDGES)))


@sign(unit="µV", formula="the geometric mean, over frames of 2 s, of the RMS in 2–18 Hz")
def sustained_amplitude(pass_band: PassBand, power_lines: Lines) -> np.ndarray:
    return pass_band.scale * np.sqrt(np.exp(power_lines[0][:, -1]) * 2 / (len(TAPER) * np.sum(TAPER**2)))


@sign(
    unit="%",
    outputs=tuple(NARROW),
    formula=f"the geometric mean, over frames of 2 s, of the power in {edges_of(NARROW)} "
    "against 2–18 Hz; muscle lifts the last",
)
def sustained_power(pass_band: PassBand, power_lines: Lines) -> np.ndarray:
    return pass_band.defined(*100 * np.exp(power_lines[0][:, : len(NARROW)] - power_lines[0][:, -1:]).T)


@sign(unit="dB/s", outputs=tuple(BROAD), formula=f"the slope, over frames of 2 s, of the power in {edges_of(BROAD)}")
def power_trend(pass_band: PassBand, power_lines: Lines) -> np.ndarray:
    return pass_band.defined(*DECIBELS * power_lines[1][:, _BROAD].T)


@sign(unit="dB", outputs=tuple(BROAD), formula="the RMS of the frames' power about the line of `power_trend`")
def burstiness(pass_band: PassBand, power_lines: Lines) -> np.ndarray:
    return pass_band.defined(*DECIBELS * power_lines[2][:, _BROAD].T)
