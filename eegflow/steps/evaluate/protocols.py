"""Each protocol's folds, as rows of the cube."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from eegflow.core.cube_attributes import CubeAttributes
from eegflow.core.errors import EegflowError, UsageError, unknown_choice
from eegflow.core.text import some
from eegflow.learn.folds import Fold, balanced_folds, forward_folds, grouped_folds, has_both_classes, stratified_folds
from eegflow.options.evaluate import EvaluateOptions
from eegflow.steps.cube_input import is_named, names_of, subjects_of, window_values
from eegflow.steps.labels import SEIZURE, Labelled

DEFAULT_FOLDS = 5
PAPER_FOLDS = 10


@dataclass
class FoldPlan:
    folds: list[Fold]
    notes: list[str] = field(default_factory=list)


def plan_folds(cube: xr.Dataset, labelled: Labelled, settings: EvaluateOptions) -> FoldPlan:
    is_seizure = labelled.target == SEIZURE
    if settings.test_on is not None and settings.protocol in ("subject-wise", "published"):
        raise UsageError("test_on goes with the official, cross-corpus and personal protocols")
    if settings.protocol == "personal" and (labelled.kind != "two" or labelled.level == "between") and not is_seizure:
        raise UsageError("the personal protocol needs a target of two classes that varies within people")
    if settings.protocol == "published" and labelled.kind == "number":
        raise UsageError("the published protocol needs a target with classes")
    return PROTOCOLS[settings.protocol](cube, labelled, settings)


def check_training_sides(plan: FoldPlan, labelled: Labelled) -> None:
    labels = labelled.labels
    for fold in plan.folds:
        if not has_both_classes(labels[fold.train]):
            if labelled.target != SEIZURE:
                raise EegflowError(
                    f"fold {fold.name} has one value of {labelled.target!r} to train on; "
                    "at least two subjects need each of two values"
                )
            missing = "background" if labels[fold.train].any() else "positive"
            raise EegflowError(
                f"fold {fold.name} has one class to train on: its training side has no {missing} window; "
                "at least two subjects, or two recordings of one, need each class"
            )


def _subject_wise(cube: xr.Dataset, labelled: Labelled, settings: EvaluateOptions) -> FoldPlan:
    rows, notes = labelled.rows, []
    groups = subjects_of(cube)[rows]
    named = is_named(cube)[rows]
    if len(set(groups)) < 2 and "recording" in cube.variables:
        groups, named = names_of(cube, "recording", "")[rows], np.zeros_like(named)
    if len(set(groups)) < 2:
        raise EegflowError("too few subjects: folds need two subjects, or two recordings of one")
    if not named.all():
        cause = "The cube does not tell several subjects apart"
        if named.any():
            cause = f"{len(set(groups[~named]))} recordings name no subject"
        notes.append(
            f"{cause}, so folds keep those recordings whole instead. "
            "One person may be on both sides: this is not a score for a new patient."
        )
    wanted = settings.folds or DEFAULT_FOLDS
    dealing = grouped_folds if labelled.target == SEIZURE else balanced_folds
    folds = dealing(groups, labelled.labels[rows], wanted, settings.seed)
    if len(folds) < wanted:
        unit = "subjects" if named.all() else "recordings"
        notes.append(f"There are only {len(folds)} {unit}, so {len(folds)} folds were made, not {wanted}.")
    return FoldPlan([fold.among(rows) for fold in folds], notes)


def _published(cube: xr.Dataset, labelled: Labelled, settings: EvaluateOptions) -> FoldPlan:
    folds = stratified_folds(labelled.labels[labelled.rows], settings.folds or PAPER_FOLDS, settings.seed)
    note = (
        "The published protocol selects features on every window and puts each person on both sides of a fold. "
        "It scores high on pure noise. Only the honest figure beside it says how a model does on a new patient."
    )
    return FoldPlan([fold.among(labelled.rows) for fold in folds], [note])


def _held_out(name: str, train: np.ndarray, test: np.ndarray, subjects: np.ndarray, notes: list[str]) -> Fold:
    shared = set(subjects[train]) & set(subjects[test])
    if shared:
        notes.append(f"Left out of training because they are also in {name}: {', '.join(sorted(shared))}.")
        train = train[~pd.Series(subjects[train]).isin(shared).to_numpy()]
    if not len(train):
        raise EegflowError(f"no subject outside {name} is left to train on")
    return Fold(name, train, test)


def _official(cube: xr.Dataset, labelled: Labelled, settings: EvaluateOptions) -> FoldPlan:
    rows = labelled.rows
    splits = names_of(cube, "split", "the official protocol")[rows]
    others = sorted(set(splits) - {"train", ""})
    if "train" not in splits or not others:
        found = ", ".join(sorted(set(splits) - {""})) or "none"
        raise UsageError(f"the official protocol needs a train split and another, as in TUSZ; this cube has {found}")
    tested = settings.test_on or next((name for name in ("eval", "test") if name in others), others[0])
    if tested not in others:
        raise unknown_choice("split to test on", tested, others)
    notes = [f"Trained on the train split and tested on the {tested} split."]
    return FoldPlan(
        [_held_out(tested, rows[splits == "train"], rows[splits == tested], subjects_of(cube), notes)], notes
    )


def _cross_corpus(cube: xr.Dataset, labelled: Labelled, settings: EvaluateOptions) -> FoldPlan:
    rows = labelled.rows
    corpora = names_of(cube, "corpus", "the cross-corpus protocol")[rows]
    names = sorted(set(corpora))
    if len(names) < 2:
        raise UsageError(f"the cross-corpus protocol needs two corpora in one cube; this one has only {names[0]}")
    if settings.test_on not in (None, *names):
        raise unknown_choice("corpus to test on", settings.test_on, names)
    subjects, notes = subjects_of(cube), list[str]()
    tested = [settings.test_on] if settings.test_on else names
    return FoldPlan([_held_out(n, rows[corpora != n], rows[corpora == n], subjects, notes) for n in tested], notes)


def _personal(cube: xr.Dataset, labelled: Labelled, settings: EvaluateOptions) -> FoldPlan:
    people = pd.Series(labelled.rows).groupby(subjects_of(cube)[labelled.rows])
    if settings.test_on not in (None, *people.groups):
        raise unknown_choice("subject to test on", settings.test_on, map(str, people.groups))
    folds, unordered, too_few = [], [], []
    for subject, members in people:
        if settings.test_on not in (None, subject):
            continue
        rows = members.to_numpy()
        if (times := _seconds(cube, rows)) is None:
            unordered.append(str(subject))
            continue
        length = CubeAttributes.of(cube).length or 1e-3
        own = forward_folds(times, labelled.labels[rows], length, settings.folds or DEFAULT_FOLDS)
        folds += [fold.among(rows, f"{subject}/") for fold in own]
        if not own:
            too_few.append(str(subject))
    causes = {
        "the recordings cannot be ordered in time": unordered,
        "fewer than two seizures with background between them": too_few,
    }
    refusals = [f"{some(subjects, 5)} ({cause})" for cause, subjects in causes.items() if subjects]
    if not folds:
        raise EegflowError(f"the personal protocol is refused for {'; and for '.join(refusals)}")
    return FoldPlan(folds, [f"Not evaluated: {refusal}." for refusal in refusals])


def _seconds(cube: xr.Dataset, rows: np.ndarray) -> np.ndarray | None:
    """When each of one person's windows starts, or None if that is not known."""
    if "time" in cube.variables and not pd.isna(times := window_values(cube, "time", "")[rows]).any():
        elapsed = times - times.min()
        return elapsed / np.timedelta64(1, "s") if elapsed.dtype.kind == "m" else elapsed.astype(float)
    if {"onset", "recording"} <= set(cube.variables) and len(set(window_values(cube, "recording", "")[rows])) == 1:
        return window_values(cube, "onset", "")[rows].astype(float)
    return None


PROTOCOLS: dict[str, Callable[[xr.Dataset, Labelled, EvaluateOptions], FoldPlan]] = {
    "subject-wise": _subject_wise,
    "official": _official,
    "personal": _personal,
    "cross-corpus": _cross_corpus,
    "published": _published,
}
