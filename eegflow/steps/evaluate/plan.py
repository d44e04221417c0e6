"""All that is settled before anything is fitted: the options, the labels and the folds."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from eegflow.core.cube_attributes import CubeAttributes
from eegflow.core.errors import UsageError, unknown_choice
from eegflow.learn.folds import Fold, has_both_classes
from eegflow.learn.pipeline.classifiers import CLASSIFIERS
from eegflow.learn.pipeline.recipe import Recipe
from eegflow.learn.pipeline.selectors import SELECTORS
from eegflow.options.detector import DetectorOptions
from eegflow.options.evaluate import EvaluateOptions, PipelineOptions
from eegflow.stats.permutation import permute
from eegflow.steps.covariates import coordinate_named, read_covariates, reading_notes
from eegflow.steps.cube_input import names_of, subjects_of
from eegflow.steps.evaluate.pipeline_folds import rows_of
from eegflow.steps.evaluate.protocols import check_training_sides, plan_folds
from eegflow.steps.labels import SEIZURE, Labelled, label_windows
from eegflow.steps.recipes import recipe_for

DETECTOR = "detector"
DEFAULTS = EvaluateOptions()
PIPELINE_OPTIONS = *(name for name in PipelineOptions.model_fields if name != "classifier"), "curve"
PREDICTION_OPTIONS = "horizon", "preseizure", "gap"


@dataclass(frozen=True)
class Plan:
    cube: xr.Dataset
    settings: EvaluateOptions
    labelled: Labelled
    folds: list[Fold]
    notes: list[str]
    recipe: Recipe | None = None  # the detector has none


def check_choices(settings: EvaluateOptions) -> None:
    """Refuse an unknown selector or classifier, before any work is done."""
    if settings.selector not in SELECTORS:
        raise unknown_choice("selector", settings.selector, SELECTORS)
    if isinstance(settings.classifier, str) and settings.classifier not in (names := [*CLASSIFIERS, DETECTOR]):
        raise unknown_choice("classifier", settings.classifier, names)
    if settings.classifier == DETECTOR and (settings.target.lower() != SEIZURE or settings.covariates):
        raise UsageError("the detector finds seizures; another target, or covariates, need another classifier")


def usable_windows(cube: xr.Dataset, settings: EvaluateOptions, excluded: dict[str, np.ndarray]) -> Labelled:
    if settings.covariates:
        target = coordinate_named(cube, settings.target, "target")
        if target in (coordinate_named(cube, name, "covariate") for name in settings.covariates):
            raise UsageError(f"{target!r} cannot be both the target and a covariate")
        values = read_covariates(cube, settings.covariates, np.arange(cube.sizes["window"]))
        excluded = excluded | {"without a covariate": np.isnan(values).any(axis=1)}
    return label_windows(cube, settings, excluded)


def make_plan(cube: xr.Dataset, labelled: Labelled, settings: EvaluateOptions) -> Plan:
    if not settings.shuffle_labels:
        folds = plan_folds(cube, labelled, settings)
        check_training_sides(folds, labelled)
        return Plan(cube, settings, labelled, folds.folds, folds.notes)
    random = np.random.default_rng([settings.seed, 1])
    by_window = labelled.target == SEIZURE and labelled.level == "within"  # which is that label's own level
    plan = shuffled_plan(cube, labelled, settings, random, by_window)
    how = "" if by_window else f" {labelled.level} people"
    return replace(plan, notes=[f"The labels were shuffled{how}: a score above chance shows a leak.", *plan.notes])


def shuffled_plan(
    cube: xr.Dataset, real: Labelled, settings: EvaluateOptions, random: np.random.Generator, by_window: bool = False
) -> Plan:
    labels, rows = real.labels.copy(), real.rows
    if by_window:
        labels[rows] = random.permutation(labels[rows])
    else:
        recordings = names_of(cube, "recording", "") if "recording" in cube.variables else None
        if recordings is not None:  # a rotation keeps a label's runs only if the recordings follow one another
            onsets = cube["onset"].to_numpy()[rows] if "onset" in cube.variables else rows
            rows = rows[np.lexsort((onsets, pd.factorize(recordings[rows])[0]))]
        own = None if recordings is None else recordings[rows]
        labels[rows] = permute(labels[rows], subjects_of(cube)[rows], real.level, random, own)
    shuffled = replace(real, labels=labels)
    # Personal folds are cut between the real seizures; the control keeps those folds.
    plan = plan_folds(cube, real if settings.protocol == "personal" else shuffled, settings)
    if settings.protocol == "personal":  # a short past may have lost its few positives to the shuffle
        plan.folds = [fold for fold in plan.folds if has_both_classes(labels[fold.train])] or plan.folds
    check_training_sides(plan, shuffled)
    return Plan(cube, settings, shuffled, plan.folds, plan.notes)


def with_model(plan: Plan, settings: EvaluateOptions) -> Plan:
    """The same labels and folds, for the model that these settings name."""
    notes = plan.notes + CubeAttributes.of(plan.cube).notes + _idle_notes(settings)
    notes += reading_notes(plan.cube, [plan.labelled.target, *settings.covariates])
    if settings.classifier != DETECTOR:
        recipe = recipe_for(settings, plan.cube, plan.labelled, rows_of(plan.folds))
        if settings.curve and not recipe.sizes:
            notes.append("There is no curve: this selector or protocol gives no order of the features.")
        return replace(plan, settings=settings, notes=notes, recipe=recipe)
    if settings.task == "prediction":  # or it would see the seizure to predict
        settings = settings.model_copy(update={"causal": True})
    return replace(plan, settings=settings, notes=notes)


def _idle_notes(settings: EvaluateOptions) -> list[str]:
    """Not refused, because one configuration file serves every command and classifier."""
    idle = {
        f"the classifier {settings.classifier}": PIPELINE_OPTIONS
        if settings.classifier == DETECTOR
        else tuple(DetectorOptions.model_fields),
        f"the task {settings.task}": PREDICTION_OPTIONS if settings.task == "detection" else ("seizure_share",),
    }
    return [
        f"Without effect under {cause}: {', '.join(changed)}."
        for cause, names in idle.items()
        if (changed := [name for name in names if getattr(settings, name) != getattr(DEFAULTS, name)])
    ]
