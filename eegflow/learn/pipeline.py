"""Filter, impute, scale, select and classify: all that one fold fits, on arrays or on a streamed view."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.pipeline import make_pipeline as chain

from eegflow.core.errors import EegflowError, unknown_choice
from eegflow.learn.classifiers import CLASSIFIERS, NaiveBayes, seizure_scores
from eegflow.learn.folds import Fold, stratified_sample
from eegflow.learn.inputs import Matrix, take_columns
from eegflow.learn.linear import LinearModel
from eegflow.learn.recipe import Recipe
from eegflow.learn.rfe import RFE
from eegflow.learn.selectors import SELECTORS
from eegflow.learn.variance import Standardiser, VarianceFilter, moments_of
from eegflow.learn.view import View

STREAMED = (VarianceFilter, Standardiser, RFE, LinearModel, NaiveBayes)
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
    recipe: Recipe, x: Matrix, labels: np.ndarray, fold: Fold, selected: np.ndarray | None = None
) -> FoldResult:
    """Fit on the training side and score the test side. Columns `selected` beforehand replace filter and selector."""
    *steps, classifier = (step for _, step in make_pipeline(recipe).steps)
    if selected is not None:
        x, steps = take_columns(x, selected), [Standardiser()]
    y, notes = labels[fold.train], list[str]()
    train, steps = _fit_steps(recipe, steps, _take_rows(x, fold.train), y, notes)
    if isinstance(steps[-1], RFE) and repr(steps[-1].estimator_) == repr(classifier):
        classifier = steps[-1].estimator_  # RFE's last fit is this very model
    else:
        classifier = _fit(recipe, classifier, train, y, notes)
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
    return _support(_fit_steps(recipe, steps, x, labels, [])[1], x.shape[1])


def _fit_steps(recipe: Recipe, steps: list[Any], x: Matrix, y: np.ndarray, notes: list[str]) -> tuple[Any, list[Any]]:
    if not moments_of(x).variance.any():
        raise EegflowError("no feature varies on a fold's training side: all are constant or missing")
    fitted = []
    for step in steps:
        fitted.append(step := _fit(recipe, step, x, y, notes))
        x = _apply(step, x)
    return x, fitted


def _fit(recipe: Recipe, step: Any, x: Matrix, y: np.ndarray, notes: list[str]) -> Any:
    if isinstance(step, STREAMED):
        return step.fit(x, y)
    size = min(recipe.sample_size, MOST_SAMPLE_VALUES // x.shape[1], getattr(step, "max_samples", None) or len(y))
    if len(y) > size:
        rows = stratified_sample(y, size, recipe.seed)
        x, y = _take_rows(x, rows), y[rows]
        name = recipe.classifier if hasattr(step, "predict") else recipe.selector
        notes.append(
            f"{name} cannot train out of core: it was fitted on a stratified sample of {size:,} training windows, "
            "half from each class as far as the rarer one reaches."
        )
    return x.source.call(step.fit, x.map(np.asarray), y) if isinstance(x, View) else step.fit(x, y)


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
