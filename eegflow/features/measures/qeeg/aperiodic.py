"""The 1/f background of the spectrum, by the method of specparam (FOOOF) without a knee, and the alpha peak on it."""

from typing import Any

import numpy as np

from eegflow.features.framework.declaration import check_whole
from eegflow.features.framework.series import Series
from eegflow.features.framework.step import shared
from eegflow.features.kernels.qeeg.peaks import remove_peaks, scratch_size
from eegflow.features.kernels.simd import LANES
from eegflow.features.measures.qeeg.power import SEGMENT, Density, Edges, spectral, two_samples

SPAN = (2.0, 40.0)
PEAK_WIDTHS = (1.0, 12.0)  # Hz, at two standard deviations
MAX_PEAKS = 6
LOWEST_PEAK = 0.1  # in log₁₀ of power
FEWEST_BINS = 6
NO_FIT = f"NaN on a flat band, or with fewer than {FEWEST_BINS} bins in `span`"


def _line(u: np.ndarray, v: np.ndarray, used: Any = True) -> tuple[np.ndarray, np.ndarray]:
    """The intercept and the slope of each row of v on u, over the bins that are used, as (row, 1)."""
    weights = np.ones(v.shape) * used
    count, su, sv, suu, suv = ((weights * term).sum(axis=1, keepdims=True) for term in (1, u, v, u * u, u * v))
    slope = (count * suv - su * sv) / (count * suu - su * su)
    return (sv - slope * su) / count, slope


@shared
def background(
    series: Series, welch: Density, segment: float = SEGMENT, span: Edges = SPAN, max_peaks: int = MAX_PEAKS
) -> tuple[np.ndarray, np.ndarray]:
    """The offset and the slope of log₁₀ S on log₁₀ f."""
    bins = welch.bins(max(span[0], welch.hertz[1]), span[1], closed=True)
    hertz, logs = welch.hertz[bins], np.log10(welch.values[:, bins])
    if (n := len(hertz)) < FEWEST_BINS:
        return np.full(len(logs), np.nan), np.full(len(logs), np.nan)
    u = np.log10(hertz)
    offset, slope = _line(u, logs)
    above = logs - offset - slope * u
    offset, slope = _line(u, logs, above <= np.maximum(np.partition(above, 1)[:, 1:2], 0))  # where no peak can be
    flattened = np.zeros((len(logs), n + -n % LANES))
    flattened[:, :n] = logs - offset - slope * u
    padded = np.concatenate([hertz, np.full(-n % LANES, np.inf)])
    scratch = series.scratch(scratch_size(n, max_peaks))
    remove_peaks(flattened, padded, n, max_peaks, PEAK_WIDTHS[0] / 2, PEAK_WIDTHS[1] / 2, LOWEST_PEAK, scratch)
    more_offset, more_slope = _line(u, flattened[:, :n])
    return (offset + more_offset)[:, 0], (slope + more_slope)[:, 0]


def _samples_for_fit(segment: float, max_peaks: int, **ranges: Any) -> int:
    check_whole("max_peaks", max_peaks, 0, 50)
    return two_samples(segment, **ranges)


@spectral(
    formula="χ in log₁₀ S = b − χ log₁₀ f + Gaussian peaks, over `span`: specparam's fit, with peaks that are "
    f"{PEAK_WIDTHS[0]:g} to {PEAK_WIDTHS[1]:g} Hz wide and at least {LOWEST_PEAK} high",
    undefined=NO_FIT,
    min_samples=_samples_for_fit,
)
def aperiodic_exponent(
    background: tuple[np.ndarray, np.ndarray], segment: float = SEGMENT, span: Edges = SPAN, max_peaks: int = MAX_PEAKS
) -> np.ndarray:
    return -background[1]


@spectral(
    unit="log₁₀(µV²/Hz)", formula="b in the fit of `aperiodic_exponent`", undefined=NO_FIT, min_samples=_samples_for_fit
)
def aperiodic_offset(
    background: tuple[np.ndarray, np.ndarray], segment: float = SEGMENT, span: Edges = SPAN, max_peaks: int = MAX_PEAKS
) -> np.ndarray:
    return background[0]


@spectral(
    unit="Hz",
    formula="the highest local maximum within `search` of log S less its aperiodic fit, placed between the bins by a "
    "parabola",
    undefined="NaN without a fit, or if no maximum rises above it",
    min_samples=_samples_for_fit,
)
def alpha_peak_frequency(
    welch: Density,
    background: tuple[np.ndarray, np.ndarray],
    segment: float = SEGMENT,
    span: Edges = SPAN,
    max_peaks: int = MAX_PEAKS,
    search: Edges = (7.0, 13.0),
) -> np.ndarray:
    inside = welch.bins(*search, closed=True)
    bins = slice(max(inside.start - 1, 1), inside.stop + 1)
    hertz, (offset, slope) = welch.hertz[bins], background
    if len(hertz) < 3:
        return np.full(len(offset), np.nan)
    above = np.log10(welch.values[:, bins]) - offset[:, None] - slope[:, None] * np.log10(hertz)
    before, here, after = above[:, :-2], above[:, 1:-1], above[:, 2:]
    heights = np.where((here > before) & (here >= after), here, 0)
    places = hertz[1:-1] + welch.hertz[1] * (before - after) / (2 * (before - 2 * here + after))
    top = np.arange(len(above)), heights.argmax(axis=1)
    return np.where(heights[top] > 0, places[top], np.nan)
