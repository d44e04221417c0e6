"""How predictable the samples are: from those before them, or from their histogram."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import entr

from eegflow.features.amplitude import standard_deviation
from eegflow.features.declaration import feature
from eegflow.features.kernels.approximate_entropy import approximate_entropies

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
