"""Entropies, and Fisher information."""

import math
from collections.abc import Callable
from functools import partial, reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import entr

from eegflow.features.framework.declaration import check_whole, feature
from eegflow.features.framework.series import Series
from eegflow.features.framework.step import shared
from eegflow.features.kernels.approximate_entropy import approximate_entropies
from eegflow.features.kernels.embedding import relative_singular_values
from eegflow.features.kernels.fourier import entropy_of_weights
from eegflow.features.kernels.moments import HIGHEST, LOWEST, VARIANCE
from eegflow.features.kernels.ordinal import count_patterns, count_triples
from eegflow.features.kernels.templates import count_matches
from eegflow.features.measures.amplitude import standard_deviation
from eegflow.features.measures.moments import ON_FLAT, moments
from eegflow.features.measures.rhythms import centred_power

# How far rounding moves an eigenvalue of the Gram matrix, as a share of its trace.
GRAM_ERROR = 4e-15
# The share of their sum by which the singular values after the first may be off. Entropy is then within 1e-5.
SINGULAR_TOLERANCE = 4e-7


def _entropy(series: Series, weights: np.ndarray, start: int = 0, last_counts: float = 1.0) -> np.ndarray:
    return series.run(entropy_of_weights, 1, weights, start, last_counts)[0]


@shared
def singular_values(series: Series, order: int = 10, delay: int = 2) -> np.ndarray:
    """(order, row): those of the delay embedding, largest first, in any scale. NaN on a flat band."""
    values = series.run(relative_singular_values, order, series.lanes, delay, series.scratch(2 * order * (order + 3)))
    # The Gram matrix squares the condition number. Where that costs too many digits, take the slow way.
    error = (order - 1) * GRAM_ERROR / (values[-1] + math.sqrt(GRAM_ERROR))
    measured = series.get(moments)
    flat = measured[LOWEST] == measured[HIGHEST]
    for row in (~((error < SINGULAR_TOLERANCE * values[1]) | flat)).nonzero()[0]:
        embedded = sliding_window_view(series.x[row], (order - 1) * delay + 1)[:, ::delay]
        values[:, row] = np.linalg.svd(embedded / (np.abs(embedded).max() or 1), compute_uv=False)
    np.copyto(values, np.nan, where=flat)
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
    terms = (singular_values[1:] - singular_values[:-1]) ** 2 / np.maximum(singular_values[:-1], 1e-300)
    return reduce(np.add, terms) / reduce(np.add, singular_values)  # `sum` adds a lone row in another order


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
    return template_entropy(series, order, tolerance * np.sqrt(series.get(moments)[VARIANCE]))


def template_entropy(series: Series, order: int, radii: np.ndarray) -> np.ndarray:
    """Sample entropy with a given tolerance for each row, in µV."""
    extremes = np.ascontiguousarray(series.padded(series.get(moments)[LOWEST : HIGHEST + 1]))
    counts = count_matches(series.lanes, extremes, np.ascontiguousarray(radii), order, series.arena.scratch)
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


entropy = partial(feature, family="entropy", vectorized=True)

HIGHEST_ORDER = 32


def _samples_for_templates(order: int, tolerance: float) -> int:
    if not (isinstance(order, int) and 1 <= order <= HIGHEST_ORDER and tolerance >= 0):
        raise ValueError(f"the order must be a whole number from 1 to {HIGHEST_ORDER}, and the tolerance at least 0")
    return order + 1


def _samples_for_histogram(resolution: float) -> int:
    if not resolution > 0:
        raise ValueError("the resolution must be above 0")
    return 1


@entropy(
    unit="nat",
    formula="Φ(order) − Φ(order + 1), where Φ(m) is the mean log share of the templates of m samples that lie within "
    "tolerance · std(x) of each one, itself included",
    min_samples=_samples_for_templates,
)
def approximate_entropy(x: np.ndarray, centred: np.ndarray, order: int = 2, tolerance: float = 0.2) -> np.ndarray:
    radii = tolerance * standard_deviation(centred)
    return approximate_entropies(np.require(x, requirements="W"), np.argsort(x).astype(np.uint32), radii, order)


@entropy(
    unit="bit",
    formula="−Σ p log₂ p over the shares p of the distinct values, after rounding to `resolution` µV",
    min_samples=_samples_for_histogram,
)
def shannon_entropy(ascending: np.ndarray, resolution: float = 1.0) -> np.ndarray:
    return _sum_over_values(entr, ascending, resolution) / np.log(2)


@entropy(
    unit="bit",
    formula="−Σ p² log₂ p² over the samples, p being the share that have the same value after rounding to "
    "`resolution` µV",
    min_samples=_samples_for_histogram,
)
def squared_share_entropy(ascending: np.ndarray, resolution: float = 1.0) -> np.ndarray:
    return _sum_over_values(lambda p: p * entr(p * p), ascending, resolution) * ascending.shape[1] / np.log(2)


def _sum_over_values(term: Callable[[np.ndarray], np.ndarray], ascending: np.ndarray, resolution: float) -> np.ndarray:
    """For each row, the sum of `term` of each distinct value's share."""
    levels = np.floor(ascending / resolution + 0.5)
    is_new = np.ones(levels.shape, bool)
    is_new[:, 1:] = levels[:, 1:] != levels[:, :-1]
    starts, n = np.flatnonzero(is_new), levels.shape[1]
    return np.bincount(starts // n, term(np.diff(starts, append=levels.size) / n))
