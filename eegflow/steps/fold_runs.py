"""Run the filter, selector and classifier of every fold on the cluster."""

import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from distributed import Client, Future

from eegflow.core.allocator import keep_freed_memory
from eegflow.core.progress import progress
from eegflow.learn.folds import Fold
from eegflow.learn.lockstep import in_lockstep
from eegflow.learn.pipeline import FoldResult, fit_fold, select_on_all
from eegflow.learn.recipe import Recipe
from eegflow.learn.stream import Stream
from eegflow.learn.view import Source, View
from eegflow.options.evaluate import EvaluateOptions
from eegflow.steps.protocols import subjects_of
from eegflow.steps.tasks import finished

T = TypeVar("T")

MOST_BYTES_HELD = 48 << 20  # of float32 features; a fit in memory needs about eight times as much
MOST_WINDOWS_FOR_SINGLE_STEPS = 1000
FOLDS_A_PASS = 5
# Streamed fits stop within 1e-4 of the lowest loss: far closer than another sample of windows would come.
STREAMED_TOL = 1e-2


def recipe_for(settings: EvaluateOptions, n_windows: int, n_features: int) -> Recipe:
    n_kept = math.ceil(n_features * settings.variance_percentile / 100)
    if settings.selector != "none":
        n_kept = min(n_kept, settings.keep)
    published = settings.protocol == "published"
    names = "variance_percentile", "variance_rule", "selector", "keep", "classifier", "sample_size", "seed"
    return Recipe(
        rfe_step=settings.rfe_step or (1 if n_windows <= MOST_WINDOWS_FOR_SINGLE_STEPS else 0.1),
        c=settings.c or (1.0 if published else 1 / n_kept),  # 1 / the mean squared norm of a window, as in SVMlight
        tune=settings.tune and not published,
        balanced=not published,
        **{name: getattr(settings, name) for name in names},
    )


def run_pipeline(
    cube: xr.Dataset, labels: np.ndarray, folds: Sequence[Fold], settings: EvaluateOptions, client: Client
) -> list[FoldResult]:
    features = cube["features"].transpose("window", ...).data
    rows = rows_of(folds)
    recipe = recipe_for(settings, len(rows), math.prod(features.shape[1:]))
    if settings.protocol == "published":
        [selected] = _run(features, rows, labels, settings, client, "Selecting", [partial(_select, recipe)])
        fits = [partial(_fit, recipe, fold, selected, None) for fold in folds]
    else:
        subjects = pd.factorize(subjects_of(cube), sort=True)[0].astype(np.int32)
        fits = [partial(_fit, recipe, fold, None, subjects[fold.train]) for fold in folds]
    if settings.protocol != "personal" or _fits_in_memory(features, rows):
        return _run(features, rows, labels, settings, client, "Fitting folds", fits)
    people: dict[str, list[int]] = {}  # each person's rows are read, and if possible held, by themselves
    for index, fold in enumerate(folds):
        people.setdefault(fold.name.rpartition("/")[0], []).append(index)
    results = []
    with progress("Fitting subjects", len(people)) as advance:
        for own in people.values():
            own_rows = rows_of([folds[index] for index in own])
            results += _run(features, own_rows, labels, settings, client, None, [fits[index] for index in own])
            advance(1)
    return results


def rows_of(folds: Sequence[Fold]) -> np.ndarray:
    return np.unique(np.concatenate([side for fold in folds for side in (fold.train, fold.test)]))


# A fit takes the matrix of the cube's `rows`, and their labels.
def _fit(
    recipe: Recipe, fold: Fold, selected: Any, groups: Any, x: Any, rows: np.ndarray, labels: np.ndarray
) -> FoldResult:
    if not isinstance(x, View):  # a streamed fit runs in the client
        keep_freed_memory()
    inside = Fold(fold.name, np.searchsorted(rows, fold.train), np.searchsorted(rows, fold.test))
    return fit_fold(_for_input(recipe, x), x, labels, inside, selected, groups)


def _select(recipe: Recipe, x: Any, rows: np.ndarray, labels: np.ndarray) -> np.ndarray:
    return select_on_all(_for_input(recipe, x), x, labels)


def _for_input(recipe: Recipe, x: Any) -> Recipe:
    return replace(recipe, tol=STREAMED_TOL) if isinstance(x, View) else recipe


def _fits_in_memory(features: Any, rows: np.ndarray) -> bool:
    return 4 * len(rows) * math.prod(features.shape[1:]) <= MOST_BYTES_HELD


def _run(
    features: Any, rows: np.ndarray, labels: np.ndarray, settings: EvaluateOptions, client: Client,
    title: str | None, fits: Sequence[Callable[..., T]],
) -> list[T]:  # fmt: skip
    if _fits_in_memory(features, rows):
        x = _gathered(features, rows, client)
        submissions = ((i, client.submit(fit, x, rows, labels[rows], pure=False)) for i, fit in enumerate(fits))
        results = {}
        with _progress(title, len(fits)) as advance:
            for index, result in finished(client, submissions):
                results[index] = result
                advance(1)
        return [results[index] for index in range(len(fits))]
    first, stop = rows[0], rows[-1] + 1
    lazy = features if isinstance(features, da.Array) else da.from_array(features, {0: 1024, 1: -1}, name=False)
    stream = Stream(lazy[first:stop], client, settings.cache)

    def on_stream(fit: Callable[..., T], source: Source) -> T:
        return fit(View.of(source, np.float32).take_rows(rows - first), rows, labels[rows])

    batches = [fits[start : start + FOLDS_A_PASS] for start in range(0, len(fits), FOLDS_A_PASS)]
    expected = _expected_passes(settings, len(rows), stream.shape[1]) * len(batches)
    with _progress(title and f"{title}, passes over the cube", expected) as advance:
        return [
            result
            for batch in batches
            for result in in_lockstep(
                stream, [partial(on_stream, fit) for fit in batch], lambda: advance(int(stream.passes < expected))
            )
        ]


def _expected_passes(settings: EvaluateOptions, n_windows: int, n_features: int) -> int:
    recipe = recipe_for(settings, n_windows, n_features)
    start = n_features * recipe.variance_percentile / 100
    step = recipe.rfe_step if recipe.rfe_step >= 1 else max(1, recipe.rfe_step * start)
    steps = max(0, start - recipe.keep) / step if recipe.selector in ("rfe", "backfs") else 0
    return round(12 + 2 * steps)


def _progress(title: str | None, total: int) -> Any:
    return progress(title, total) if title else nullcontext(lambda amount: None)


def _gathered(features: Any, rows: np.ndarray, client: Client) -> Future:
    """The rows as one matrix on a worker."""
    chosen = features if len(rows) == len(features) else features[rows]
    if isinstance(chosen, da.Array):
        return client.submit(_as_matrix, client.compute(chosen), pure=False)
    return client.scatter(_as_matrix(chosen), hash=False)


def _as_matrix(values: np.ndarray) -> np.ndarray:
    matrix = values.reshape(len(values), -1)
    return matrix if matrix.dtype == np.float32 else matrix.astype(float)
