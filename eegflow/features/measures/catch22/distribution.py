"""Histograms of z, of its pairs of samples and of its steps, and the timing of its extremes."""

from functools import lru_cache

import numpy as np
from scipy.special import entr, i0

from eegflow.features.framework.series import Series
from eegflow.features.framework.step import shared
from eegflow.features.kernels.catch22 import distribution as kernels
from eegflow.features.kernels.catch22.autocorrelation import decimate
from eegflow.features.kernels.moments import HIGHEST, LOWEST
from eegflow.features.kernels.simd import LANES
from eegflow.features.measures.catch22 import autocorrelation  # noqa: F401  (declares the shared step `memory`)
from eegflow.features.measures.catch22.scores import canonical
from eegflow.features.measures.moments import moments
from eegflow.features.measures.qeeg.complexity import pattern_counts

SHIFT = 1e-6  # of a bin, downwards: rounding then never decides the bin of a whole number that lies on an edge
FEWEST_LEFT = 50  # samples after decimation


@shared
def score_range(series: Series, scaling: np.ndarray) -> np.ndarray:
    """The lowest and the highest z, as (2, row, 1)."""
    return ((series.get(moments)[[LOWEST, HIGHEST]] - scaling[0]) / scaling[1])[..., None]


def _edges(score_range: np.ndarray, n_bins: int) -> np.ndarray:
    places = np.arange(n_bins + 1) - SHIFT
    places[-1] = n_bins + SHIFT
    return score_range[0] + (score_range[1] - score_range[0]) / n_bins * places


def _mode(series: Series, scores: np.ndarray, edges: np.ndarray) -> np.ndarray:
    counts = pattern_counts(series, scores, edges[:, 1:-1], 1, 1)
    fullest = counts == counts.max(axis=1, keepdims=True)
    return (fullest * (edges[:, :-1] + edges[:, 1:]) / 2).sum(axis=1) / fullest.sum(axis=1)


@canonical("the centre of the fullest of 5 equal bins of z, the standard scores of x")
def mode_5(series: Series, scores: np.ndarray, score_range: np.ndarray) -> np.ndarray:
    return _mode(series, scores, _edges(score_range, 5))


@canonical("the centre of the fullest of 10 equal bins of z")
def mode_10(series: Series, scores: np.ndarray, score_range: np.ndarray) -> np.ndarray:
    return _mode(series, scores, _edges(score_range, 10))


def _timing(series: Series, scores: np.ndarray, sign: float) -> np.ndarray:
    n, times = scores.shape[1], np.empty(len(scores))
    kernels.time_outliers(scores, sign, *series.arena.scratch((kernels.timing_scratch_size(n), np.int32)), times)
    return (times + 1) / (n / 2) - 1


@canonical(
    "the median, over t = 0, 0.01, …, of the median time of the samples with z ≥ t, from −1 (start) to 1 (end)",
)
def outlier_timing_pos(series: Series, scores: np.ndarray) -> np.ndarray:
    return _timing(series, scores, 1.0)


@canonical("`outlier_timing_pos` of −z")
def outlier_timing_neg(series: Series, scores: np.ndarray) -> np.ndarray:
    return _timing(series, scores, -1.0)


def _entropy(counts: np.ndarray, free_cells: int = 1) -> np.ndarray:
    """With Miller and Madow's correction for the size of the sample, which grows with each further cell in use."""
    counts = counts.reshape(len(counts), -1)
    total, further = counts.sum(axis=1), np.maximum(np.count_nonzero(counts, axis=1) - free_cells, 0)
    return entr(counts / total[:, None]).sum(axis=1) + further / (2 * total)


@canonical(
    "the mutual information of z[i] and z[i + 2] in 5 equal bins, with Miller and Madow's correction",
    "entropy",
    unit="nat",
)
def ami2(series: Series, scores: np.ndarray, score_range: np.ndarray) -> np.ndarray:
    counts = pattern_counts(series, scores, _edges(score_range, 5)[:, 1:-1], 2, 2).reshape(-1, 5, 5)
    return _entropy(counts.sum(axis=1)) + _entropy(counts.sum(axis=2)) - _entropy(counts)


def _quantiles(ascending: np.ndarray, lengths: np.ndarray, shares: list[float]) -> np.ndarray:
    """(row, share) of each row's first values, where the k-th of n stands for the share (k − ½) / n."""
    places = np.clip(lengths[:, None] * np.array(shares) - 0.5, 0, lengths[:, None] - 1)
    rows = np.arange(len(ascending))[:, None]
    low, high = ascending[rows, places.astype(int)], ascending[rows, np.ceil(places).astype(int)]
    return low + (high - low) * (places % 1)


def _transitions(series: Series, rows: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """(row, from, to): the steps between the terciles. Infinity pads the rows, and falls in a class of its own."""
    ascending = series.arena.scratch((rows.size, np.float64))[0].reshape(rows.shape)
    ascending[:] = rows
    ascending.sort()
    edges = np.full((len(rows), 3), np.inf)
    edges[:, :2] = np.nextafter(_quantiles(ascending, lengths, [1 / 3, 2 / 3]), np.inf)
    return pattern_counts(series, rows, edges, 2, 1).reshape(-1, 4, 4)[:, :3, :3]


@canonical("−Σ p ln p over the pairs of successive terciles, with Miller and Madow's correction", "entropy", unit="nat")
def entropy_pairs(series: Series, scores: np.ndarray) -> np.ndarray:
    return _entropy(_transitions(series, scores, np.full(len(scores), scores.shape[1])), free_cells=5)


@lru_cache(maxsize=512)
def _low_pass(factor: int) -> np.ndarray:
    """The usual filter before decimation, in any scale, followed by a vector of zeros."""
    t = np.arange(-10 * factor, 10 * factor + 1) / factor
    return np.pad(np.sinc(t) * i0(5 * np.sqrt(1 - (t / 10) ** 2)) * (factor > 1 or t == 0), (0, LANES))


@canonical(
    "the sum of the columns' variances in the matrix of steps between terciles, after decimating z by τ, the first "
    "lag with r < 0, at most N/50"
)
def transition_variance(series: Series, scores: np.ndarray, memory: np.ndarray) -> np.ndarray:
    n = scores.shape[1]
    memory = np.minimum(memory, max(n // FEWEST_LEFT, 1))
    factors, which = np.unique(memory, return_inverse=True)
    filters, lengths = list(map(_low_pass, factors.tolist())), -(-n // memory)
    starts, decimated = np.cumsum([0, *map(len, filters)])[which], series.arena.empty((len(scores), lengths.max()))
    decimated[:] = np.inf
    decimate(scores, memory, np.concatenate(filters), starts, series.scratch(n // LANES + 2), decimated)
    counts = _transitions(series, decimated, lengths)
    spreads = (3 * (counts.astype(np.int64) ** 2).sum(axis=1) - counts.sum(axis=1) ** 2).sum(axis=1)
    return spreads / (6 * (lengths - 1) ** 2)


@canonical(
    "the mean gap between the histogram of the steps of (z[i], z[i + τ]) and an exponential density; here τ is at "
    "most N/10",
    undefined="NaN if all steps are equal, as on a flat band",
)
def embedding_dist(series: Series, scores: np.ndarray, memory: np.ndarray) -> np.ndarray:
    n, lags = scores.shape[1], np.minimum(memory, scores.shape[1] // 10)
    distances, lengths = series.arena.scratch((scores.size, np.float64))[0].reshape(scores.shape), n - lags - 1
    kernels.embed_steps(scores, lags, distances)
    distances.sort()
    lowest, lower, upper, highest = _quantiles(distances, lengths, [0, 0.25, 0.75, 1]).T
    freedman_diaconis = np.where(upper > lower, (highest - lowest) / (2 * (upper - lower) / np.cbrt(lengths)), 0)
    wanted = np.maximum(freedman_diaconis, np.log2(lengths) + 1)  # or Sturges's rule
    n_bins, gaps = np.fmin(np.ceil(wanted), lengths).astype(np.int64), np.empty(len(scores))
    kernels.compare_with_exponential(distances, lengths, n_bins, SHIFT, gaps)
    return np.where(highest - lowest > 1e-10 * highest, gaps, np.nan)
