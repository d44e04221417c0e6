"""Gradient-boosted trees that start from a linear model. scikit-learn fits them; plain arrays hold and evaluate them.

Trees fitted to a few patients learn those patients and that hospital's amplifiers. A strongly regularised linear model
travels better, so it goes first and the trees correct it, as far as the amount of data lets them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

MOST_DEVIATIONS = 4.0  # no artefact, and no feature that another amplifier shifts, outvotes the rest
DEPTH = 5
RATE = 0.1
LEAF_PENALTY = 5.0
COLUMNS_TRIED = 6  # at each split, times the square root of their number; each at one random threshold
MOST_ROWS_FOR_A_SHAPE = 0.3  # a share: those with large errors choose a tree's splits, and all rows its leaves' values
ROWS_AT_ONCE = 1024


@dataclass(frozen=True)
class Booster:
    """Every tree is complete: the children of node n are 2n + 1 and 2n + 2, and a larger value goes to the second."""

    center: np.ndarray  # (column,)
    gain: np.ndarray  # (column,)
    weights: np.ndarray  # (column + 1,), the intercept last
    columns: np.ndarray  # (tree, node)
    thresholds: np.ndarray  # (tree, node)
    leaves: np.ndarray  # (tree, node + 1)

    def __post_init__(self) -> None:
        (width,), (n_trees, n_nodes) = self.center.shape, self.columns.shape
        shapes = self.gain.shape, self.weights.shape, self.thresholds.shape, self.leaves.shape
        if shapes != ((width,), (width + 1,), (n_trees, n_nodes), (n_trees, n_nodes + 1)) or n_nodes & (n_nodes + 1):
            raise ValueError("its arrays do not fit together")
        if self.columns.dtype.kind != "i" or ((self.columns < 0) | (self.columns >= width)).any():
            raise ValueError("a tree names a column that there is not")
        if not all(np.isfinite(array).all() for array in vars(self).values()):
            raise ValueError("a number is not finite")

    def log_odds(self, x: np.ndarray) -> np.ndarray:
        """A row's value does not depend on the other rows, bit for bit."""
        odds, trees, n_nodes = np.empty(len(x)), np.arange(len(self.columns)), self.columns.shape[1]
        for first in range(0, len(x), ROWS_AT_ONCE):
            z = _standardised(x[first : first + ROWS_AT_ONCE].copy(), self.center, self.gain)
            node = np.zeros((len(z), len(trees)), np.intp)
            for _ in range(n_nodes.bit_length()):
                node = (
                    2 * node + 1 + (np.take_along_axis(z, self.columns[trees, node], 1) > self.thresholds[trees, node])
                )
            linear = (z * self.weights[:-1]).sum(axis=1) + self.weights[-1]
            odds[first : first + len(z)] = linear + self.leaves[trees, node - n_nodes].sum(axis=1)
        return odds


def fit_booster(x: np.ndarray, labels: np.ndarray, n_trees: int, seed: int) -> Booster:
    """The two classes weigh the same, however rare one is. `x` is float32, may hold NaN, and is overwritten."""
    from sklearn.linear_model import LogisticRegression

    from eegflow.learn.kernels import column_moments

    count, center, squares = column_moments(x)
    spread = np.sqrt(squares / np.maximum(count, 1))
    gain = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 1e-6 * np.abs(center) + 1e-30)
    center, gain = center.astype(np.float32), gain.astype(np.float32)
    z = _standardised(x, center, gain)
    weight = class_weights(labels)
    linear = LogisticRegression(max_iter=1000, tol=1e-3)
    # With this penalty, more columns do not let the linear model stray further. scikit-learn 1.10 renamed it.
    linear.set_params(**{"alpha": z.shape[1]} if hasattr(linear, "alpha") else {"C": 1 / z.shape[1]})
    linear.fit(z, labels, weight)
    trees = _trees(z, labels, weight, linear.decision_function(z).astype(float), n_trees, seed)
    return Booster(center, gain, np.append(linear.coef_[0], linear.intercept_).astype(float), *trees)


def extend_booster(old: Booster, x: np.ndarray, labels: np.ndarray, n_trees: int, seed: int) -> Booster:
    """With more trees, which correct it on these rows."""
    odds = old.log_odds(x)
    new = _trees(_standardised(x, old.center, old.gain), labels, class_weights(labels), odds, n_trees, seed)
    trees = map(np.concatenate, zip((old.columns, old.thresholds, old.leaves), new, strict=True))
    return Booster(old.center, old.gain, old.weights, *trees)


def _trees(
    z: np.ndarray, labels: np.ndarray, weight: np.ndarray, odds: np.ndarray, n_trees: int, seed: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    from sklearn.tree import ExtraTreeRegressor

    random = np.random.RandomState(seed)
    columns, thresholds = np.zeros((n_trees, 2**DEPTH - 1), np.int32), np.zeros((n_trees, 2**DEPTH - 1))
    leaves = np.zeros((n_trees, 2**DEPTH))
    tried = min(z.shape[1], round(COLUMNS_TRIED * z.shape[1] ** 0.5))
    for number in range(n_trees):
        p = expit(odds).clip(1e-6, 1 - 1e-6)
        slope, curvature = weight * (labels - p), weight * p * (1 - p)
        chance = np.minimum(1, np.abs(slope) / np.abs(slope).mean() * MOST_ROWS_FOR_A_SHAPE)
        rows = np.flatnonzero(random.random_sample(len(z)) < chance)
        tree = ExtraTreeRegressor(max_depth=DEPTH, max_features=tried, min_samples_leaf=5, random_state=random)
        tree.fit(z, labels - p, np.bincount(rows, weight[rows] / chance[rows], len(z)), check_input=False)
        reached = tree.apply(z, check_input=False)
        total_slope, total_curvature = (np.bincount(reached, v, tree.tree_.node_count) for v in (slope, curvature))
        values = RATE * total_slope / (total_curvature + LEAF_PENALTY)
        odds += values[reached]
        columns[number], thresholds[number], leaves[number] = _completed(tree.tree_, values)
    return columns, thresholds, leaves


def class_weights(labels: np.ndarray) -> np.ndarray:
    """A weight for each row. The rare class has 1: the evidence grows with the seizures, not with the hours."""
    sizes = np.bincount(labels)
    return (sizes.min() / sizes)[labels.astype(int)]


def _standardised(x: np.ndarray, center: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """In place. A missing value becomes the mean, so that being missing is no evidence."""
    x -= center
    x *= gain
    x[np.isnan(x)] = 0
    return x.clip(-MOST_DEVIATIONS, MOST_DEVIATIONS, out=x)


def _completed(tree: Any, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A leaf above the last level becomes both of its own children."""
    levels = [np.zeros(1, int)]
    for _ in range(DEPTH):
        children = np.column_stack([tree.children_left[levels[-1]], tree.children_right[levels[-1]]])
        levels.append(np.where(children < 0, levels[-1][:, None], children).ravel())
    inner = np.concatenate(levels[:-1])
    return np.maximum(tree.feature[inner], 0), tree.threshold[inner], values[levels[-1]]
