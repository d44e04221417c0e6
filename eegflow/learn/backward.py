"""Cross-validated backward elimination: BackFS in Zhang et al. (2018)."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from numbers import Integral
from typing import Any, Self

import numpy as np
from joblib import effective_n_jobs
from sklearn.base import MetaEstimatorMixin, clone
from sklearn.model_selection import check_cv, cross_val_score
from sklearn.utils import Tags, check_consistent_length, get_tags
from sklearn.utils.parallel import Parallel, delayed

from eegflow.core.errors import UsageError
from eegflow.learn.folds import inner_folds, stratified_sample
from eegflow.learn.inputs import Selector, class_labels, fit_input, gathered
from eegflow.learn.linear import LinearSVM, bias_of, own_version, problems_of
from eegflow.learn.rfe import feature_count, one_blas_thread
from eegflow.learn.solvers.drop_one_feature import margins_without_each
from eegflow.learn.solvers.hinge import HingeSolver
from eegflow.learn.streaming.view import View

Splits = list[tuple[np.ndarray, np.ndarray]]


class BackwardElimination(MetaEstimatorMixin, Selector):
    """Remove the feature whose absence scores best in cross-validation, down to one, and keep the best subset met.

    Of equal subsets the smallest is kept. With a number for `n_features_to_select` it stops there, and selects what
    scikit-learn's backward `SequentialFeatureSelector` does. A number for `cv` gives stratified folds, or grouped ones
    if `fit` gets `groups`. The default `LinearSVM()`, scored by accuracy or balanced accuracy on two classes, is
    updated rather than refitted; anything else is refitted for each candidate. `n_jobs` score candidates in parallel.

    The work grows with rows × features³, so of more than `max_samples` rows a stratified sample is used, with a
    warning. For Dask input only that sample is gathered.

    Of tied candidates the first column leaves, as in scikit-learn, so on few rows put the weakest columns first.

    `removed_` lists the features as they left, and `scores_` the score after each.
    """

    def __init__(
        self,
        estimator: Any = None,
        *,
        n_features_to_select: float | str | None = None,
        scoring: Any = "balanced_accuracy",
        cv: Any = 10,
        n_jobs: int | None = None,
        max_samples: int | None = 5000,
    ) -> None:
        self.estimator = estimator
        self.n_features_to_select = n_features_to_select
        self.scoring = scoring
        self.cv = cv
        self.n_jobs = n_jobs
        self.max_samples = max_samples

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        allow_missing = get_tags(self).input_tags.allow_nan
        x = fit_input(self, X, allow_missing=allow_missing)
        y = class_labels(self, x, y)
        if len(np.unique(y)) < 2:
            raise ValueError("at least two classes are needed, but the samples hold only one class")
        n_features = x.shape[1]
        wanted = None if self.n_features_to_select == "auto" else self.n_features_to_select
        n_last = 1 if wanted is None else feature_count("n_features_to_select", wanted, n_features)
        rows = np.arange(len(y))
        if self.max_samples is not None and len(y) > self.max_samples:
            warnings.warn(f"using a stratified sample of {self.max_samples} of the {len(y)} rows", stacklevel=2)
            rows = stratified_sample(y, self.max_samples)
        splits = self._splits(y, groups, rows)
        arguments = y[rows], splits, own_version(self.estimator), self.scoring, n_last, self.n_jobs
        if isinstance(x, View):
            sample = gathered(x.take_rows(rows), allow_missing=allow_missing)
            self.removed_, self.scores_ = x.source.call(_eliminate, sample, *arguments)
        else:
            self.removed_, self.scores_ = _eliminate(x[rows], *arguments)
        n_removed = len(self.removed_)
        if wanted is None and n_removed:
            n_removed -= int(np.argmax(self.scores_[::-1].round(12)))
        self.support_ = ~np.isin(np.arange(n_features), self.removed_[:n_removed])
        self.n_features_to_select_ = n_features - n_removed
        return self

    def _splits(self, y: np.ndarray, groups: Any, rows: np.ndarray) -> Splits:
        """Positions among `rows`."""
        groups = None if groups is None else np.asarray(groups)
        check_consistent_length(y, groups)
        if not isinstance(self.cv, Integral):
            splits = check_cv(self.cv, y, classifier=True).split(np.empty((len(y), 1)), y, groups)
            return [(np.flatnonzero(np.isin(rows, a)), np.flatnonzero(np.isin(rows, b))) for a, b in splits]
        if not (folds := inner_folds(y[rows], None if groups is None else groups[rows], int(self.cv))):
            raise UsageError("backward elimination cannot cross-validate a class that has only 1 sample")
        return [(fold.train, fold.test) for fold in folds]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = get_tags(own_version(self.estimator)).input_tags.allow_nan
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


class WeakestFirstElimination(BackwardElimination):
    """For the pipeline's samples, on which most candidates tie: by position, only the last channels would survive."""

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        weights = clone(own_version(self.estimator)).fit(X, y).coef_
        order = np.argsort(np.square(weights).sum(axis=0), kind="stable")
        super().fit(np.asarray(X)[:, order], y, groups)
        self.removed_, self.support_ = order[self.removed_], self.support_[np.argsort(order)]
        return self


def _eliminate(
    x: np.ndarray, y: np.ndarray, splits: Splits, estimator: Any, scoring: Any, n_last: int, n_jobs: int | None
) -> tuple[np.ndarray, np.ndarray]:
    updated = type(estimator) is LinearSVM and scoring in ("balanced_accuracy", "accuracy", None) and len(set(y)) == 2
    remaining, removed, scores = list(range(x.shape[1])), [], []
    with one_blas_thread(), ThreadPoolExecutor(effective_n_jobs(n_jobs)) as threads:
        folds = [_UpdatedFold(estimator, x, y, *split, scoring == "balanced_accuracy") for split in splits if updated]
        while len(remaining) > n_last:
            if updated:
                by_fold = np.column_stack(list(threads.map(_UpdatedFold.scores, folds)))
            else:
                score = delayed(cross_val_score)
                by_fold = np.array(
                    Parallel(n_jobs)(
                        score(
                            estimator, x[:, np.delete(remaining, i)], y, cv=splits, scoring=scoring, error_score="raise"
                        )
                        for i in range(len(remaining))
                    )
                )
            means = by_fold.mean(axis=1)
            best = int(np.argmax(means))
            removed.append(remaining.pop(best))
            scores.append(means[best])
            for fold in folds:
                fold.drop(best)
    return np.array(removed, int), np.array(scores)


class _UpdatedFold:
    """One fold's SVM, carried from step to step."""

    def __init__(
        self, svm: LinearSVM, x: np.ndarray, y: np.ndarray, train: np.ndarray, test: np.ndarray, balanced: bool
    ) -> None:
        svm = clone(svm)
        [(signs, self._cost)] = problems_of(svm, y[train])
        self._solver = HingeSolver(x[train], signs, self._cost, bias_of(svm), svm.max_iter)
        self._positive = y[test] == svm.classes_[1]
        self._balanced = balanced
        rows = np.concatenate([train, test])
        # Test rows keep their sign, so that their margins are the decision values.
        signs = np.concatenate([signs, np.ones(len(test))])
        self._z = np.asfortranarray(np.column_stack([x[rows], np.full(len(rows), bias_of(svm))]) * signs[:, None])

    def scores(self) -> np.ndarray:
        """The test score without each feature."""
        right = (margins_without_each(self._z, self._cost, self._solver.solve()) > 0) == self._positive
        if not self._balanced:
            return right.mean(axis=1)
        return np.mean(
            [right[:, rows].mean(axis=1) for rows in (~self._positive, self._positive) if rows.any()], axis=0
        )

    def drop(self, feature: int) -> None:
        self._solver.drop(np.array([feature]))
        self._z[:, feature:-1] = self._z[:, feature + 1 :]
        self._z = self._z[:, :-1]
