"""Entropies, and Fisher information."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegflow.features.declaration import check_whole, feature, shared
from eegflow.features.kernels.embedding import relative_singular_values
from eegflow.features.kernels.fourier import entropy_of_weights
from eegflow.features.kernels.moments import HIGHEST, LOWEST, VARIANCE
from eegflow.features.kernels.ordinal import count_patterns, count_triples
from eegflow.features.kernels.templates import column_bits, count_matches, scratch_sizes
from eegflow.features.series import Series
from eegflow.features.spectral import centred_power
from eegflow.features.statistical import ON_FLAT, moments

# How far rounding moves an eigenvalue of the Gram matrix, as a share of its trace.
GRAM_ERROR = 4e-15
# The share of their sum by which the singular values after the first may be off. Entropy is then within 1e-5.
SINGULAR_TOLERANCE = 4e-7


def _entropy(series: Series, weights: np.ndarray, start: int = 0, last_counts: float = 1.0) -> np.ndarray:
    return series.run(entropy_of_weights, 1, weights, start, last_counts)[0]


@shared
def singular_values(series: Series, order: int = 10, delay: int = 2) -> np.ndarray:
    """(order, row): those of the delay embedding, largest first, in any scale. NaN on a flat band."""
    values = series.run(relative_singular_values, order, series.lanes, delay, series.scratch(order * (order + 3)))
    # The Gram matrix squares the condition number. Where that costs too many digits, take the slow way.
    error = (order - 1) * GRAM_ERROR / (values[-1] + math.sqrt(GRAM_ERROR))
    flat = series.get(moments)[LOWEST] == series.get(moments)[HIGHEST]
    for row in np.flatnonzero(~(error < SINGULAR_TOLERANCE * values[1]) & ~flat):
        embedded = sliding_window_view(series.x[row], (order - 1) * delay + 1)[:, ::delay]
        values[:, row] = np.linalg.svd(embedded / (np.abs(embedded).max() or 1), compute_uv=False)
    values[:, flat] = np.nan
    return values


def _full_embedding(order: int, delay: int) -> int:
    check_whole("order", order, 2, 256)
    check_whole("delay", delay, 1)
    return (order - 1) * delay + order


@feature(
    family="statistical",
    formula="Σ (p[i+1] − p[i])² / p[i]; p is as in `svd_entropy`, largest first",
    undefined=ON_FLAT,
    min_samples=_full_embedding,
    vectorized=True,
)
def fisher_information(singular_values: np.ndarray, order: int = 10, delay: int = 2) -> np.ndarray:
    terms = np.diff(singular_values, axis=0) ** 2 / np.maximum(singular_values[:-1], 1e-300)
    return terms.cumsum(axis=0)[-1] / singular_values.cumsum(axis=0)[-1]  # `sum` adds a lone row in another order


@feature(
    family="entropy",
    unit="bit",
    formula="−Σ p·log₂ p; p are the delay embedding's singular values, as shares of their sum",
    undefined=ON_FLAT,
    min_samples=_full_embedding,
    vectorized=True,
)
def svd_entropy(series: Series, singular_values: np.ndarray, order: int = 10, delay: int = 2) -> np.ndarray:
    return _entropy(series, series.to_lanes(singular_values.T))


def _two_templates(order: int, tolerance: float) -> int:
    check_whole("order", order, 1, 32)
    if tolerance is None or not tolerance >= 1e-9:
        raise ValueError(f"tolerance must be at least 1e-9, not {tolerance!r}")
    return order + 2


@feature(
    family="entropy",
    unit="nat",
    formula="−ln(A/B); B and A count the pairs of templates of `order` and `order` + 1 samples "
    "that differ by less than `tolerance`·SD everywhere",
    undefined="NaN if A = 0, as on a flat band",
    min_samples=_two_templates,
    vectorized=True,
)
def sample_entropy(series: Series, order: int = 2, tolerance: float = 0.2) -> np.ndarray:
    lanes, measured = series.lanes, series.padded(series.get(moments))
    radii = tolerance * np.sqrt(measured[VARIANCE])
    scratch = series.arena.scratch(*scratch_sizes(lanes.shape[1]))
    counts = np.empty((2, series.n_rows))
    count_matches(lanes, measured[LOWEST], measured[HIGHEST], radii, order, column_bits(order), *scratch, counts)
    return np.log(counts[0] / counts[1])


def _one_pattern(order: int, delay: int) -> int:
    check_whole("order", order, 2, 8)
    check_whole("delay", delay, 1)
    return (order - 1) * delay + 1


@feature(
    family="entropy",
    unit="bit",
    formula="−Σ p·log₂ p over the ordinal patterns of `order` samples; in a tie the earlier sample is the smaller",
    undefined="0 on a flat band",
    min_samples=_one_pattern,
    vectorized=True,
)
def permutation_entropy(series: Series, order: int = 3, delay: int = 1) -> np.ndarray:
    counts = series.new_lanes(math.factorial(order))
    if order == 3:
        count_triples(series.lanes, delay, counts)
    else:
        counts[:] = 0
        count_patterns(series.lanes, order, delay, counts)
    return _entropy(series, counts)


@feature(
    family="entropy",
    unit="bit",
    formula="−Σ p·log₂ p; p is the one-sided periodogram of x − mean(x), as shares of its sum",
    undefined="0 on a flat band",
    min_samples=2,
    vectorized=True,
)
def spectral_entropy(series: Series) -> np.ndarray:
    has_nyquist_bin = series.lanes.shape[1] % 2 == 0  # which has no mirror image, so half the weight of the others
    return _entropy(series, series.get(centred_power), 1, 0.5 if has_nyquist_bin else 1.0)
