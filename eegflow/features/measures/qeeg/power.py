"""Power in real units, by Welch's method: Hann segments that overlap by half, each less its mean."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from eegflow.features.framework.bands import RHYTHMS
from eegflow.features.framework.declaration import feature
from eegflow.features.framework.series import Series
from eegflow.features.framework.step import shared
from eegflow.features.kernels.fourier import plan, power_spectrum
from eegflow.features.kernels.qeeg.segments import taper_segment

Edges = tuple[float, float]

DELTA, THETA, ALPHA = ((rhythm.low, rhythm.high) for rhythm in RHYTHMS[:3])
BETA = (13.0, 30.0)
LOW_GAMMA = (30.0, 45.0)  # short of the mains
SEGMENT = 2.0  # seconds


class Density(NamedTuple):
    values: np.ndarray  # (row, bin), in µV²/Hz
    hertz: np.ndarray

    def bins(self, low: float, high: float, closed: bool = False) -> slice:
        """From `low` up to `high`, and with it if `closed`. Rounding moves no bin over an edge."""
        return slice(*np.searchsorted(self.hertz, [low - 1e-9, high + (1e-9 if closed else -1e-9)]))

    def power(self, low: float, high: float) -> np.ndarray:
        inside = self.values[:, self.bins(low, high)]
        return inside.sum(axis=1) * self.hertz[1] if inside.size else np.full(len(inside), np.nan)


@shared
def welch(series: Series, segment: float = SEGMENT) -> Density:
    n = series.lanes.shape[1]
    size = min(max(round(segment * series.sfreq), 2), n)
    taper = np.hanning(size + 1)[:-1]
    tapered, powers, total = series.new_lanes(size), series.new_lanes(size // 2 + 1), series.new_lanes(size // 2 + 1)
    starts, no_means = range(0, n - size + 1, size - size // 2), series.padded(np.zeros(series.n_rows))
    total[:] = 0
    for start in starts:
        taper_segment(series.lanes, start, taper, tapered)
        power_spectrum(tapered, no_means, *plan(size), series.scratch(4 * size), powers)
        total += powers
    total[:, 1 : (size + 1) // 2] *= 2  # the bins that have a mirror image
    values = np.ascontiguousarray(series.to_rows(total)) / (len(starts) * series.sfreq * (taper**2).sum())
    return Density(values, np.fft.rfftfreq(size, 1 / series.sfreq))


def check_positive(name: str, value: Any) -> None:
    if type(value) not in (int, float) or value <= 0:
        raise ValueError(f"{name} must be a number above 0, not {value!r}")


def check_edges(name: str, edges: Any) -> None:
    numbers = isinstance(edges, tuple) and [type(edge) in (int, float) for edge in edges] == [True, True]
    if not (numbers and 0 <= edges[0] < edges[1]):
        raise ValueError(f"{name} must be [low, high] in Hz with 0 <= low < high, not {edges!r}")


def two_samples(segment: float, **ranges: Any) -> int:
    check_positive("segment", segment)
    for name, edges in ranges.items():
        check_edges(name, edges)
    return 2


spectral = partial(feature, family="spectral", min_samples=two_samples, vectorized=True)
ratio = partial(spectral, undefined="NaN on a flat band, or if a rhythm holds no bin")


@spectral(
    unit="µV²",
    formula="∫ S df over low ≤ f < high; S is Welch's density, from Hann segments of `segment` s (at most the window) "
    "that overlap by half",
    undefined="0 on a flat window; NaN if the rhythm holds no bin",
    bands=["rhythms"],
)
def welch_power(series: Series, segment: float = SEGMENT) -> np.ndarray:
    raw = series.raw
    return raw.get(welch, segment=segment).power(*series.band.edges(raw.sfreq))


@spectral(
    formula="`welch_power` of the part of the rhythm that lies within `total` / that of `total`",
    undefined="NaN on a flat band, or if that part holds no bin",
    bands=["rhythms"],
)
def relative_power(series: Series, segment: float = SEGMENT, total: Edges = (DELTA[0], LOW_GAMMA[1])) -> np.ndarray:
    density, (low, high) = series.raw.get(welch, segment=segment), series.band.edges(series.raw.sfreq)
    return density.power(max(low, total[0]), min(high, total[1])) / density.power(*total)


@ratio(formula="theta / beta, in `welch_power`")
def theta_beta_ratio(welch: Density, segment: float = SEGMENT, theta: Edges = THETA, beta: Edges = BETA) -> np.ndarray:
    return welch.power(*theta) / welch.power(*beta)


@ratio(formula="theta / alpha")
def theta_alpha_ratio(
    welch: Density, segment: float = SEGMENT, theta: Edges = THETA, alpha: Edges = ALPHA
) -> np.ndarray:
    return welch.power(*theta) / welch.power(*alpha)


@ratio(formula="delta / alpha")
def delta_alpha_ratio(
    welch: Density, segment: float = SEGMENT, delta: Edges = DELTA, alpha: Edges = ALPHA
) -> np.ndarray:
    return welch.power(*delta) / welch.power(*alpha)


@ratio(formula="(delta + theta) / (alpha + beta)")
def slow_fast_ratio(
    welch: Density,
    segment: float = SEGMENT,
    delta: Edges = DELTA,
    theta: Edges = THETA,
    alpha: Edges = ALPHA,
    beta: Edges = BETA,
) -> np.ndarray:
    return (welch.power(*delta) + welch.power(*theta)) / (welch.power(*alpha) + welch.power(*beta))


@ratio(unit="Hz", formula="Σ f S / Σ S over `alpha`: its centre of gravity")
def alpha_gravity(welch: Density, segment: float = SEGMENT, alpha: Edges = ALPHA) -> np.ndarray:
    bins = welch.bins(*alpha)
    return (welch.values[:, bins] * welch.hertz[bins]).sum(axis=1) / welch.values[:, bins].sum(axis=1)
