"""Filter, impute, scale, select and classify: all that one fold fits, on arrays or on a streamed view."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.pipeline import make_pipeline as chain
from sklearn.utils.validation import has_fit_parameter

from eegflow.core.errors import EegflowError, unknown_choice
from eegflow.learn.classifiers import CLASSIFIERS, NaiveBayes, seizure_scores
from eegflow.learn.folds import Fold, has_both_classes, inner_folds, stratified_sample
from eegflow.learn.inputs import Matrix, take_columns
from eegflow.learn.linear import LinearModel
from eegflow.learn.recipe import Recipe
from eegflow.learn.rfe import RFE
from eegflow.learn.selectors import SELECTORS
from eegflow.learn.variance import Standardiser, VarianceFilter, moments_of
from eegflow.learn.view import View

STREAMED = (VarianceFilter, Standardiser, RFE, LinearModel, NaiveBayes)
C_FACTORS = np.array([0.01, 0.1, 1, 10, 100])
MOST_SAMPLE_VALUES = 10_000_000  # a sample of wide data has fewer rows, so that several folds' fit in memory


@dataclass(frozen=True)
class FoldResult:
    scores: np.ndarray  # one for each row of the fold's test side, from 0 to 1
    selected: np.ndarray | None = None  # the columns that the classifier saw
    notes: tuple[str, ...] = ()
    extra: dict[str, Any] = field(default_factory=dict)  # for whoever made the result


def make_pipeline(recipe: Recipe) -> Pipeline:
    """An unfitted scikit-learn pipeline, which takes missing values."""
    for what, name, table in ("selector", recipe.selector, SELECTORS), ("classifier", recipe.classifier, CLASSIFIERS):
        if name not in table:
            raise unknown_choice(what, name, table)
    return chain(
        VarianceFilter(recipe.variance_percentile, rule=recipe.variance_rule),
        Standardiser(),
        *SELECTORS[recipe.selector](recipe),
        CLASSIFIERS[recipe.classifier](recipe),
    )


def fit_fold(
    recipe: Recipe,
    x: Matrix,
    labels: np.ndarray,
    fold: Fold,
    selected: np.ndarray | None = None,
    groups: np.ndarray | None = None,
) -> FoldResult:
    """Fit on the training side and score the test side.

    Columns `selected` beforehand replace filter and selector. Inner folds keep whole each of `groups`, which has a
    value for each training row.
    """
    if selected is not None:
        x = take_columns(x, selected)
    train, y, notes = _take_rows(x, fold.train), labels[fold.train], list[str]()
    _need_variation(train)
    if recipe.tune:
        recipe = _tuned(recipe, train, y, groups, fold.name, notes)
    *steps, classifier = (step for _, step in make_pipeline(recipe).steps)
    train, steps = _fit_steps(recipe, steps if selected is None else [Standardiser()], train, y, groups, notes)
    if isinstance(steps[-1], RFE) and repr(steps[-1].estimator_) == repr(classifier):
        classifier = steps[-1].estimator_  # RFE's last fit is this very model
    else:
        classifier = _fit(recipe, classifier, train, y, groups, notes)
    test = _take_rows(x, fold.test)
    for step in steps:
        test = _apply(step, test)
    scores = (
        test.map(partial(seizure_scores, classifier)) if isinstance(test, View) else seizure_scores(classifier, test)
    )
    return FoldResult(scores, _support(steps, x.shape[1]) if selected is None else selected, tuple(notes))


def select_on_all(recipe: Recipe, x: Matrix, labels: np.ndarray) -> np.ndarray:
    """The columns chosen with every label in sight. Any later score on the same rows is inflated."""
    steps = [step for _, step in make_pipeline(recipe).steps[:-1]]
    _need_variation(x)
    return _support(_fit_steps(recipe, steps, x, labels, None, [])[1], x.shape[1])


def _need_variation(x: Matrix) -> None:
    if not moments_of(x).variance.any():
        raise EegflowError("no feature varies on a fold's training side: all are constant or missing")


def _tuned(recipe: Recipe, x: Matrix, y: np.ndarray, groups: np.ndarray | None, name: str, notes: list[str]) -> Recipe:
    """C is searched before selecting, because features chosen with the inner test labels would favour a large one."""
    rows = _sample(recipe, x, y, "the search for C", notes)
    inner = inner_folds(y[rows], None if groups is None else groups[rows], 3)
    splits = [(fold.train, fold.test) for fold in inner if has_both_classes(y[rows][fold.test])]
    if not splits:
        notes.append(f"Fold {name} has too few seizures to search for C, and keeps {recipe.c:.2g}.")
        return recipe
    linear = replace(recipe, selector="none", classifier="logistic" if recipe.classifier == "logistic" else "svm")
    c = _call(x, rows, partial(_search, make_pipeline(linear), recipe.c * C_FACTORS, splits), y[rows])
    notes.append(f"Fold {name} chose C = {c:.2g} in inner folds.")
    return replace(recipe, c=c)


def _search(pipeline: Pipeline, grid: np.ndarray, splits: list[Any], x: np.ndarray, y: np.ndarray) -> float:
    from dask_ml.model_selection import GridSearchCV  # unlike scikit-learn's, it fits the shared first steps once

    key = f"{pipeline.steps[-1][0]}__C"
    search = GridSearchCV(pipeline, {key: grid.tolist()}, scoring="roc_auc", cv=splits, refit=False, scheduler="sync")
    return float(grid[np.argmax(search.fit(x, y).cv_results_["mean_test_score"])])


def _fit_steps(
    recipe: Recipe, steps: list[Any], x: Matrix, y: np.ndarray, groups: np.ndarray | None, notes: list[str]
) -> tuple[Any, list[Any]]:
    fitted = []
    for step in steps:
        fitted.append(step := _fit(recipe, step, x, y, groups, notes))
        x = _apply(step, x)
    return x, fitted


def _fit(recipe: Recipe, step: Any, x: Matrix, y: np.ndarray, groups: np.ndarray | None, notes: list[str]) -> Any:
    if isinstance(step, STREAMED):
        return step.fit(x, y)
    most = min(recipe.sample_size, getattr(step, "max_samples", None) or len(y))
    name = recipe.classifier if hasattr(step, "predict") else recipe.selector
    rows = _sample(replace(recipe, sample_size=most), x, y, name, notes)
    extra = {"groups": groups[rows]} if groups is not None and has_fit_parameter(step, "groups") else {}
    return _call(x, rows, partial(step.fit, **extra), y[rows])


def _sample(recipe: Recipe, x: Matrix, y: np.ndarray, purpose: str, notes: list[str]) -> np.ndarray:
    size = min(recipe.sample_size, MOST_SAMPLE_VALUES // x.shape[1])
    if len(y) <= size:
        return np.arange(len(y))
    notes.append(
        f"Not streamed: {purpose} got a stratified sample of {size:,} training windows, "
        "half from each class as far as the rarer one reaches."
    )
    return stratified_sample(y, size, recipe.seed)


def _call(x: Matrix, rows: np.ndarray, function: Callable[..., Any], y: np.ndarray) -> Any:
    if isinstance(x, View):
        return x.source.call(function, x.take_rows(rows).map(np.asarray), y)
    return function(x[rows], y)


def _apply(step: Any, x: Matrix) -> Matrix:
    return take_columns(x, step.get_support(indices=True)) if hasattr(step, "get_support") else step.transform(x)


def _support(steps: list[Any], n_columns: int) -> np.ndarray:
    columns = np.arange(n_columns)
    for step in steps:
        if hasattr(step, "get_support"):
            columns = columns[step.get_support(indices=True)]
    return columns


def _take_rows(x: Matrix, rows: np.ndarray) -> Matrix:
    return x.take_rows(rows) if isinstance(x, View) else x[rows]
