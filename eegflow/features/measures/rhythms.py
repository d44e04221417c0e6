"""How the spectrum is spread over the rhythms."""

import numpy as np

from eegflow.features.framework.bands import fourier_bins
from eegflow.features.framework.declaration import feature
from eegflow.features.framework.series import Series
from eegflow.features.framework.step import shared
from eegflow.features.kernels.fourier import plan, power_spectrum, sum_of_roots
from eegflow.features.kernels.moments import MEAN
from eegflow.features.measures.moments import moments

# The kernel's time grows with the length's largest prime factor. Above this one, NumPy's method is quicker.
LARGEST_RADIX = 300


@shared
def centred_power(series: Series) -> np.ndarray:
    """|X[k]|² of the band less its mean, in lanes."""
    n, means = series.lanes.shape[1], series.get(moments)[MEAN]
    steps = plan(n)
    if steps.radices.max(initial=0) > LARGEST_RADIX:
        return series.to_lanes(np.abs(np.fft.rfft(series.x - means[:, None])) ** 2)
    powers = series.new_lanes(n // 2 + 1)
    power_spectrum(series.lanes, series.padded(means), *steps, series.scratch(4 * n), powers)
    return powers


@shared
def intensity(series: Series, low: float = 0.0, high: float = 0.0) -> np.ndarray:
    n = series.lanes.shape[1]
    bins = fourier_bins(low, high, n, series.sfreq)
    total = series.run(sum_of_roots, 1, series.get(centred_power), bins.start, bins.stop)[0]
    return total + n * np.abs(series.get(moments)[MEAN]) if bins.start == 0 < bins.stop else total


@feature(
    family="spectral",
    type="psi_rir",
    unit="µV·samples",
    formula="Σ |X[k]| over the rhythm's bins ⌊N·low/fs⌋ ≤ k < ⌊N·high/fs⌋ of the window's Fourier transform X",
    undefined="NaN if the rhythm has no bin below the Nyquist frequency",
    bands=["rhythms"],
    min_samples=2,
    vectorized=True,
)
def psi(series: Series) -> np.ndarray:
    low, high = series.band.edges(series.raw.sfreq)
    return series.raw.get(intensity, low=low, high=high)


def _two_samples(low: float, high: float) -> int:
    if None in (low, high) or not 0 <= low < high:
        raise ValueError(f"it needs 0 <= low < high, not {low} and {high}")
    return 2


@feature(
    family="spectral",
    type="psi_rir",
    formula="the rhythm's PSI / the PSI from `low` to `high` Hz",
    undefined="NaN where PSI is, and on a flat window",
    bands=["rhythms"],
    min_samples=_two_samples,
    vectorized=True,
)
def rir(series: Series, low: float = 0.5, high: float = 60.0) -> np.ndarray:
    return psi(series) / series.raw.get(intensity, low=low, high=high)
