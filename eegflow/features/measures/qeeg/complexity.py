"""Lempel-Ziv complexity, and multiscale, fuzzy and dispersion entropy."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import entr, ndtri

from eegflow.features.framework.declaration import check_whole, feature
from eegflow.features.framework.series import Band, Series
from eegflow.features.framework.step import shared
from eegflow.features.kernels.moments import MEAN, VARIANCE
from eegflow.features.kernels.qeeg import fuzzy
from eegflow.features.kernels.qeeg.segments import coarse_grain
from eegflow.features.kernels.qeeg.symbols import count_class_patterns, count_phrases
from eegflow.features.kernels.simd import LANES
from eegflow.features.measures.entropy import template_entropy
from eegflow.features.measures.moments import ON_FLAT, moments
from eegflow.features.measures.qeeg.power import check_positive

LARGEST_EXPONENT = 650  # e to this power, summed over a window, still fits a float
MOST_PATTERNS = 10**5

entropy = partial(feature, family="entropy", vectorized=True)


@shared
def median(x: np.ndarray) -> np.ndarray:
    half = x.shape[1] // 2
    parted = np.partition(x, half)
    return parted[:, half].copy() if x.shape[1] % 2 else (parted[:, :half].max(axis=1) + parted[:, half]) / 2


def _sample_deviation(series: Series) -> np.ndarray:
    """With N − 1, as the papers of these entropies have it. NaN on a flat band."""
    n, variance = series.lanes.shape[1], series.get(moments)[VARIANCE]
    return np.where((variance > 0) & (variance < np.inf), np.sqrt(variance * n / (n - 1)), np.nan)


@entropy(formula="c log₂ N / N; c counts the phrases in Lempel and Ziv's 1976 parsing of x > median(x)", min_samples=2)
def lempel_ziv(series: Series, x: np.ndarray, median: np.ndarray) -> np.ndarray:
    n, phrases = x.shape[1], np.empty(len(x))
    count_phrases(x, median, *series.arena.scratch((n, np.uint64)), phrases)
    return phrases * math.log2(n) / n


def pattern_counts(series: Series, rows: np.ndarray, edges: np.ndarray, order: int, delay: int) -> np.ndarray:
    """(row, pattern), for samples in the classes that each row's inner edges part."""
    counts = np.empty((len(rows), (edges.shape[1] + 1) ** order), np.int32)
    (scratch,) = series.arena.scratch((2 * rows.shape[1] + 4 * counts.shape[1], np.int32))
    count_class_patterns(rows, np.ascontiguousarray(edges), order, delay, scratch, counts)
    return counts


def _samples_for_patterns(order: int, classes: int, delay: int) -> int:
    check_whole("order", order, 1, 16)
    check_whole("classes", classes, 2)
    check_whole("delay", delay, 1)
    if classes**order > MOST_PATTERNS:
        raise ValueError(f"{classes} classes to the order {order} are more than {MOST_PATTERNS} patterns")
    return (order - 1) * delay + 2


@entropy(
    formula="−Σ p ln p / ln(classes^order) over the patterns of `order` samples, in classes that are equally likely "
    "under a normal distribution",
    undefined=ON_FLAT,
    min_samples=_samples_for_patterns,
)
def dispersion_entropy(series: Series, x: np.ndarray, order: int = 3, classes: int = 6, delay: int = 1) -> np.ndarray:
    deviations = _sample_deviation(series)
    edges = series.get(moments)[MEAN, :, None] + deviations[:, None] * ndtri(np.arange(1, classes) / classes)
    shares = pattern_counts(series, x, edges, order, delay) / (x.shape[1] - (order - 1) * delay)
    return np.where(deviations > 0, entr(shares).sum(axis=1) / math.log(classes**order), np.nan)


def _samples_for_fuzzy(tolerance: float) -> int:
    check_positive("tolerance", tolerance)
    return 4


@entropy(
    unit="nat",
    formula="−ln(A/B); B and A sum exp(−d / (`tolerance`·SD)) over the pairs of templates of 2 and 3 samples, each "
    "less its mean, where d is their largest difference",
    undefined=ON_FLAT,
    min_samples=_samples_for_fuzzy,
)
def fuzzy_entropy(series: Series, x: np.ndarray, tolerance: float = 0.2) -> np.ndarray:
    n = x.shape[1] - 2
    index_bits, sums = n.bit_length(), np.full((2, len(x)), np.nan)
    keys, weights, ranks = np.empty((4, n), np.int64), np.empty((4, n)), np.empty(n, np.int64)
    tree = np.empty(fuzzy.tree_size(n) * LANES)
    for row, radius in enumerate(tolerance * _sample_deviation(series)):
        steps = (x[row, 1:] - x[row, :-1]) / radius
        if (largest := np.abs(steps).max()) < LARGEST_EXPONENT:
            fuzzy.make_keys(steps, 2.0 ** (61 - index_bits) / max(largest, 1.0), index_bits, keys, weights)
            keys.sort()
            sums[:, row] = fuzzy.sum_similarities(keys, index_bits, np.exp(weights, weights), fuzzy.LATER, ranks, tree)
        elif largest < np.inf:
            sums[:, row] = _similarities_pair_by_pair(steps)
    return np.log(sums[0] / sums[1])


def _similarities_pair_by_pair(steps: np.ndarray) -> tuple[float, float]:
    twos = threes = 0.0
    for lag in range(1, len(steps) - 1):
        gaps = steps[lag:] - steps[:-lag]
        first, second = gaps[:-1], gaps[1:]
        twos += np.exp(-np.abs(first) / 2).sum()
        threes += np.exp(-np.abs([2 * first + second, first - second, first + 2 * second]).max(axis=0) / 3).sum()
    return twos, threes


@dataclass(frozen=True)
class _Coarse(Band):
    """The means of `scale` samples at a time."""

    scale: int

    def samples(self, raw: Series) -> np.ndarray:
        return raw.to_rows(self.lanes(raw))

    def lanes(self, raw: Series) -> np.ndarray:
        coarse = raw.new_lanes(raw.lanes.shape[1] // self.scale)
        coarse_grain(raw.lanes, self.scale, coarse)
        return coarse


@shared
def entropy_at_scale(series: Series, scale: int = 1, order: int = 2, tolerance: float = 0.15) -> np.ndarray:
    coarse = Series(_Coarse("coarse", scale), series.sfreq / scale, series.rows, series.arena, series)
    return template_entropy(coarse, order, tolerance * np.nan_to_num(_sample_deviation(series)))


def _samples_for_scales(scales: Any, order: int, tolerance: float) -> int:
    if not (isinstance(scales, tuple) and scales):
        raise ValueError(f"scales must be a list of whole numbers, not {scales!r}")
    for scale in scales:
        check_whole("a scale", scale, 1)
    check_whole("order", order, 1, 32)
    check_positive("tolerance", tolerance)
    return max(scales) * (order + 2)


@entropy(
    unit="nat",
    formula="the mean over `scales` of the `sample_entropy` of the means of so many samples, always within "
    "`tolerance`·SD of x itself",
    undefined="NaN if no templates match at some scale, as on a flat band",
    min_samples=_samples_for_scales,
)
def multiscale_entropy(
    series: Series, scales: tuple[int, ...] = tuple(range(1, 11)), order: int = 2, tolerance: float = 0.15
) -> np.ndarray:
    entropies = (series.get(entropy_at_scale, scale=scale, order=order, tolerance=tolerance) for scale in scales)
    return sum(entropies, np.zeros(series.n_rows)) / len(scales)
