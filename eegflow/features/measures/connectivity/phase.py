"""Coupling of phases, from the cross-spectra of a window's segments."""

import math
from functools import partial

import numpy as np

from eegflow.features.framework.declaration import feature
from eegflow.features.framework.pairs import count_pairs
from eegflow.features.framework.series import Series
from eegflow.features.framework.step import shared
from eegflow.features.kernels.connectivity import pairs
from eegflow.features.kernels.connectivity.spectra import segment_coefficients
from eegflow.features.kernels.fourier import plan
from eegflow.features.measures.connectivity.electrodes import shared_electrodes

SEGMENT = 1.0  # seconds: 19 segments in 10 s, at which unrelated channels come to about 0.2


def three_segments(segment: float) -> int:
    if segment is None or not 0 < segment <= 10**6:
        raise ValueError(f"segment must be a number of seconds above 0, not {segment!r}")
    return 8


def _segments(raw: Series, segment: float) -> tuple[int, int, int]:
    """Their length, the hop from one to the next, and their number."""
    n = raw.lanes.shape[1]
    length = max(min(round(segment * raw.sfreq), n // 2), 4)
    return length, length // 2, (n - length) // (length // 2) + 1


@shared
def segment_spectra(series: Series, segment: float = SEGMENT) -> np.ndarray:
    """Lanes of (bin, segment, 2), without the bins at 0 Hz and at the Nyquist frequency, which have no phase."""
    length, hop, count = _segments(series, segment)
    spectra = series.new_lanes((length - 1) // 2 * count * 2)
    taper, scratch = np.hanning(length), series.scratch(4 * length)
    segment_coefficients(series.lanes, taper, hop, count, 1, *plan(length), scratch, spectra)
    return spectra


@shared
def phase_measures(series: Series, segment: float = SEGMENT) -> np.ndarray:
    """(measure, window and pair), over the bins with low ≤ f < high."""
    raw, n_channels = series.raw, len(series.channels)
    length, _, count = _segments(raw, segment)
    edges = (math.ceil(min(edge / raw.sfreq, 1) * length - 1e-9) for edge in series.band.edges(raw.sfreq))
    start, stop = (min(max(edge - 1, 0), (length - 1) // 2) for edge in edges)
    results = np.full((pairs.N_PHASE_MEASURES, series.n_rows // n_channels * count_pairs(n_channels)), np.nan)
    if start < stop:
        spectra = raw.get(segment_spectra, segment=segment)
        with series.arena.briefly():
            normalised = series.new_lanes((stop - start) * count * 4)
            pairs.normalise_coefficients(spectra, start, count, normalised)
            pairs.phase_coupling(normalised, count, series.n_rows, n_channels, results)
    return results


phase_measure = partial(
    feature,
    family="connectivity",
    undefined="NaN if a channel is flat, or the rhythm holds no bin of a segment",
    across="pairs",
    note=shared_electrodes,
    bands=["rhythms"],
    min_samples=three_segments,
    vectorized=True,
)


@phase_measure(
    formula="mean of |C| over the rhythm's bins; C = ΣS / √(Σ|X|²·Σ|Y|²) and S = X·Y*, summed over half-overlapping "
    "Hann segments of `segment` s, at most half the window"
)
def coherence(series: Series, segment: float = SEGMENT) -> np.ndarray:
    return series.get(phase_measures, segment=segment)[pairs.COHERENCE]


@phase_measure(formula="|mean of Im C over the bins|")
def imaginary_coherence(series: Series, segment: float = SEGMENT) -> np.ndarray:
    return series.get(phase_measures, segment=segment)[pairs.IMAGINARY_COHERENCE]


@phase_measure(formula="mean over the bins of |mean of S/|S| over the segments|")
def plv(series: Series, segment: float = SEGMENT) -> np.ndarray:
    return series.get(phase_measures, segment=segment)[pairs.PLV]


@phase_measure(formula="mean over the bins of |Σ Im S| / Σ |Im S|; 0 if one channel is a multiple of the other")
def wpli(series: Series, segment: float = SEGMENT) -> np.ndarray:
    return series.get(phase_measures, segment=segment)[pairs.WPLI]
