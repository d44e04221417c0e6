"""Sorts a cube's windows into the groups that are tested: a person's, or a person's under one value of the label."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from eegflow.core.errors import EegflowError, UsageError
from eegflow.core.text import count, some
from eegflow.steps.covariates import read_covariates, reading_notes
from eegflow.steps.cube_input import is_named, subjects_of
from eegflow.steps.labels import Labelled

MOST_CLASSES = 30
MOST_STEPS = 10  # a number that takes more values within a person is cut into so many quantiles


@dataclass(frozen=True)
class Grouping:
    rows: list[np.ndarray]  # of each group; they are in the order of person, then value
    person: np.ndarray  # a place in `names`
    value: np.ndarray  # a place in `classes`, or the number
    covariates: dict[str, np.ndarray]  # by label, (group, column)
    names: list[str]
    classes: tuple[str, ...]
    notes: list[str]


def group_windows(cube: xr.Dataset, labelled: Labelled, covariates: tuple[str, ...]) -> Grouping:
    target, notes = labelled.target, reading_notes(cube, [labelled.target, *covariates])
    if len(labelled.classes) > MOST_CLASSES:
        found = f"{len(labelled.classes)} classes, such as {some(labelled.classes, 3)}"
        raise UsageError(f"{target!r} has {found}; the most is {MOST_CLASSES}. If it is a number, it holds some text")
    rows, left_out = labelled.rows, dict(labelled.left_out)
    everyone, values = subjects_of(cube), labelled.labels[rows].astype(float)
    codes, names = pd.factorize(everyone[rows], sort=True)
    adjusters = {}
    for name in covariates:
        columns = read_covariates(cube, [name], rows)
        if _is_idle(columns, codes if labelled.level == "within" else np.zeros_like(codes), values):
            notes.append(idle_note(name, labelled.level))  # and whoever lacks it stays
        else:
            adjusters[name] = columns
    usable = np.ones(len(rows), bool)
    for name, columns in adjusters.items():
        if lacking := int((usable & (missing := np.isnan(columns).any(1))).sum()):
            left_out[f"without {name}"] = lacking
        usable &= ~missing
    if left_out:
        notes.append(f"Windows left out: {', '.join(f'{number:,} {cause}' for cause, number in left_out.items())}.")
    if not is_named(cube)[rows].all():
        notes.append("Recordings without a subject count as a person each. If some are of one person, p is too small.")
    places = np.flatnonzero(usable)[np.argsort(codes[usable], kind="stable")]
    split = _within if labelled.level == "within" else _between
    groups: dict[str, list[np.ndarray]] = {}  # by person, places in `rows`
    odd = []
    for own in np.split(places, np.flatnonzero(np.diff(codes[places])) + 1) if len(places) else []:
        name, varies = names[codes[own[0]]], bool(np.ptp(values[own]))
        if varies != (labelled.level == "within"):
            odd.append(name)
        if varies or labelled.level == "between":
            groups[name] = split(own, values[own], bool(labelled.classes))
    if odd:
        notes.append(f"{_odd_people(labelled)}: {some(odd)}.")
    if absent := sorted(set(pd.unique(everyone)) - groups.keys() - set(odd)):
        notes.append(f"Left out, without a usable window: {some(absent)}.")
    flat = [group for own in groups.values() for group in own]
    value, classes = _middles(values, flat), labelled.classes
    if len(groups) < 2 or not np.ptp(value):
        few = (
            f"only {count(len(groups), 'person')} can be used" if len(groups) < 2 else "all who are left have one value"
        )
        raise EegflowError(" ".join([f"the person is the unit of a test of {target!r}, and {few}.", *notes]))
    if classes:
        present, value = np.unique(value.astype(int), return_inverse=True)
        classes = tuple(classes[place] for place in present)
    person = np.repeat(np.arange(len(groups)), list(map(len, groups.values())))
    middles = {name: _middles(given, flat) for name, given in adjusters.items()}
    return Grouping([rows[group] for group in flat], person, value, middles, list(groups), classes, notes)


def idle_note(covariate: str, level: str) -> str:
    why = "never changes within a person" if level == "within" else "is the same for everyone who has it"
    return f"The covariate {covariate} {why}, so it needs no adjusting."


def _is_idle(columns: np.ndarray, blocks: np.ndarray, target: np.ndarray) -> bool:
    """Whether the covariate is constant in every block, and is known somewhere that the target changes."""
    known = ~np.isnan(columns).any(1)
    by_block = pd.DataFrame(np.column_stack([target, columns])[known]).groupby(blocks[known])
    changes = (by_block.max() > by_block.min()).to_numpy().any(0)
    return bool(changes[0] and not changes[1:].any())


def _middles(values: np.ndarray, groups: list[np.ndarray]) -> np.ndarray:
    """Medians, since a mean of equal numbers need not equal them, and what is constant must stay so."""
    owner = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    medians = pd.DataFrame(values[np.concatenate(groups)]).groupby(owner).median()
    return medians.to_numpy().reshape(len(groups), *values.shape[1:])


def _between(places: np.ndarray, values: np.ndarray, is_class: bool) -> list[np.ndarray]:
    return [places[values == np.bincount(values.astype(int)).argmax()] if is_class else places]


def _within(places: np.ndarray, values: np.ndarray, is_class: bool) -> list[np.ndarray]:
    distinct, steps, counts = np.unique(values, return_inverse=True, return_counts=True)
    if not is_class and len(distinct) > MOST_STEPS:
        middles = (np.cumsum(counts) - counts / 2) / len(values)  # so that equal values stay together
        steps = (middles * MOST_STEPS).astype(int)[steps]
    return [places[steps == step] for step in np.unique(steps)]


def _odd_people(labelled: Labelled) -> str:
    if labelled.level == "within":
        return f"Left out, since they have only one value of {labelled.target}"
    taken = "the class that most of their windows have" if labelled.classes else "its median"
    return f"These have several values of {labelled.target}, and count with {taken}"
