"""The steps that need only each column's mean and variance."""

import math
from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags

from eegflow.learn.inputs import Matrix, Selector, fit_input, fitted_input, is_dask
from eegflow.learn.streaming.moments import Moments
from eegflow.learn.streaming.view import View


def moments_of(x: Matrix) -> Moments:
    return x.moments() if isinstance(x, View) else Moments.of(x)


class VarianceFilter(Selector):
    """Keep the `percentile` percent of features that vary most, in one pass that skips missing values.

    `rule="raw"` ranks by standard deviation, as Zhang et al. (2018) do; that mostly compares units.
    `rule="relative"` ranks by standard deviation over root mean square, which no change of unit alters.
    A feature without any value is always dropped, and does not count towards the percentile.
    """

    def __init__(self, percentile: float = 70, *, rule: str = "raw") -> None:
        self.percentile = percentile
        self.rule = rule

    def fit(self, X: Any, y: Any = None) -> Self:
        if not isinstance(self.percentile, Real) or not 0 < self.percentile <= 100:
            raise ValueError(f"percentile must be above 0 and at most 100, not {self.percentile!r}")
        if self.rule not in ("raw", "relative"):
            raise ValueError(f"rule must be 'raw' or 'relative', not {self.rule!r}")
        moments = moments_of(fit_input(self, X, allow_missing=True))
        known = moments.count > 0
        if not known.any():
            raise ValueError("every value of every feature is missing")
        self.variances_ = np.where(known, moments.variance, np.nan)
        self.scores_ = np.sqrt(self.variances_)
        if self.rule == "relative":
            self.scores_ /= np.maximum(np.hypot(moments.mean, self.scores_), np.finfo(float).tiny)
        n_kept = max(1, math.ceil(round(known.sum() * self.percentile / 100, 9)))
        self.support_ = np.zeros(len(known), bool)
        self.support_[np.argsort(-self.scores_, kind="stable")[:n_kept]] = True
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


class Standardiser(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Centre and scale each feature, and give a missing or infinite value the training mean."""

    def fit(self, X: Any, y: Any = None) -> Self:
        moments = moments_of(fit_input(self, X, allow_missing=True))
        self.mean_ = moments.mean
        # A feature that never varied in training says nothing, whatever it holds later.
        self.scale_ = np.where(moments.variance > 0, np.sqrt(moments.variance), np.inf)
        return self

    def transform(self, X: Any) -> Any:
        x = fitted_input(self, X, allow_missing=True)
        if isinstance(x, View):
            return x.standardised(self.mean_, self.scale_)
        return x.map_blocks(self._standardise, dtype=float) if is_dask(x) else self._standardise(x)

    def _standardise(self, x: np.ndarray) -> np.ndarray:
        return np.where(np.isfinite(x), x - self.mean_, 0.0) / self.scale_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
