"""Selectors that judge features without training a classifier: mRMR, CFS, graph eigen decomposition, Bayes error."""

from typing import Any, Self

import numpy as np
from sklearn.utils import Tags

from eegflow.learn.inputs import Selector, class_labels, fit_input, gathered
from eegflow.learn.ranking.densities import BayesRule
from eegflow.learn.ranking.information import discretise, entropies, mutual_information
from eegflow.learn.rfe import feature_count
from eegflow.learn.streaming.view import View

MOST_POWER_STEPS = 1000


class Filter(Selector):
    """`order_` lists the selected features, best first. One that never varies is selected only if none does.

    `n_features_to_select` is a number or a share, by default half. The rows are held in memory, those of a Dask array
    too; `evaluate` passes a sample of a large cube.
    """

    n_features_to_select: float | None

    def fit(self, X: Any, y: Any) -> Self:
        x = fit_input(self, X)
        classes, y = np.unique(class_labels(self, x, y), return_inverse=True)
        if len(classes) < 2:
            raise ValueError(f"{type(self).__name__} needs two classes or more, but y has one class")
        x = gathered(x) if isinstance(x, View) else x
        wanted = 0.5 if self.n_features_to_select is None else self.n_features_to_select
        varies = np.ptp(x, axis=0) > 0
        n_kept = min(feature_count("n_features_to_select", wanted, x.shape[1]), max(1, int(varies.sum())))
        self.order_ = self._choose(x, y, varies, n_kept)
        self.support_ = np.isin(np.arange(x.shape[1]), self.order_)
        return self

    def _choose(self, x: np.ndarray, y: np.ndarray, varies: np.ndarray, n_kept: int) -> np.ndarray:
        raise NotImplementedError

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _best(scores: np.ndarray, allowed: np.ndarray, count: int) -> np.ndarray:
    """The allowed features with the highest scores. Of scores equal but for rounding, the earlier feature wins."""
    return np.argsort(np.where(allowed, -scores.round(12), np.inf), kind="stable")[:count]


class MRMR(Filter):
    """Minimum redundancy, maximum relevance (Peng et al. 2005).

    Each step adds the feature whose mutual information with the class, `relevance_`, most exceeds its mean mutual
    information with those chosen so far.
    """

    def __init__(self, n_features_to_select: float | None = None, *, n_bins: int = 5) -> None:
        self.n_features_to_select = n_features_to_select
        self.n_bins = n_bins

    def _choose(self, x: np.ndarray, y: np.ndarray, varies: np.ndarray, n_kept: int) -> np.ndarray:
        codes = discretise(x, self.n_bins)
        self.relevance_ = mutual_information(codes, y)
        free, redundancy, order = varies.copy(), np.zeros(len(codes)), list[int]()
        while len(order) < n_kept:
            order.append(chosen := _best(self.relevance_ - redundancy / max(len(order), 1), free, 1)[0])
            free[chosen] = False
            redundancy += mutual_information(codes, codes[chosen])
        return np.array(order)


class CFS(Filter):
    """Correlation-based feature selection (Hall 1999), with symmetric uncertainty as the correlation.

    A subset grows by the feature that gives it the highest merit, up to `n_features_to_select`, and the best subset on
    the way is kept. `path_` and `merits_` record the whole way.
    """

    def __init__(self, n_features_to_select: float | None = None, *, n_bins: int = 10) -> None:
        self.n_features_to_select = n_features_to_select
        self.n_bins = n_bins

    def _choose(self, x: np.ndarray, y: np.ndarray, varies: np.ndarray, n_kept: int) -> np.ndarray:
        codes = discretise(x, self.n_bins)
        own = entropies(codes)

        def correlation(target: np.ndarray) -> np.ndarray:
            return 2 * mutual_information(codes, target) / np.maximum(own + entropies(target[None]), 1e-300)

        with_class, with_subset = correlation(y), np.zeros(len(codes))
        free, path, merits = varies.copy(), list[int](), []
        among_subset = 0.0
        for size in range(1, n_kept + 1):
            merit = (with_class[path].sum() + with_class) / np.sqrt(size + 2 * (among_subset + with_subset))
            path.append(chosen := _best(merit, free, 1)[0])
            merits.append(merit[chosen])
            free[chosen] = False
            among_subset += with_subset[chosen]
            with_subset += correlation(codes[chosen])
        self.path_, self.merits_ = np.array(path), np.array(merits)
        return self.path_[: self.merits_.round(12).argmax() + 1]


class GraphEigenRanking(Filter):
    """Ranking by graph eigen decomposition, as in Molla et al. (2020).

    The edge from feature i to j weighs `loading` × (Fisher score of i) × (mutual information of j with the class), plus
    the rest × the larger of their standard deviations. Features, scores and informations are first scaled to run
    from 0 to 1. `scores_` is the graph's principal eigenvector.
    """

    def __init__(self, n_features_to_select: float | None = None, *, loading: float = 0.5, n_bins: int = 10) -> None:
        self.n_features_to_select = n_features_to_select
        self.loading = loading
        self.n_bins = n_bins

    def _choose(self, x: np.ndarray, y: np.ndarray, varies: np.ndarray, n_kept: int) -> np.ndarray:
        if not 0 <= self.loading <= 1:
            raise ValueError(f"loading must lie between 0 and 1, not {self.loading!r}")
        information = mutual_information(discretise(x, self.n_bins), y)
        x = _unit_range(x.astype(float))
        classes = [x[y == label] for label in range(y.max() + 1)]
        between = np.var([rows.mean(axis=0) for rows in classes], axis=0)
        fisher = between / np.maximum(sum(rows.var(axis=0) for rows in classes), np.finfo(float).eps)
        spread = x.std(axis=0)
        graph = (1 - self.loading) * np.maximum.outer(spread, spread)
        graph += self.loading * np.outer(_unit_range(fisher), _unit_range(information))
        self.scores_ = _principal_eigenvector(graph)
        return _best(self.scores_, varies, n_kept)


def _unit_range(x: np.ndarray) -> np.ndarray:
    return (x - x.min(axis=0)) / np.maximum(np.ptp(x, axis=0), np.finfo(float).tiny)


def _principal_eigenvector(graph: np.ndarray) -> np.ndarray:
    """By the power method: no weight is negative, so the largest eigenvalue is real and its vector has one sign."""
    vector = np.ones(len(graph))
    for _ in range(MOST_POWER_STEPS):
        previous, vector = vector, graph @ vector
        vector /= max(np.linalg.norm(vector), np.finfo(float).tiny)
        if np.abs(vector - previous).max() < 1e-14:
            break
    return vector


class BayesErrorRanking(Filter):
    """Keep the features with the lowest Bayes error, `errors_`, as in Boonyakitanont et al. (2020).

    The paper takes each class's share of the rows as its prior (`balanced=False`). Where seizures are rare that gives
    most features the same error, so by default the classes weigh the same.
    """

    def __init__(self, n_features_to_select: float | None = None, *, balanced: bool = True) -> None:
        self.n_features_to_select = n_features_to_select
        self.balanced = balanced

    def _choose(self, x: np.ndarray, y: np.ndarray, varies: np.ndarray, n_kept: int) -> np.ndarray:
        self.errors_ = np.array([BayesRule(values, y, balanced=self.balanced).error() for values in x.T])
        return _best(-self.errors_, varies, n_kept)
