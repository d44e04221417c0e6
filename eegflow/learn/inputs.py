"""How the estimators take their input: NumPy through scikit-learn's checks, Dask as a view that is streamed."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import assert_all_finite, get_tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_consistent_length, check_is_fitted, column_or_1d, validate_data

from eegflow.learn.streaming.view import View

Matrix = np.ndarray | View


def is_dask(x: Any) -> bool:
    return type(x).__module__.startswith("dask.array")


def is_lazy(x: Any) -> bool:
    return isinstance(x, View) or is_dask(x)


def unwrapped(x: Any) -> Any:
    """The Dask array inside a lazy DataArray or DataFrame, which would otherwise be loaded whole."""
    if hasattr(x, "to_dask_array"):
        return x.to_dask_array()
    return x.data if hasattr(x, "dims") and is_dask(getattr(x, "data", None)) else x


def fit_input(estimator: BaseEstimator, x: Any, *, allow_missing: bool = False) -> Matrix:
    x = unwrapped(x)
    if not is_lazy(x):
        return validate_data(estimator, x, dtype=[np.float64, np.float32], ensure_all_finite=not allow_missing)
    if is_dask(x):
        from eegflow.learn.streaming.stream import Stream

        if np.isnan(x.shape).any():
            x = x[...].copy().compute_chunk_sizes()
        if x.ndim != 2 or 0 in x.shape or x.dtype.kind not in "biuf":
            raise ValueError(f"expected a 2D array of real numbers, got shape {x.shape} and type {x.dtype}")
        x = View.of(Stream(x))
    vars(estimator).pop("feature_names_in_", None)
    estimator.n_features_in_ = x.shape[1]
    return x


def gathered(x: View, *, allow_missing: bool = False) -> np.ndarray:
    values = x.map(np.asarray)
    return values if allow_missing else _finite(values)


def gathered_if_wide(x: Matrix) -> Matrix:
    """With no more rows than columns, the values are smaller than the Hessian that a streamed fit would gather."""
    return gathered(x) if isinstance(x, View) and len(x) <= x.shape[1] else x


def _finite(values: np.ndarray) -> np.ndarray:
    assert_all_finite(values, input_name="X")
    return values


def class_labels(estimator: BaseEstimator, x: Matrix, y: Any) -> np.ndarray:
    """Labels are held in memory: they are thousands of times smaller than the features."""
    if y is None:
        raise ValueError(f"{type(estimator).__name__} requires y to be passed, but the target y is None")
    y = column_or_1d(np.asarray(y), warn=True)
    check_consistent_length(np.empty((len(x), 0)), y)
    check_classification_targets(y)
    return y


def fitted_input(estimator: BaseEstimator, x: Any, *, allow_missing: bool = False) -> Any:
    """Input to a fitted estimator. What is lazy stays lazy."""
    check_is_fitted(estimator)
    x = unwrapped(x)
    if not is_lazy(x):
        finite = not allow_missing
        return validate_data(estimator, x, dtype=[np.float64, np.float32], ensure_all_finite=finite, reset=False)
    if len(x.shape) != 2 or x.shape[1] != estimator.n_features_in_:
        raise ValueError(f"X has shape {x.shape}, but {estimator.n_features_in_} features are expected")
    if not is_dask(x):
        return x
    x = x.rechunk({1: -1})
    return x if allow_missing else x.map_blocks(_finite, meta=x._meta)


def take_columns(x: Any, columns: np.ndarray) -> Any:
    return x.take_columns(columns) if isinstance(x, View) else x[:, columns]


class Selector(SelectorMixin, BaseEstimator):
    """A selector whose `fit` sets `support_`, and whose `transform` leaves lazy input lazy."""

    support_: np.ndarray

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self)
        return self.support_

    def transform(self, X: Any) -> Any:
        if is_lazy(unwrapped(X)):
            x = fitted_input(self, X, allow_missing=get_tags(self).input_tags.allow_nan)
            return take_columns(x, self.get_support(indices=True))
        return super().transform(X)
