"""Filter, impute, scale, select and classify: all that one fold fits, on arrays or on a streamed view."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.metrics import recall_score
from sklearn.pipeline import Pipeline
from sklearn.pipeline import make_pipeline as chain
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from eegflow.core.errors import EegflowError, unknown_choice
from eegflow.learn.folds import Fold, has_both_classes, inner_folds, stratified_sample
from eegflow.learn.inputs import Matrix, take_columns
from eegflow.learn.linear import LinearModel
from eegflow.learn.pipeline.classifiers import CLASSIFIERS, NaiveBayes, predictions
from eegflow.learn.pipeline.covariates import design, residuals, slopes
from eegflow.learn.pipeline.recipe import Recipe
from eegflow.learn.pipeline.regressors import REGRESSORS
from eegflow.learn.pipeline.selectors import SELECTORS
from eegflow.learn.rfe import RFE
from eegflow.learn.streaming.view import View
from eegflow.learn.variance import Standardiser, VarianceFilter, moments_of

STREAMED = (VarianceFilter, Standardiser, LinearModel, NaiveBayes)
C_FACTORS = np.array([0.01, 0.1, 1, 10, 100])
MOST_SAMPLE_VALUES = 10_000_000  # a sample of wide data has fewer rows, so that several folds' fit in memory


@dataclass(frozen=True)
class FoldResult:
    scores: np.ndarray  # for each row of the fold's test side, as `predictions` gives them
    selected: np.ndarray | None = None  # the columns that the classifier saw
    notes: tuple[str, ...] = ()
    extra: dict[str, Any] = field(default_factory=dict)  # for whoever made the result


@dataclass(frozen=True)
class FittedPipeline:
    steps: list[Any]  # the filter, the standardiser and the selectors
    model: Any
    columns: np.ndarray  # that the model sees


def make_pipeline(recipe: Recipe) -> Pipeline:
    """An unfitted scikit-learn pipeline, which takes missing values."""
    if recipe.selector not in SELECTORS:
        raise unknown_choice("selector", recipe.selector, SELECTORS)
    return chain(*_preparing(recipe), *SELECTORS[recipe.selector](recipe), _model(recipe))


def _preparing(recipe: Recipe) -> list[Any]:
    return [VarianceFilter(recipe.variance_percentile, rule=recipe.variance_rule), Standardiser()]


def _model(recipe: Recipe) -> Any:
    if not isinstance(recipe.classifier, str):
        return clone(recipe.classifier, safe=False)
    if recipe.classifier not in (models := CLASSIFIERS if recipe.n_classes else REGRESSORS):
        raise unknown_choice("classifier", recipe.classifier, models)
    return models[recipe.classifier](recipe)


def fit_fold(
    recipe: Recipe,
    x: Matrix,
    labels: np.ndarray,
    fold: Fold,
    selected: np.ndarray | None = None,
    groups: np.ndarray | None = None,
    covariates: np.ndarray | None = None,
) -> FoldResult:
    """Fit on the training side and score the test side. `extra["sizes"]` has the scores for each of the recipe's.

    Columns `selected` beforehand replace filter and selector. Inner folds keep whole each of `groups`, which has a
    value for each training row. `covariates` has a row for each of `x`.
    """
    if selected is not None:
        x = take_columns(x, selected)
    train, test, y, notes = _take_rows(x, fold.train), _take_rows(x, fold.test), labels[fold.train], list[str]()
    _need_variation(train)
    if recipe.tune:
        recipe = _tuned(recipe, train, y, groups, fold.name, notes)
    fit = partial(_fit, recipe, y=y, groups=groups, notes=notes)
    train, steps = _fit_steps(fit, _preparing(recipe) if selected is None else [Standardiser()], train)
    test = reduce(_apply, steps, test)
    if covariates is not None:
        z = design(covariates, fold.train)
        fitted = slopes(train, z[fold.train])
        train, test = residuals(train, z[fold.train], fitted), residuals(test, z[fold.test], fitted)
    chosen, selectors = _fit_steps(fit, SELECTORS[recipe.selector](recipe) if selected is None else [], train)
    scores = _scores(recipe, _fit_model(recipe, fit, selectors, chosen), reduce(_apply, selectors, test))
    order, by_size = _best_first(fit, selectors[0], chosen) if recipe.sizes else np.empty(0, int), []
    for size in recipe.sizes:
        columns = np.sort(order[:size])
        if len(columns) == chosen.shape[1]:
            by_size.append(scores)
        else:
            model = fit(_model(recipe), take_columns(train, columns), notes=[])
            by_size.append(_scores(recipe, model, take_columns(test, columns)))
    support = _support(steps + selectors, x.shape[1]) if selected is None else selected
    return FoldResult(scores, support, tuple(notes), {"sizes": by_size})


def fit_all(recipe: Recipe, x: Matrix, labels: np.ndarray, groups: np.ndarray, notes: list[str]) -> FittedPipeline:
    """What each fold fits, on every row."""
    _need_variation(x)
    if recipe.tune:
        recipe = _tuned(recipe, x, labels, groups, "", notes)
    fit = partial(_fit, recipe, y=labels, groups=groups, notes=notes)
    chosen, steps = _fit_steps(fit, [step for _, step in make_pipeline(recipe).steps[:-1]], x)
    return FittedPipeline(steps, _fit_model(recipe, fit, steps, chosen), _support(steps, x.shape[1]))


def _fit_model(recipe: Recipe, fit: Callable[..., Any], steps: list[Any], x: Matrix) -> Any:
    model = _model(recipe)
    if recipe.n_classes and steps and isinstance(steps[-1], RFE) and repr(steps[-1].estimator_) == repr(model):
        return steps[-1].estimator_  # RFE's last fit is this very model
    return fit(model, x)


def _scores(recipe: Recipe, model: Any, x: Matrix) -> np.ndarray:
    predict = partial(predictions, model, recipe.n_classes)
    scores = x.map(predict) if isinstance(x, View) else predict(x)
    if not np.isfinite(scores).all():
        raise EegflowError(f"{type(model).__name__} gave scores that are not finite")
    return scores


def _best_first(fit: Callable[..., Any], selector: Any, chosen: Matrix) -> np.ndarray:
    """The selector's order of the columns. RFE goes on to the last one, since it has only weighed those it kept."""
    if not isinstance(selector, RFE) or chosen.shape[1] < 2:
        return selector.order_
    onwards = fit(clone(selector).set_params(n_features_to_select=1), chosen, notes=[])
    return np.concatenate([selector.get_support(indices=True)[onwards.order_], selector.order_[chosen.shape[1] :]])


def select_on_all(recipe: Recipe, x: Matrix, labels: np.ndarray) -> np.ndarray:
    """The columns chosen with every label in sight. Any later score on the same rows is inflated."""
    steps = [step for _, step in make_pipeline(recipe).steps[:-1]]
    _need_variation(x)
    return _support(_fit_steps(partial(_fit, recipe, y=labels, groups=None, notes=[]), steps, x)[1], x.shape[1])


def _need_variation(x: Matrix) -> None:
    if not moments_of(x).variance.any():
        raise EegflowError("no feature varies on a fold's training side: all are constant or missing")


def _tuned(recipe: Recipe, x: Matrix, y: np.ndarray, groups: np.ndarray | None, name: str, notes: list[str]) -> Recipe:
    """C is searched before selecting, because features chosen with the inner test labels would favour a large one."""
    rows = _sample(recipe, x, y, "the search for C", notes)
    inner = inner_folds(y[rows], None if groups is None else groups[rows], 3)
    splits = [(fold.train, fold.test) for fold in inner if has_both_classes(y[rows][fold.test])]
    who = f"Fold {name}" if name else "The model"
    if not splits:
        notes.append(f"{who} has too few windows of a class to search for C, and keeps {recipe.c:.2g}.")
        return recipe
    linear = replace(recipe, selector="none", classifier="logistic" if recipe.classifier == "logistic" else "svm")
    c = _call(x, rows, partial(_search, linear, splits), y[rows])
    notes.append(f"{who} chose C = {c:.2g} in inner folds.")
    return replace(recipe, c=c)


def _search(recipe: Recipe, splits: list[Any], x: np.ndarray, y: np.ndarray) -> float:
    from dask_ml.model_selection import GridSearchCV  # unlike scikit-learn's, it fits the shared first steps once

    pipeline, grid = make_pipeline(recipe), recipe.c * C_FACTORS
    name, values = ("C", grid) if recipe.n_classes else ("alpha", 0.5 / grid)
    scoring = {0: "neg_mean_squared_error", 2: "roc_auc"}.get(recipe.n_classes, _mean_recall)
    candidates = {f"{pipeline.steps[-1][0]}__{name}": values.tolist()}
    search = GridSearchCV(pipeline, candidates, scoring=scoring, cv=splits, refit=False, scheduler="sync")
    return float(grid[np.argmax(search.fit(x, y).cv_results_["mean_test_score"])])


def _mean_recall(model: Any, x: np.ndarray, y: np.ndarray) -> float:
    """scikit-learn's balanced accuracy warns when an inner fold lacks a class."""
    return recall_score(y, model.predict(x), labels=np.unique(y), average="macro")


def _fit_steps(fit: Callable[..., Any], steps: list[Any], x: Matrix) -> tuple[Any, list[Any]]:
    fitted = []
    for step in steps:
        fitted.append(step := fit(step, x))
        x = _apply(x, step)
    return x, fitted


def _fit(recipe: Recipe, step: Any, x: Matrix, y: np.ndarray, groups: np.ndarray | None, notes: list[str]) -> Any:
    if isinstance(step.estimator if isinstance(step, RFE) else step, STREAMED):
        return step.fit(x, y)
    most, name = recipe.sample_size, recipe.classifier if isinstance(recipe.classifier, str) else type(step).__name__
    if hasattr(step, "get_support"):
        most, name = min(most, getattr(step, "max_samples", None) or most), recipe.selector
    rows = _sample(replace(recipe, sample_size=most), x, y, name, notes)
    extra = {} if groups is None else dict.fromkeys(_group_parameters(step), groups[rows])
    return _call(x, rows, partial(_fitted, step, **extra), y[rows])


def _group_parameters(step: Any) -> list[str]:
    """The names under which `fit` takes each row's person. A search hands them on to its splitter."""
    if isinstance(step, Pipeline):
        return [f"{name}__{inner}" for name, part in step.steps for inner in _group_parameters(part)]
    splitter = getattr(step, "cv", None)
    splits_by_group = get_routing_for_object(splitter).consumes("split", ["groups"])
    return ["groups"] if splits_by_group or has_fit_parameter(step, "groups") else []


def _fitted(step: Any, x: np.ndarray, y: np.ndarray, **extra: Any) -> Any:
    try:
        step.fit(x, y, **extra)  # a user's own `fit` may return nothing
    except ValueError as error:
        if isinstance(error, EegflowError):
            raise
        raise EegflowError(f"{type(step).__name__} cannot be fitted to {len(y):,} training windows: {error}") from error
    return step


def _sample(recipe: Recipe, x: Matrix, y: np.ndarray, purpose: str, notes: list[str]) -> np.ndarray:
    size = min(recipe.sample_size, MOST_SAMPLE_VALUES // x.shape[1])
    if len(y) <= size:
        return np.arange(len(y))
    if not recipe.n_classes:
        notes.append(f"Not streamed: {purpose} got a random sample of {size:,} training windows.")
        return stratified_sample(np.zeros(len(y), bool), size, recipe.seed)
    notes.append(
        f"Not streamed: {purpose} got a stratified sample of {size:,} training windows, "
        "equally many of each class as far as the rarer ones reach."
    )
    return stratified_sample(y, size, recipe.seed)


def _call(x: Matrix, rows: np.ndarray, function: Callable[..., Any], y: np.ndarray) -> Any:
    if isinstance(x, View):
        return x.source.call(function, x.take_rows(rows).map(np.asarray), y)
    return function(x[rows], y)


def _apply(x: Matrix, step: Any) -> Matrix:
    return take_columns(x, step.get_support(indices=True)) if hasattr(step, "get_support") else step.transform(x)


def _support(steps: list[Any], n_columns: int) -> np.ndarray:
    columns = np.arange(n_columns)
    for step in steps:
        if hasattr(step, "get_support"):
            columns = columns[step.get_support(indices=True)]
    return columns


def _take_rows(x: Matrix, rows: np.ndarray) -> Matrix:
    return x.take_rows(rows) if isinstance(x, View) else x[rows]
