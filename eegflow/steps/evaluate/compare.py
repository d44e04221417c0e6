"""Several cubes or classifiers on the same folds."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import eegflow
from eegflow.cluster.connect import connect
from eegflow.core.errors import UsageError
from eegflow.learn.folds import Fold
from eegflow.options.evaluate import CompareOptions, EvaluateOptions
from eegflow.options.keywords import takes
from eegflow.scoring.comparison import Comparison
from eegflow.steps.cube_input import checked_cube, names_of, subjects_of
from eegflow.steps.evaluate.plan import Plan, check_choices, make_plan, usable_windows, with_model
from eegflow.steps.evaluate.run import evaluated
from eegflow.steps.labels import Labelled
from eegflow.store.cube import Cube, cube_names
from eegflow.store.workspace import Workspace


@takes(CompareOptions)
def compare(cubes: Mapping[str, xr.Dataset] | xr.Dataset, **options: Any) -> Comparison:
    """Evaluate each cube with each of `classifiers` on the same folds, and give their paired differences.

    `cubes` is one cube, or several by name. Their windows may differ; only recordings that all have are used.
    `classifiers` holds names or scikit-learn estimators, as a list or by name. The rest is as in `evaluate`.

    >>> print(eegflow.compare(cube, classifiers=["svm", "logistic"]).summary())
    """
    given = CompareOptions.parse(options)
    if isinstance(cubes, xr.Dataset | xr.DataArray):
        cubes = {"cube": cubes}
    if not isinstance(cubes, Mapping):
        raise UsageError(f"expected a cube, or a dict of cubes by name, not this {type(cubes).__name__}")
    settings = EvaluateOptions.parse(given.given(EvaluateOptions))
    named = _named(given.classifiers) or {"": settings.classifier}
    models = {name: EvaluateOptions.parse(settings.given() | {"classifier": model}) for name, model in named.items()}
    if len(cubes) * len(models) < 2:
        raise UsageError("there is nothing to compare: give two cubes, or two classifiers")
    if settings.protocol == "published" or settings.shuffle_labels:
        raise UsageError("compare takes neither the published protocol nor shuffled labels; evaluate does")
    for model in models.values():
        check_choices(model)
    plans = {
        ", ".join([cube] * (len(cubes) > 1) + [name] * (len(models) > 1)): with_model(plan, model)
        for cube, plan in _same_folds({str(k): checked_cube(cube) for k, cube in cubes.items()}, settings).items()
        for name, model in models.items()
    }
    with connect(settings) as client:
        return Comparison({name: evaluated(plan, client) for name, plan in plans.items()})


def compare_workspace(workspace: Any, cubes: tuple[str, ...] = (), **options: Any) -> Comparison:
    """Compare a workspace's cubes, by default all of them unless classifiers are named, and save the result."""
    if not cubes and not options.get("classifiers"):
        space = Workspace.open(workspace)
        cubes = tuple(name for name in cube_names(space) if Cube.at(space, name).current)
    opened = {name: eegflow.open_cube(workspace, name) for name in cubes}
    opened = opened or {"": eegflow.open_cube(workspace)}
    result = compare(opened, **options)
    from eegflow.steps.evaluate.save import save_comparison

    save_comparison(workspace, opened.values(), result)
    return result


def _named(classifiers: Any) -> dict[str, Any]:
    if isinstance(classifiers, Mapping):
        return {str(name): model for name, model in classifiers.items()}
    names = [model if isinstance(model, str) else " ".join(repr(model).split()) for model in classifiers]
    if len(set(names)) < len(names):
        raise UsageError("a classifier is given twice; estimators that print alike need names, in a dict")
    return dict(zip(names, classifiers, strict=True))


def _same_folds(cubes: dict[str, xr.Dataset], settings: EvaluateOptions) -> dict[str, Plan]:
    """The first cube's folds, and in the others the windows of the same recordings."""
    by_recording = all("recording" in cube.variables for cube in cubes.values())
    keys = {k: names_of(cube, "recording", "") if by_recording else subjects_of(cube) for k, cube in cubes.items()}
    units = {name: pd.Series(own) for name, own in keys.items()}
    common = set.intersection(*(set(keys[k][usable_windows(cube, settings, {}).rows]) for k, cube in cubes.items()))
    if not common:
        raise UsageError(f"the cubes have no labelled {'recording' if by_recording else 'subject'} in common")
    labels = {
        name: usable_windows(cube, settings, {"not in every cube": ~units[name].isin(common).to_numpy()})
        for name, cube in cubes.items()
    }
    first, *others = cubes
    plans = {first: (model := make_plan(cubes[first], labels[first], settings))}
    for name in others:
        cube, labelled = cubes[name], labels[name]
        ours, theirs = _windows(cube, keys[name], labelled), _windows(model.cube, keys[first], model.labelled)
        if labelled.classes != model.labelled.classes or _people(ours) != _people(theirs):
            raise UsageError(f"the cubes {first!r} and {name!r} disagree on the classes, or on who was recorded")
        if ours.equals(theirs):
            places = [[model.labelled.rows.searchsorted(side) for side in (f.train, f.test)] for f in model.folds]
        elif settings.protocol == "personal":
            raise UsageError(f"the personal protocol needs the same windows, which {first!r} and {name!r} do not have")
        else:
            sides = ([set(keys[first][side]) for side in (fold.train, fold.test)] for fold in model.folds)
            places = [[np.flatnonzero(ours["unit"].isin(side)) for side in both] for both in sides]
        folds = [Fold(fold.name, *own).among(labelled.rows) for fold, own in zip(model.folds, places, strict=True)]
        plans[name] = replace(model, cube=cube, labelled=labelled, folds=folds)
    return plans


def _windows(cube: xr.Dataset, units: np.ndarray, labelled: Labelled) -> pd.DataFrame:
    columns = {"unit": units, "subject": subjects_of(cube), "label": labelled.labels}
    columns |= {"onset": cube["onset"].to_numpy()} if "onset" in cube.variables else {}
    return pd.DataFrame({name: values[labelled.rows] for name, values in columns.items()})


def _people(windows: pd.DataFrame) -> set[tuple[str, str]]:
    return set(windows[["unit", "subject"]].drop_duplicates().itertuples(index=False, name=None))
