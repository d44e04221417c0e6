"""Recursive feature elimination that carries each fit over to the next."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from sklearn.base import MetaEstimatorMixin, clone, is_regressor
from sklearn.utils import Tags, get_tags
from sklearn.utils.metaestimators import available_if
from threadpoolctl import ThreadpoolController

from eegflow.learn.inputs import Matrix, Selector, class_labels, fit_input, gathered_if_wide
from eegflow.learn.linear import LinearModel, own_version, solve, solvers_of
from eegflow.learn.solvers.hinge import HingeSolver
from eegflow.learn.streaming.view import View

_thread_pools = cache(ThreadpoolController)


def one_blas_thread() -> AbstractContextManager[Any]:
    """NumPy and SciPy each bring a thread pool, and thousands of small alternating calls make the two fight."""
    return _thread_pools().limit(limits=1, user_api="blas")


def feature_count(name: str, value: Any, n_features: int) -> int:
    """A parameter that is a number of features, or a share of them."""
    if isinstance(value, Integral) and int(value) >= 1:
        return min(int(value), n_features)
    if isinstance(value, Real) and 0 < float(value) <= 1:
        return max(1, int(float(value) * n_features))
    raise ValueError(f"{name} must be a positive whole number or a share between 0 and 1, not {value!r}")


def _estimator_has(method: str) -> Callable[["RFE"], bool]:
    return lambda rfe: hasattr(own_version(rfe.estimator), method)


class RFE(MetaEstimatorMixin, Selector):
    """Fit, remove the features with the smallest weights, and repeat: scikit-learn's `RFE`, with its results.

    `estimator` defaults to `LinearSVM()`. That, `LogisticRegression` and a squared-hinge `LinearSVC` are updated from
    step to step; any other estimator with `coef_` or `feature_importances_` is fitted afresh, on NumPy input only.
    `step` is a number of features, or a share of the number at the start.

    `ranking_` is 1 for the selected features and the same for those that left together. `order_` lists every feature,
    best first, with those ties broken by weight.
    """

    def __init__(self, estimator: Any = None, *, n_features_to_select: float | None = None, step: float = 1) -> None:
        self.estimator = estimator
        self.n_features_to_select = n_features_to_select
        self.step = step

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        estimator = clone(own_version(self.estimator))
        updated = isinstance(estimator, LinearModel)
        x = fit_input(self, X, allow_missing=get_tags(self).input_tags.allow_nan)
        y = y if is_regressor(estimator) else class_labels(self, x, y)
        n_features = x.shape[1]
        wanted = 0.5 if self.n_features_to_select is None else self.n_features_to_select
        n_kept = feature_count("n_features_to_select", wanted, n_features)
        step = feature_count("step", 1 if self.step == 1 else self.step, n_features)
        x = gathered_if_wide(x) if updated else x
        remaining = np.arange(n_features)
        removed: list[np.ndarray] = []
        with nullcontext() if isinstance(x, View) else one_blas_thread():
            fits = (_Updated if updated else _Refitted)(estimator, x, y, sample_weight)
            weakest_first = np.argsort(fits.importances(), kind="stable")
            while len(remaining) > n_kept:
                if step == 1 and len(leaving := fits.drop_weakest(len(remaining) - n_kept)):
                    removed += list(remaining[leaving, None])
                else:
                    leaving = weakest_first[: min(step, len(remaining) - n_kept)]
                    removed.append(remaining[leaving])
                    fits.drop(leaving)
                remaining = np.delete(remaining, leaving)
                weakest_first = np.argsort(fits.importances(), kind="stable")
        self.estimator_ = estimator
        if not is_regressor(estimator):
            self.classes_ = estimator.classes_
        self.n_features_ = n_kept
        self.order_ = np.concatenate([*removed, remaining[weakest_first]])[::-1]
        self.ranking_ = np.ones(n_features, int)
        for rank, features in enumerate(reversed(removed), start=2):
            self.ranking_[features] = rank
        self.support_ = self.ranking_ == 1
        return self

    def _selected(self, X: Any) -> Any:
        """Without the column names that `set_output` may add, which the inner estimator has never seen."""
        selected = self.transform(X)
        return selected.to_numpy() if hasattr(selected, "columns") else selected

    def predict(self, X: Any) -> Any:
        selected = self._selected(X)
        return self.estimator_.predict(selected)

    @available_if(_estimator_has("decision_function"))
    def decision_function(self, X: Any) -> Any:
        selected = self._selected(X)
        return self.estimator_.decision_function(selected)

    @available_if(_estimator_has("predict_proba"))
    def predict_proba(self, X: Any) -> Any:
        selected = self._selected(X)
        return self.estimator_.predict_proba(selected)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        selected = self._selected(X)
        return self.estimator_.score(selected, y, sample_weight=sample_weight)

    def __sklearn_tags__(self) -> Tags:
        tags, inner = super().__sklearn_tags__(), get_tags(own_version(self.estimator))
        tags.estimator_type, tags.classifier_tags = inner.estimator_type, inner.classifier_tags
        tags.regressor_tags = inner.regressor_tags
        if tags.classifier_tags is not None:
            tags.classifier_tags.poor_score = True  # by default half of the features go, however few they are
            tags.classifier_tags.multi_label = False
        tags.target_tags.required = True
        tags.input_tags.allow_nan = inner.input_tags.allow_nan
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


class _Updated:
    def __init__(self, estimator: LinearModel, x: Matrix, y: np.ndarray, sample_weight: Any) -> None:
        self._estimator = estimator
        self._solvers = solvers_of(estimator, x, y, sample_weight)

    def importances(self) -> np.ndarray:
        solve(self._estimator, self._solvers)
        return np.square(self._estimator.coef_).sum(axis=0)

    def drop(self, features: np.ndarray) -> None:
        for solver in self._solvers:
            solver.drop(features)

    def drop_weakest(self, count: int) -> np.ndarray:
        first, *others = self._solvers
        return first.drop_weakest(count) if isinstance(first, HingeSolver) and not others else np.empty(0, int)


class _Refitted:
    def __init__(self, estimator: Any, x: Matrix, y: np.ndarray, sample_weight: Any) -> None:
        if isinstance(x, View):
            raise ValueError(
                f"this {type(estimator).__name__} cannot stream a Dask array; use one of eegflow.learn, or pass NumPy"
            )
        self._estimator, self._x, self._y = estimator, x, y
        self._extra = {} if sample_weight is None else {"sample_weight": sample_weight}

    def importances(self) -> np.ndarray:
        self._estimator.fit(self._x, self._y, **self._extra)
        for name in "coef_", "feature_importances_":
            if hasattr(self._estimator, name):
                return np.square(np.atleast_2d(getattr(self._estimator, name))).sum(axis=0)
        raise ValueError(f"{type(self._estimator).__name__} has neither coef_ nor feature_importances_ to rank by")

    def drop(self, features: np.ndarray) -> None:
        self._x = np.delete(self._x, features, axis=1)

    def drop_weakest(self, count: int) -> np.ndarray:
        return np.empty(0, int)
