"""Correlations of signals and of their envelopes."""

from functools import lru_cache, partial

import numpy as np

from eegflow.features.framework.bands import fourier_bins
from eegflow.features.framework.declaration import feature
from eegflow.features.framework.fourier import fourier
from eegflow.features.framework.pairs import count_pairs
from eegflow.features.framework.series import Series
from eegflow.features.framework.step import shared
from eegflow.features.kernels.connectivity.pairs import inner_products, orthogonal_correlations, standardise
from eegflow.features.kernels.connectivity.spectra import analytic_signals, segment_coefficients
from eegflow.features.kernels.fourier import plan
from eegflow.features.measures.connectivity.electrodes import shared_electrodes
from eegflow.features.measures.rhythms import LARGEST_RADIX

# An envelope that varies by less than this share of its mean is a constant and rounding.
CONSTANT_ENVELOPE = 1e-9

of_pairs = partial(feature, family="connectivity", across="pairs", note=shared_electrodes, vectorized=True)


def _for_each_pair(series: Series) -> np.ndarray:
    return np.full(series.n_rows // len(series.channels) * count_pairs(len(series.channels)), np.nan)


@of_pairs(formula="Pearson's r of the two signals", undefined="NaN if a channel is flat", min_samples=2)
def correlation(series: Series) -> np.ndarray:
    lanes, results = series.lanes, _for_each_pair(series)
    with series.arena.briefly():
        standardised = series.new_lanes(lanes.shape[1])
        standardise(lanes, 0.0, standardised)
        inner_products(standardised, series.n_rows, len(series.channels), results)
    return results


def _is_awkward(n: int) -> bool:
    return bool(plan(n).radices.max(initial=0) > LARGEST_RADIX)


@shared
def analytic_spectrum(series: Series) -> np.ndarray:
    """Lanes of (bin, 2): the one-sided transform of the window less its mean, with half its Nyquist bin."""
    lanes, n = series.lanes, series.lanes.shape[1]
    if _is_awkward(n):
        coefficients = series.to_lanes(np.ascontiguousarray(series.get(fourier)).view(np.float64))
    else:
        coefficients = series.new_lanes(2 * (n // 2 + 1))
        segment_coefficients(lanes, np.ones(n), n, 1, 0, *plan(n), series.scratch(4 * n), coefficients)
    coefficients[:, :2] = 0
    if n % 2 == 0:
        coefficients[:, -2:] /= 2
    return coefficients


@lru_cache(maxsize=256)
def _least_divisor(n: int, least: int) -> int:
    return next(size for size in range(least, n + 1) if n % size == 0)


def _analytic(raw: Series, coefficients: np.ndarray, bins: slice, with_signals: bool) -> tuple[np.ndarray, np.ndarray]:
    """Lanes of the envelopes, and of the analytic signals as (sample, 2) if they are wanted."""
    n = raw.lanes.shape[1]
    if _is_awkward(n):
        rows = np.ascontiguousarray(raw.to_rows(coefficients)).view(np.complex128)
        signals = np.fft.ifft(rows[:, bins], n)
        return raw.to_lanes(np.abs(signals)), raw.to_lanes(signals.view(np.float64))
    size = _least_divisor(n, bins.stop - bins.start)
    envelopes, signals = raw.new_lanes(n), raw.new_lanes(2 * n * with_signals)
    steps, scratch = plan(2 * size)[:2], raw.scratch(4 * size)
    analytic_signals(coefficients, bins.start, bins.stop, plan(n).roots, *steps, scratch, envelopes, signals)
    return envelopes, signals


def _three_samples(orthogonal: bool) -> int:
    if not isinstance(orthogonal, bool):
        raise ValueError(f"orthogonal must be true or false, not {orthogonal!r}")
    return 3


@of_pairs(
    formula="Pearson's r of the rhythm's Hilbert envelopes; with `orthogonal`, the mean |r| between each envelope and "
    "that of the other channel's part out of phase with it (Hipp et al. 2012)",
    undefined="NaN if an envelope is constant, as that of a flat channel",
    bands=["rhythms"],
    min_samples=_three_samples,
)
def envelope_correlation(series: Series, orthogonal: bool = False) -> np.ndarray:
    raw, shape, results = series.raw, (series.n_rows, len(series.channels)), _for_each_pair(series)
    coefficients = raw.get(analytic_spectrum)
    bins = fourier_bins(*series.band.edges(raw.sfreq), raw.lanes.shape[1], raw.sfreq)
    if bins.start >= bins.stop:
        return results
    with series.arena.briefly():
        envelopes, signals = _analytic(raw, coefficients, bins, orthogonal)
        inverses = np.divide(1, envelopes, out=np.zeros_like(envelopes), where=envelopes > 0) if orthogonal else None
        standardise(envelopes, CONSTANT_ENVELOPE, envelopes)
        if orthogonal:
            orthogonal_correlations(signals, inverses, envelopes, *shape, results)
        else:
            inner_products(envelopes, *shape, results)
    return results
