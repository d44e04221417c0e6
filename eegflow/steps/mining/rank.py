"""The rank step: which features go with a label, where, and how surely."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegflow.cluster.connect import on_demand
from eegflow.core.cube_attributes import CubeAttributes
from eegflow.core.errors import EegflowError, UsageError
from eegflow.core.text import count
from eegflow.options.keywords import takes
from eegflow.options.mining import RankOptions
from eegflow.report.ranking.methods import methods
from eegflow.stats.designs import People, design_of
from eegflow.stats.rank_tests import is_confounded
from eegflow.stats.ranking import LEVEL, Ranking, ranked
from eegflow.steps.covariates import coordinate_named
from eegflow.steps.cube_input import checked_cube
from eegflow.steps.labels import label_windows
from eegflow.steps.mining.grouping import Grouping, group_windows, idle_note
from eegflow.steps.mining.medians import group_medians
from eegflow.steps.mining.rank_files import RankResult, check_out, save_ranking, write_out
from eegflow.store.catalog import read_catalog
from eegflow.store.cube_view import open_cube
from eegflow.store.places import across_places
from eegflow.store.workspace import Workspace

log = logging.getLogger(__name__)

OWN_CONTACTS = (
    "Each person has contacts of their own, so the channels are the 10th, 50th and 90th percentiles over a window's "
    "contacts: low, median and high."
)


@takes(RankOptions)
def rank(cube: xr.Dataset, target: str = "seizure", **options: Any) -> pd.DataFrame:
    """Test each channel and feature against a label, with the person as the unit. The best row comes first.

    The columns are `channel`, `feature`, `effect` with its 95 % interval from `low` to `high`, `p`, `q` (false
    discovery rate), `p_family` (family-wise), `n_people`, `type`, `band`, `copy_of` (a better row that it nearly
    repeats) and, for classes, the one that is `highest`. Two classes within people also have `separation`, which says
    how far a feature moves where `effect` says how reliably. `attrs` has the test, the notes, a paragraph of `methods`,
    and the summaries `by_type`, `by_band` and `by_channel`.

    >>> eegflow.rank(cube, "group", covariates=["age"]).head()
    """
    settings = RankOptions.parse({"target": target, **options})
    ranking, about = rank_cube(cube, settings), CubeAttributes.of(cube)
    for note in ranking.notes:
        log.warning("%s", note)
    if settings.out:
        write_out(settings.out, ranking, about)
    table = ranking.table.reset_index(drop=True)
    table.attrs = ranking.facts() | {"methods": methods(ranking, about)}
    return table


def rank_workspace(workspace: Any, cube: str | None = None, **options: Any) -> RankResult:
    """Rank the features of a workspace's cube, and save the result beside it."""
    settings, opened = RankOptions.parse(options), open_cube(workspace, cube)
    space, ranking = Workspace.open(workspace), rank_cube(opened, settings)
    catalog, held = read_catalog(space), set(pd.unique(opened["recording"].to_numpy()))
    sources = {recording.source for name, recording in catalog.recordings.items() if name in held}
    if simulated := sorted(name for name in sources if catalog.sources[name].simulated):
        ranking.notes.insert(0, f"Simulated recordings, which say nothing about patients, in: {', '.join(simulated)}.")
    return save_ranking(space, opened, ranking, settings.out)


def rank_cube(cube: xr.Dataset, settings: RankOptions) -> Ranking:
    if settings.out:
        check_out(settings.out)
    given = checked_cube(cube)
    cube = across_places(given)
    about = CubeAttributes.of(cube)
    labelled = label_windows(cube, settings)
    covariates = tuple(dict.fromkeys(coordinate_named(cube, name, "covariate") for name in settings.covariates))
    if labelled.target in covariates:
        raise UsageError(f"{labelled.target!r} is the target, so it cannot be a covariate too")
    groups = group_windows(cube, labelled, covariates)
    none = np.empty((len(groups.rows), 0))
    people = People(groups.person, groups.value, none, none, groups.classes, labelled.level)
    notes = about.notes + groups.notes + ([] if cube is given else [OWN_CONTACTS])
    adjusters = _adjusters(people, groups, labelled.target, notes)  # first, since the pass may take long
    with on_demand(settings, [about.workspace] if about.workspace else []) as client:
        medians = group_medians(cube["features"].data, groups.rows, client).reshape(len(groups.rows), -1)
    people = replace(people, medians=medians, covariates=np.column_stack([none, *adjusters.values()]))
    design = design_of(people)
    table = ranked(_columns(cube), people, design, settings.permutations, settings.seed)
    untested = int(table["p"].isna().sum())
    if untested == len(table):
        raise EegflowError(f"no feature can be tested: each is constant, or {len(groups.names)} people are too few")
    if untested:
        notes.append(f"Not tested, being constant or mostly missing: {count(untested, 'feature')}.")
    if design.test == "Wilcoxon" and 2.0 ** (1 - len(groups.names)) >= LEVEL:
        notes.append(f"With {len(groups.names)} people, not even a change in all of them reaches p < {LEVEL}.")
    run = design.test, tuple(adjusters), settings.permutations, settings.seed
    return Ranking(table, people, groups.names, labelled.target, *run, sum(map(len, groups.rows)), notes)


def _adjusters(people: People, groups: Grouping, target: str, notes: list[str]) -> dict[str, np.ndarray]:
    """The covariates that have anything to adjust."""
    kept = {}
    for name, columns in groups.covariates.items():
        if design_of(replace(people, covariates=columns)).covariates.size:
            kept[name] = columns
        else:
            notes.append(idle_note(name, people.level))
    if kept and is_confounded(design_of(replace(people, covariates=np.column_stack(list(kept.values()))))):
        raise EegflowError(f"{target} follows wholly from {', '.join(kept)}, so their effects cannot be told apart")
    return kept


def _columns(cube: xr.Dataset) -> pd.DataFrame:
    """What each column is. A cube built by hand may have nothing but `variance.raw` to tell a type and a band by."""
    features = pd.DataFrame({"feature": [str(name) for name in cube["feature"].to_numpy()]})
    parts = features["feature"].str.partition(".")
    for name, part in ("type", 0), ("band", 2):
        is_given = name in cube.variables and cube[name].dims == ("feature",)
        features[name] = [str(value) for value in cube[name].to_numpy()] if is_given else parts[part]
    return pd.DataFrame({"channel": [str(name) for name in cube["channel"].to_numpy()]}).merge(features, "cross")
