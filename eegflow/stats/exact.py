"""Exact two-sided p-values of rank sums, for samples so small that the normal curve would mislead."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

# Where SciPy's tests turn exact by default.
MOST_IN_THE_SMALLER_GROUP = 8
MOST_PAIRS = 50
MOST_PAIRS_WITH_TIES = 13

MOST_STEPS = 256  # between the lowest rank and the highest, which holds those of 128 people as they are
MOST_DRAWN = 40  # of the values outside the largest tie


def mann_whitney_p(u: float, n_first: int, n_second: int) -> float:
    """For values without ties."""
    return _two_sided(_u_cumulative(*sorted((n_first, n_second))), round(u))


def tied_mann_whitney_p(ranks: np.ndarray, is_drawn: np.ndarray) -> float:
    """From every way to draw as many ranks. It is quick if few are drawn, or few lie outside the largest tie.

    The ranks of many people are rounded to `MOST_STEPS` steps, and the test is exact for those.
    """
    steps = np.rint((ranks - ranks.min()) * min(2, MOST_STEPS / np.ptp(ranks))).astype(int)
    steps //= np.gcd.reduce(steps)
    values, sizes = np.unique(steps, return_counts=True)
    largest, n_drawn = sizes.argmax(), int(is_drawn.sum())
    n_outside = len(steps) - sizes[largest]
    most = min(n_drawn, n_outside, MOST_DRAWN)
    ways = np.zeros((most + 1, most * values[-1] + 1))  # to draw so many outside that tie, with such a sum
    ways[0, 0] = 1
    for value, size in zip(np.delete(values, largest).tolist(), np.delete(sizes, largest).tolist(), strict=True):
        before = ways[:most, : (most - 1) * value + 1].copy()
        for taken in range(1, min(size, most) + 1):
            width = (most - taken) * value + 1
            ways[taken:, taken * value :][:, :width] += (
                float(math.comb(size, taken)) * before[: most + 1 - taken, :width]
            )
    outside = np.arange(min(n_drawn, n_outside) + 1)
    log_chances = _log_choose(n_outside, outside) + _log_choose(sizes[largest], n_drawn - outside)
    chances = special.softmax(log_chances)
    ways *= (chances[: most + 1] / ways.sum(1))[:, None]
    excess = np.arange(ways.shape[1]) + (n_drawn - outside[: most + 1, None]) * values[largest] - steps[is_drawn].sum()
    return min(1.0, 2 * float(min(ways[excess <= 0].sum(), ways[excess >= 0].sum()) + chances[most + 1 :].sum()))


def signed_rank_p(signed_ranks: np.ndarray) -> float:
    doubled = np.rint(2 * signed_ranks).astype(int)  # a tie's rank may end in a half
    return _two_sided(_sum_cumulative(tuple(np.sort(np.abs(doubled)).tolist())), int(doubled[doubled > 0].sum()))


def _log_choose(n: int, k: np.ndarray) -> np.ndarray:
    return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(np.maximum(n - k + 1, 0))


def _two_sided(cumulative: np.ndarray, observed: int) -> float:
    return min(1.0, 2 * float(cumulative[min(observed, len(cumulative) - 1 - observed)]))


@lru_cache(maxsize=256)
def _u_cumulative(small: int, large: int) -> np.ndarray:
    """The counts of U are the coefficients of a Gaussian binomial. Python's integers keep them exact."""
    counts = np.array([1] + [0] * (small * large), object)
    for step in range(1, small + 1):
        counts[large + step :] = counts[large + step :] - counts[: -(large + step)]
        for start in range(step):
            counts[start::step] = np.cumsum(counts[start::step])
    return (np.cumsum(counts) / counts.sum()).astype(float)


@lru_cache(maxsize=1024)
def _sum_cumulative(ranks: tuple[int, ...]) -> np.ndarray:
    chances = np.zeros(sum(ranks) + 1)
    chances[0] = 1
    for rank in ranks:
        chances[rank:] = chances[rank:] + chances[:-rank]
        chances /= 2
    return np.cumsum(chances)
