"""Score a model on windows that it has not seen."""

import logging
import math
import platform
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from distributed import Client

import eegflow
from eegflow.cluster.connect import connect
from eegflow.core.cube_attributes import CubeAttributes
from eegflow.core.errors import EegflowError
from eegflow.core.progress import progress
from eegflow.learn.folds import has_both_classes
from eegflow.learn.pipeline.fit import FoldResult
from eegflow.options.cluster import ClusterOptions
from eegflow.options.evaluate import EvaluateOptions
from eegflow.options.keywords import takes
from eegflow.scoring.evaluation import Evaluation, FoldSummary, bootstrap_of, score_columns
from eegflow.scoring.windows import main_metric, window_metrics
from eegflow.steps.cube_input import checked_cube, is_named, subjects_of
from eegflow.steps.engine import Engine
from eegflow.steps.evaluate.confounds import confound_scores, confound_warning
from eegflow.steps.evaluate.detector_folds import event_scores, run_detector
from eegflow.steps.evaluate.pipeline_folds import run_pipeline
from eegflow.steps.evaluate.plan import Plan, check_choices, make_plan, shuffled_plan, usable_windows, with_model
from eegflow.steps.labels import SEIZURE
from eegflow.store.places import across_places

log = logging.getLogger(__name__)

FEWEST_SUBJECTS_TO_RESAMPLE = 8
MOST_PERMUTATIONS_AT_ONCE, MOST_LABELS_AT_ONCE = 50, 2_000_000
FEW_VALUES = 500_000  # are fitted sooner than workers start
LIBRARIES = "numpy", "scipy", "scikit-learn", "numba", "dask", "xarray"


@takes(EvaluateOptions)
def evaluate(cube: xr.Dataset, **options: Any) -> Evaluation:
    """Filter, select and classify inside folds that keep each person on one side, and pool the test scores.

    `cube` needs `features`, `subject` and the target, by default `seizure`. `classifier` may also be a scikit-learn
    estimator.

    >>> eegflow.evaluate(cube, classifier="logistic", keep=50).auroc
    """
    settings = EvaluateOptions.parse(options)
    check_choices(settings)
    cube = checked_cube(cube)
    labelled = usable_windows(cube, settings, {})
    variants = [settings]
    if settings.protocol == "published":
        variants.append(settings.model_copy(update={"protocol": "subject-wise"}))
    plans = [with_model(make_plan(cube, labelled, own), own) for own in variants]
    with connect(settings, brief=cube["features"].size <= FEW_VALUES and not settings.permutations) as client:
        result, *beside = (evaluated(plan, client) for plan in plans)
    result.honest = beside[0] if beside else None
    return result


def evaluate_workspace(workspace: Any, cube: str | None = None, **options: Any) -> Evaluation:
    """Evaluate a workspace's cube, and save the result beside it."""
    check_choices(EvaluateOptions.parse(options))
    opened = eegflow.open_cube(workspace, cube)
    result = evaluate(opened, **options)
    from eegflow.steps.evaluate.save import save_evaluation  # its plotting libraries would add to the fits' peak memory

    save_evaluation(workspace, opened, result)
    return result


def evaluated(plan: Plan, client: Client) -> Evaluation:
    settings, labelled, folds = plan.settings, plan.labelled, plan.folds
    cube = across_places(plan.cube) if plan.recipe else plan.cube  # the detector pools the channels itself
    engine = Engine(cube, client, settings.cache)
    [results] = _fit(engine, [plan], plan, "Fitting folds")
    rows = np.concatenate([fold.test for fold in folds])
    people, labels, order = subjects_of(cube)[rows], labelled.labels[rows], np.argsort(rows, kind="stable")
    windows = pd.DataFrame(
        {"row": rows, "subject": pd.Categorical(people)}
        | score_columns(labels, np.concatenate([result.scores for result in results]), labelled.classes)
        | {"fold": np.repeat(np.arange(len(results)), [len(fold.test) for fold in folds])}
    ).take(order)
    repeat = {name: value for name, value in settings if name not in ClusterOptions.model_fields}
    if recipe := plan.recipe:
        repeat |= {"rfe_step": recipe.rfe_step} | ({} if settings.protocol == "published" else {"c": recipe.c})
    events = event_scores(cube, labelled.labels, folds, results, settings) if labelled.target == SEIZURE else None
    unnamed = len(set(people[~is_named(cube)[rows]]))
    about = CubeAttributes.of(cube)
    result = Evaluation(
        events=events,
        unit="recording" if unnamed == len(set(people)) else "subject",
        n_unnamed=unnamed,
        protocol=settings.protocol,
        task=settings.task,
        target=labelled.target,
        classes=labelled.classes,
        level=labelled.level,
        windows=windows.reset_index(drop=True),
        folds=[
            FoldSummary(fold.name, len(fold.train), len(fold.test), result.selected)
            for fold, result in zip(folds, results, strict=True)
        ],
        channels=[str(name) for name in cube["channel"].to_numpy()],
        features=[str(name) for name in cube["feature"].to_numpy()],
        left_out=labelled.left_out,
        notes=list(dict.fromkeys([*plan.notes, *(events["notes"] if events else []), *_notes(plan, results)])),
        settings=repeat,
        versions={"eegflow": eegflow.__version__, "python": platform.python_version()}
        | {name: version(name) for name in LIBRARIES},
        cube={key: value for key in ("workspace", "name") if (value := getattr(about, key))} | about.signal,
    )
    if 1 < len(result.subjects) < FEWEST_SUBJECTS_TO_RESAMPLE:
        result.notes.append(f"The intervals come from only {len(result.subjects)} {result.unit}s, and are rough.")
    bootstrap, score = bootstrap_of(result), result.metrics[main_metric(labels)]
    if recipe and recipe.sizes:
        by_size = zip(recipe.sizes, *(result.extra["sizes"] for result in results), strict=True)
        result.curve = pd.DataFrame(
            {"n_features": size} | bootstrap.main_score(people, labels, np.concatenate(parts))
            for size, *parts in by_size
        )
    if settings.protocol != "published":
        result.confounds = confound_scores(Engine(plan.cube, client), labelled, folds, settings.covariates, bootstrap)
        if warning := confound_warning(result.confounds, labelled, score, settings.classifier):
            result.notes.insert(0, warning)
            log.warning("%s", warning)
    if settings.permutations:
        result.permuted = _permuted_scores(engine, plan)
        reached = np.count_nonzero(~(result.permuted < score - 1e-12))  # what has no score counts against us
        result.p_value = (1 + reached) / (1 + settings.permutations) if math.isfinite(score) else math.nan
    return result


def _fit(engine: Engine, trials: list[Plan], model: Plan, title: str | None) -> list[list[FoldResult]]:
    """The two kinds of model part here. Each gives a result for each fold of each trial."""
    if model.recipe is None:
        return [run_detector(engine, trial.labelled.labels, trial.folds, model.settings) for trial in trials]
    labels_and_folds = [(trial.labelled.labels, trial.folds) for trial in trials]
    return run_pipeline(engine, labels_and_folds, model.recipe, model.settings, title)


def _permuted_scores(engine: Engine, plan: Plan) -> np.ndarray:
    """The main score of the whole procedure, folds and selection included, on labels permuted at their own level."""
    settings = plan.settings.model_copy(update={"shuffle_labels": True})
    model = replace(plan, settings=settings, recipe=plan.recipe and replace(plan.recipe, sizes=()))
    scores = np.full(settings.permutations, np.nan)
    at_once = min(MOST_PERMUTATIONS_AT_ONCE, max(1, MOST_LABELS_AT_ONCE // len(plan.labelled.labels)))
    with progress("Permuting the labels", len(scores)) as advance:
        for first in range(0, len(scores), at_once):
            trials = {}
            for number in (numbers := range(first, min(first + at_once, len(scores)))):
                random = np.random.default_rng([settings.seed, 2, number])
                try:
                    trials[number] = shuffled_plan(plan.cube, plan.labelled, settings, random)
                except EegflowError:  # a training side was dealt a single class
                    continue
            fitted = _fit(engine, list(trials.values()), model, None) if trials else []
            for (number, trial), results in zip(trials.items(), fitted, strict=True):
                labels = np.concatenate([trial.labelled.labels[fold.test] for fold in trial.folds])
                found = window_metrics(labels, np.concatenate([result.scores for result in results]))
                scores[number] = found[main_metric(labels)]
            advance(len(numbers))
    return scores


def _notes(plan: Plan, results: list[FoldResult]) -> list[str]:
    labelled, notes = plan.labelled, []
    lone = [fold.name for fold in plan.folds if not has_both_classes(labelled.labels[fold.test])]
    if lone and labelled.classes:
        notes.append(f"Folds with one class on the test side, and so no AUROC of their own: {', '.join(lone)}.")
    if labelled.kind == "several":
        sides = [(labelled.labels[fold.test], labelled.labels[fold.train]) for fold in plan.folds]
        if unseen := sorted({labelled.classes[k] for test, train in sides for k in np.setdiff1d(test, train)}):
            notes.append(f"Classes that a fold tested but never trained on, so could not find: {', '.join(unseen)}.")
    if plan.recipe and plan.recipe.candidates:
        kept = ", ".join(str(len(result.selected)) for result in results if result.selected is not None)
        notes.append(f"Features that the folds chose to keep, each in its own inner folds: {kept}.")
    return notes + [note for result in results for note in result.notes]
