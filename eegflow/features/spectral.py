"""How the spectrum is spread over the rhythms."""

import numpy as np

from eegflow.features.bands import fourier_bins
from eegflow.features.declaration import feature
from eegflow.features.series import Series
from eegflow.features.spectra import spectrum


def _intensity(raw: Series, low: float, high: float) -> np.ndarray:
    return raw.get(spectrum)[:, fourier_bins(low, high, raw.x.shape[1], raw.sfreq)].sum(axis=1)


@feature(
    family="spectral",
    type="psi_rir",
    unit="µV",
    formula="Σ |X[k]| over the rhythm's bins ⌊N·low/fs⌋ ≤ k < ⌊N·high/fs⌋ of the window's Fourier transform X",
    undefined="NaN if the rhythm has no bin below the Nyquist frequency",
    bands=["rhythms"],
    min_samples=2,
    vectorized=True,
)
def psi(series: Series) -> np.ndarray:
    return _intensity(series.raw, *series.band.edges(series.raw.sfreq))


@feature(
    family="spectral",
    type="psi_rir",
    formula="the rhythm's PSI / the PSI from `low` to `high` Hz",
    undefined="NaN where PSI is, and on a flat window",
    bands=["rhythms"],
    min_samples=2,
    vectorized=True,
)
def rir(series: Series, low: float = 0.5, high: float = 60.0) -> np.ndarray:
    return psi(series) / _intensity(series.raw, low, high)
