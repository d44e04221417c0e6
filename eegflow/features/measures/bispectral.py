"""Features of the window's bispectrum, B(f1, f2) = X(f1) X(f2) X*(f1 + f2). The mean, X(0), takes no part."""

from functools import partial

import numpy as np

from eegflow.features.framework import fourier  # noqa: F401  (declares the shared step `spectrum`)
from eegflow.features.framework.declaration import feature
from eegflow.features.framework.step import shared
from eegflow.features.kernels.bispectrum import triple_sums

TRIANGLE = "over 1 ≤ f2 ≤ f1, f1 + f2 ≤ N/2"

entropy = partial(feature, family="entropy", unit="nat", undefined="NaN on a flat band", min_samples=4, vectorized=True)


def _relative(spectrum: np.ndarray) -> np.ndarray:
    """Magnitudes of at most 1, whose sixth powers cannot overflow."""
    magnitudes = spectrum / np.maximum(spectrum[:, 1:].max(axis=1, keepdims=True), np.finfo(float).tiny)
    magnitudes[:, 0] = 0
    return magnitudes


def _sums(weights: np.ndarray, highest: int, diagonal: float = 1.0) -> np.ndarray:
    weights = np.ascontiguousarray(weights)
    logs = np.log(weights, out=np.zeros_like(weights), where=weights > 0)
    return np.column_stack(triple_sums(weights, logs, highest, diagonal))


def _entropy(sums: np.ndarray) -> np.ndarray:
    return np.log(sums[:, 0]) - sums[:, 1] / sums[:, 0]


@shared
def bispectral_sums(spectrum: np.ndarray) -> np.ndarray:
    return _sums(_relative(spectrum), spectrum.shape[1] - 1)


@entropy(formula=f"−Σ p log p for p = |B| / Σ |B|, {TRIANGLE}; B(f1, f2) = X(f1) X(f2) X*(f1 + f2)")
def bispectral_entropy(bispectral_sums: np.ndarray) -> np.ndarray:
    return _entropy(bispectral_sums)


@entropy(formula=f"−Σ p log p for p = |B|² / Σ |B|², {TRIANGLE}")
def bispectral_squared_entropy(spectrum: np.ndarray) -> np.ndarray:
    return _entropy(_sums(_relative(spectrum) ** 2, spectrum.shape[1] - 1))


@feature(family="spectral", unit="µV³·samples³", formula=f"mean(|B|) {TRIANGLE}", min_samples=4, vectorized=True)
def bispectral_magnitude(spectrum: np.ndarray, bispectral_sums: np.ndarray) -> np.ndarray:
    highest = spectrum.shape[1] - 1
    return bispectral_sums[:, 0] / (highest**2 // 4) * spectrum[:, 1:].max(axis=1) ** 3


@entropy(formula="−Σ p log p for p = |B|² / Σ |B|², over 1 ≤ f1, f2 ≤ N/2")
def phase_entropy(x: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    n, highest = x.shape[1], spectrum.shape[1] - 1
    bins = np.arange(2 * highest + 1)
    two_sided = (_relative(spectrum) ** 2)[:, np.minimum(bins, n - bins)]
    # The square is two mirrored triangles that share the diagonal, and each holds half of the probability.
    return _entropy(_sums(two_sided, highest, diagonal=0.5)) + np.log(2)
