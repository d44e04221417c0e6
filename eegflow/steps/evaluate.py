"""Score a model on windows that it has not seen."""

import json
import platform
from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from distributed import Client

import eegflow
from eegflow.core.errors import unknown_choice
from eegflow.learn.classifiers import CLASSIFIERS
from eegflow.learn.evaluation import Evaluation, FoldSummary, selection_notes
from eegflow.learn.folds import Fold, has_both_classes
from eegflow.learn.pipeline import FoldResult
from eegflow.learn.selectors import SELECTORS
from eegflow.options.cluster import ClusterOptions
from eegflow.options.detector import DetectorOptions
from eegflow.options.evaluate import EvaluateOptions
from eegflow.steps.cluster import connect
from eegflow.steps.fold_events import event_scores, run_detector
from eegflow.steps.fold_runs import recipe_for, rows_of, run_pipeline
from eegflow.steps.labels import Labelled, checked_cube, label_windows
from eegflow.steps.protocols import Plan, check_training_sides, is_named, plan_folds, subjects_of

# (cube, a label for each of its rows, folds as rows of it, settings, client) → a result for each fold
FoldRunner = Callable[[xr.Dataset, np.ndarray, Sequence[Fold], EvaluateOptions, Client], list[FoldResult]]
FOLD_RUNNERS: dict[str, FoldRunner] = dict.fromkeys(CLASSIFIERS, run_pipeline) | {"detector": run_detector}

DEFAULTS = EvaluateOptions()
PIPELINE_OPTIONS = "variance_percentile", "variance_rule", "selector", "keep", "rfe_step", "c", "tune"
PREDICTION_OPTIONS = "horizon", "preseizure", "gap"
FEWEST_SUBJECTS_TO_RESAMPLE = 8
LIBRARIES = "numpy", "scipy", "scikit-learn", "numba", "dask", "xarray"


def evaluate(cube: xr.Dataset, **options: Any) -> Evaluation:
    """Filter, select and classify inside folds that keep each person on one side, and pool the test scores.

    `cube` needs `features`, `seizure` and `subject`. The options are those of `eegflow evaluate`.
    """
    settings = EvaluateOptions.parse(options)
    check_choices(settings)
    if settings.task == "prediction" and settings.classifier == "detector":  # or it would see the seizure to predict
        settings = settings.model_copy(update={"causal": True})
    cube = checked_cube(cube)
    labelled = label_windows(cube, settings)
    plans = [(settings, *_planned(cube, labelled, settings))]
    if settings.protocol == "published":
        honest = settings.model_copy(update={"protocol": "subject-wise"})
        plans.append((honest, *_planned(cube, labelled, honest)))
    with connect(settings) as client:
        result, *beside = (_evaluated(cube, *plan, client) for plan in plans)
    result.honest = beside[0] if beside else None
    return result


def evaluate_workspace(workspace: Any, cube: str | None = None, **options: Any) -> Evaluation:
    """Evaluate a workspace's cube, and save the result beside it."""
    check_choices(EvaluateOptions.parse(options))
    opened = eegflow.open_cube(workspace, cube)
    result = evaluate(opened, **options)
    from eegflow.steps.results import save_evaluation  # its plotting libraries would add to the fits' peak memory

    save_evaluation(workspace, opened, result)
    return result


def check_choices(settings: EvaluateOptions) -> None:
    """Refuse an unknown selector or classifier, before any work is done."""
    if settings.selector not in SELECTORS:
        raise unknown_choice("selector", settings.selector, SELECTORS)
    if settings.classifier not in FOLD_RUNNERS:
        raise unknown_choice("classifier", settings.classifier, FOLD_RUNNERS)


def _planned(cube: xr.Dataset, labelled: Labelled, settings: EvaluateOptions) -> tuple[Labelled, Plan]:
    shuffled = labelled
    if settings.shuffle_labels:
        labels = labelled.labels.copy()
        labels[labelled.rows] = np.random.default_rng([settings.seed, 1]).permutation(labels[labelled.rows])
        shuffled = replace(labelled, labels=labels)
    # Personal folds are cut between the real seizures; the control keeps those folds.
    plan = plan_folds(cube, labelled if settings.protocol == "personal" else shuffled, settings)
    if settings.protocol == "personal":  # a short past may have lost its few positives to the shuffle
        plan.folds = [fold for fold in plan.folds if has_both_classes(shuffled.labels[fold.train])] or plan.folds
    check_training_sides(plan, shuffled.labels)
    if settings.shuffle_labels:
        plan.notes.insert(0, "The labels were shuffled: a score above chance shows a leak.")
    plan.notes += selection_notes(cube.attrs) + _idle_notes(settings)
    return shuffled, plan


def _idle_notes(settings: EvaluateOptions) -> list[str]:
    """Not refused, because one configuration file serves every command and classifier."""
    idle = {
        f"the classifier {settings.classifier}": PIPELINE_OPTIONS
        if settings.classifier == "detector"
        else tuple(DetectorOptions.model_fields),
        f"the task {settings.task}": PREDICTION_OPTIONS if settings.task == "detection" else ("seizure_share",),
    }
    return [
        f"Without effect under {cause}: {', '.join(changed)}."
        for cause, names in idle.items()
        if (changed := [name for name in names if getattr(settings, name) != getattr(DEFAULTS, name)])
    ]


def _evaluated(
    cube: xr.Dataset, settings: EvaluateOptions, labelled: Labelled, plan: Plan, client: Client
) -> Evaluation:
    runner = FOLD_RUNNERS[settings.classifier]
    results = runner(cube, labelled.labels, plan.folds, settings, client)
    rows = np.concatenate([fold.test for fold in plan.folds])
    windows = pd.DataFrame(
        {
            "row": rows,
            "subject": pd.Categorical(subjects_of(cube)[rows]),
            "label": labelled.labels[rows],
            "score": np.concatenate([result.scores for result in results]),
            "fold": np.repeat(np.arange(len(results)), [len(fold.test) for fold in plan.folds]),
        }
    ).sort_values("row", ignore_index=True)
    repeat = settings.model_dump(exclude=set(ClusterOptions.model_fields))
    if runner is run_pipeline:
        n_features = cube.sizes["channel"] * cube.sizes["feature"]
        recipe = recipe_for(settings, len(rows_of(plan.folds)), n_features)
        repeat |= {"rfe_step": recipe.rfe_step} | ({} if settings.protocol == "published" else {"c": recipe.c})
    events = event_scores(cube, labelled.labels, plan.folds, results, settings)
    notes = [*plan.notes, *(events["notes"] if events else []), *_one_class_notes(plan, labelled)]
    notes += [note for result in results for note in result.notes]
    unit = "subject" if is_named(cube)[rows].any() else "recording"
    if 1 < (n_subjects := windows["subject"].nunique()) < FEWEST_SUBJECTS_TO_RESAMPLE:
        notes.append(f"The intervals come from only {n_subjects} {unit}s, and are likely too narrow.")
    return Evaluation(
        events=events,
        unit=unit,
        protocol=settings.protocol,
        task=settings.task,
        windows=windows,
        folds=[
            FoldSummary(fold.name, len(fold.train), len(fold.test), result.selected)
            for fold, result in zip(plan.folds, results, strict=True)
        ],
        channels=[str(name) for name in cube["channel"].to_numpy()],
        features=[str(name) for name in cube["feature"].to_numpy()],
        left_out=labelled.left_out,
        notes=list(dict.fromkeys(notes)),
        settings=repeat,
        versions={"eegflow": eegflow.__version__, "python": platform.python_version()}
        | {name: version(name) for name in LIBRARIES},
        cube={key: cube.attrs[key] for key in ("workspace", "name") if key in cube.attrs}
        | json.loads(cube.attrs.get("settings", "{}")),
    )


def _one_class_notes(plan: Plan, labelled: Labelled) -> list[str]:
    names = [fold.name for fold in plan.folds if not has_both_classes(labelled.labels[fold.test])]
    return (
        [f"Folds with one class on the test side, and so no AUROC of their own: {', '.join(names)}."] if names else []
    )
