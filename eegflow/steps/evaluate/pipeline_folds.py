"""Run the filter, selector and classifier of every fold on the cluster."""

from collections.abc import Sequence
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd

from eegflow.core.progress import progress
from eegflow.learn.folds import Fold
from eegflow.learn.inputs import Matrix
from eegflow.learn.pipeline.fit import FoldResult, fit_fold, select_on_all
from eegflow.learn.pipeline.recipe import Recipe
from eegflow.options.evaluate import EvaluateOptions
from eegflow.steps.covariates import read_covariates
from eegflow.steps.cube_input import subjects_of
from eegflow.steps.engine import Engine, is_small
from eegflow.steps.recipes import expected_passes, for_input, with_best_size

Trial = tuple[np.ndarray, Sequence[Fold]]  # a label for each row of the cube, and folds of its rows


def run_pipeline(
    engine: Engine, trials: Sequence[Trial], recipe: Recipe, settings: EvaluateOptions, title: str | None
) -> list[list[FoldResult]]:
    """Each trial's results, a fold at a time. The trials share one reading of the cube."""
    cube, rows = engine.cube, rows_of([fold for _, folds in trials for fold in folds])
    passes = expected_passes(recipe, cube.sizes["channel"] * cube.sizes["feature"])
    subjects = pd.factorize(subjects_of(cube), sort=True)[0].astype(np.int32)
    selections: Sequence[np.ndarray | None] = [None] * len(trials)
    if settings.protocol == "published":
        selecting = [partial(_select, recipe, labels[rows]) for labels, _ in trials]
        selections = engine.on_rows(selecting, rows, title and "Selecting", passes)
    jobs = [(number, fold) for number, (_, folds) in enumerate(trials) for fold in folds]

    def fitted(jobs: Sequence[tuple[int, Fold]], title: str | None) -> list[FoldResult]:
        rows = rows_of([fold for _, fold in jobs])
        labels, groups = [own[rows] for own, _ in trials], subjects[rows]
        covariates = read_covariates(cube, settings.covariates, rows) if settings.covariates else None
        fit = partial(_fit, recipe, groups, covariates)
        inside = [(n, Fold(fold.name, rows.searchsorted(fold.train), rows.searchsorted(fold.test))) for n, fold in jobs]
        return engine.on_rows([partial(fit, labels[n], selections[n], fold) for n, fold in inside], rows, title, passes)

    if settings.protocol != "personal" or is_small(cube, rows):
        results = iter(fitted(jobs, title))
    else:
        people: dict[str, list[int]] = {}  # each person's rows are read, and if possible held, by themselves
        for place, (_, fold) in enumerate(jobs):
            people.setdefault(fold.name.rpartition("/")[0], []).append(place)
        done: dict[int, FoldResult] = {}
        with progress(title and "Fitting subjects", len(people)) as advance:
            for places in people.values():
                done.update(zip(places, fitted([jobs[place] for place in places], None), strict=True))
                advance(1)
        results = (done[place] for place in range(len(jobs)))
    return [list(islice(results, len(folds))) for _, folds in trials]


def rows_of(folds: Sequence[Fold]) -> np.ndarray:
    return np.unique(np.concatenate([side for fold in folds for side in (fold.train, fold.test)]))


def _fit(
    recipe: Recipe, groups: np.ndarray, covariates: np.ndarray | None, labels: np.ndarray,
    selected: np.ndarray | None, fold: Fold, x: Matrix,
) -> FoldResult:  # fmt: skip
    recipe = for_input(recipe, x)
    if selected is not None:
        return fit_fold(recipe, x, labels, fold, selected, None, covariates)
    recipe = with_best_size(recipe, x, labels, fold.train, groups, covariates)
    return fit_fold(recipe, x, labels, fold, None, groups[fold.train], covariates)


def _select(recipe: Recipe, labels: np.ndarray, x: Matrix) -> np.ndarray:
    return select_on_all(for_input(recipe, x), x, labels)
