"""From the options, a cube and its labels to what the pipeline fits, for `evaluate` and `train` alike."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from sklearn.base import BaseEstimator, is_classifier, is_regressor

from eegflow.core.errors import UsageError, unknown_choice
from eegflow.learn.folds import inner_folds
from eegflow.learn.inputs import Matrix
from eegflow.learn.pipeline.fit import fit_fold
from eegflow.learn.pipeline.recipe import Recipe
from eegflow.learn.pipeline.regressors import REGRESSORS
from eegflow.learn.streaming.view import View
from eegflow.options.evaluate import EvaluateOptions
from eegflow.scoring.windows import main_metric, window_metrics
from eegflow.steps.cube_input import subjects_of
from eegflow.steps.engine import is_small
from eegflow.steps.labels import Labelled
from eegflow.store.places import across_places

MOST_WINDOWS_FOR_SINGLE_STEPS = 1000
# Streamed fits stop within 1e-4 of the lowest loss: far closer than another sample of windows would come.
STREAMED_TOL = 1e-2
SIZES = 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000
USUAL_KEEP = EvaluateOptions().keep
QUICK_TO_REFIT = "svm", "logistic", "naive-bayes"
UNORDERED = "none", "backfs"  # the selectors that put the features in no order
INNER_FOLDS = 3


def recipe_for(settings: EvaluateOptions, cube: xr.Dataset, labelled: Labelled, rows: np.ndarray) -> Recipe:
    """`rows` are all that the fits will see."""
    _check_fits_target(settings, labelled)
    cube = across_places(cube)
    published, is_number = settings.protocol == "published", labelled.kind == "number"
    n_filtered = math.ceil(cube.sizes["channel"] * cube.sizes["feature"] * settings.variance_percentile / 100)
    keep = int(USUAL_KEEP if settings.keep == "auto" else settings.keep)
    n_kept = n_filtered if settings.selector == "none" else min(n_filtered, keep)
    c = 1.0 if published else 1 / n_kept  # 1 / the mean squared norm of a window, as in SVMlight
    if is_number and labelled.level == "between":  # a person's windows repeat one number, and together count once
        c *= len(set(subjects_of(cube)[rows])) / len(rows)
    sizes: tuple[int, ...] = ()
    if not published and settings.selector not in UNORDERED:
        most = n_filtered if settings.selector == "rfe" else n_kept
        sizes = tuple(sorted({n_kept, *(size for size in SIZES if size <= most)}))
    wanted = (
        settings.classifier in QUICK_TO_REFIT and is_small(cube, rows) if settings.curve is None else settings.curve
    )
    names = "variance_percentile", "variance_rule", "selector", "classifier", "sample_size", "seed"
    return Recipe(
        keep=keep,
        rfe_step=settings.rfe_step or (0.1 if is_number or len(rows) > MOST_WINDOWS_FOR_SINGLE_STEPS else 1),
        c=settings.c or c,
        tune=settings.tune and not published,
        balanced=not published,
        n_classes=len(labelled.classes),
        sizes=sizes if wanted and len(sizes) > 1 else (),
        candidates=sizes if settings.keep == "auto" else (),
        **{name: getattr(settings, name) for name in names},
    )


def _check_fits_target(settings: EvaluateOptions, labelled: Labelled) -> None:
    model: Any = settings.classifier
    is_number = labelled.kind == "number"
    holds = f"{labelled.target!r} {'is a number' if is_number else 'has classes'}"
    if isinstance(model, BaseEstimator) and (is_classifier if is_number else is_regressor)(model):
        raise UsageError(f"{holds}, so it needs a {'regressor' if is_number else 'classifier'}: {model!r} is none")
    if is_number and isinstance(model, str) and model not in REGRESSORS:
        raise UsageError(f"{holds}; {unknown_choice('classifier for a number:', model, REGRESSORS)}")
    if is_number and settings.selector not in ("rfe", "none"):
        raise UsageError(f"{holds}, and the selector {settings.selector} needs classes; choose from rfe, none")
    if settings.keep == "auto" and (settings.selector in UNORDERED or settings.protocol == "published"):
        raise UsageError("keep = auto goes with neither the selectors none and backfs nor the published protocol")


def with_best_size(
    recipe: Recipe, x: Matrix, labels: np.ndarray, train: np.ndarray, groups: np.ndarray, covariates: np.ndarray | None
) -> Recipe:
    """The recipe with the fewest features that score best in folds inside the rows `train`."""
    folds = (
        [f.among(train) for f in inner_folds(labels[train], groups[train], INNER_FOLDS)] if recipe.candidates else []
    )
    if not folds:
        return recipe
    inner = replace(recipe, sizes=recipe.candidates, tune=False)
    found = [fit_fold(inner, x, labels, fold, None, groups[fold.train], covariates).extra["sizes"] for fold in folds]
    tested = np.concatenate([labels[fold.test] for fold in folds])
    scores = [window_metrics(tested, np.concatenate(parts))[main_metric(tested)] for parts in zip(*found, strict=True)]
    return replace(recipe, keep=recipe.candidates[int(np.argmax(np.nan_to_num(scores, nan=-np.inf)))])


def for_input(recipe: Recipe, x: Matrix) -> Recipe:
    return replace(recipe, tol=STREAMED_TOL) if isinstance(x, View) else recipe


def expected_passes(recipe: Recipe, n_features: int) -> int:
    start = n_features * recipe.variance_percentile / 100
    step = recipe.rfe_step if recipe.rfe_step >= 1 else max(1, recipe.rfe_step * start)
    steps = max(0, start - recipe.keep) / step if recipe.selector in ("rfe", "backfs") else 0
    return round(12 + 2 * steps + 6 * len(recipe.sizes)) * (1 + INNER_FOLDS * bool(recipe.candidates))
