"""How well the target can be told without the EEG: from where and how it was recorded, or from the covariates."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import dask
import numpy as np
import pandas as pd
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from eegflow.core.cube_attributes import CubeAttributes
from eegflow.core.errors import EegflowError
from eegflow.learn.folds import Fold
from eegflow.learn.pipeline.classifiers import LINEAR, predictions
from eegflow.scoring.evaluation import CONFOUNDED
from eegflow.scoring.intervals import Bootstrap
from eegflow.scoring.windows import CHANCE, TITLES, main_metric
from eegflow.steps.covariates import read_covariates
from eegflow.steps.cube_input import names_of, subjects_of, window_values
from eegflow.steps.engine import Engine
from eegflow.steps.labels import Labelled
from eegflow.store.catalog import read_catalog
from eegflow.store.workspace import Workspace

COVARIATES, TOGETHER = "covariates", "these facts together"
PLAINLY_TOLD = {"auroc": 0.8, "r2": 0.3}  # worth a warning even where the people are too few for an interval to show it
STILL_SEEN = (
    f" Adjusting hides covariates only from a linear model ({', '.join(LINEAR)}), and can even write them into features"
    " with tied values."
)
TREE = {"max_depth": 3, "min_weight_fraction_leaf": 0.05, "random_state": 0}


def confound_scores(
    engine: Engine, labelled: Labelled, folds: Sequence[Fold], covariates: Sequence[str], bootstrap: Bootstrap
) -> dict[str, dict[str, float]]:
    """For each fact that varies, the score of a small tree that sees nothing else, on the model's own folds."""
    cube, rows = engine.cube, labelled.rows
    units, names = pd.factorize(names_of(cube, "recording", "") if "recording" in cube.variables else subjects_of(cube))
    used = np.unique(units[rows])
    facts = {name: table for name, table in _facts(engine, units, names) if np.ptp(table[used], axis=0).any()}
    if len(facts) > 1:
        facts[TOGETHER] = np.hstack(list(facts.values()))
    inputs = {name: (table, units) for name, table in facts.items()}
    if covariates:
        places = np.zeros(len(units), int)
        table, places[rows] = np.unique(read_covariates(cube, covariates, rows), axis=0, return_inverse=True)
        inputs[COVARIATES] = table, places
    tested = np.concatenate([fold.test for fold in folds])
    people, labels = subjects_of(cube)[tested], labelled.labels[tested]
    return {
        name: bootstrap.main_score(people, labels, np.concatenate([_guess(*given, labelled, fold) for fold in folds]))
        for name, given in inputs.items()
    }


def confound_warning(
    scores: dict[str, dict[str, float]], labelled: Labelled, models_score: float, classifier: object
) -> str | None:
    metric = main_metric(labelled.labels)
    telling = {
        name: found["score"]
        for name, found in scores.items()
        if found["low"] > CHANCE[metric] + 1e-9 or found["score"] >= PLAINLY_TOLD[metric]
    }
    by_covariates = telling.pop(COVARIATES, None)
    if len(telling) > 1:
        telling.pop(TOGETHER, None)
    elif TOGETHER in telling:
        telling = {" with ".join(name for name in scores if name not in (TOGETHER, COVARIATES)): telling[TOGETHER]}
    # Taking a line in age out of a count leaves stripes, from which any other model can read the age.
    if by_covariates is not None and classifier not in LINEAR:
        telling[COVARIATES] = by_covariates
    if not telling:
        return None
    causes = " or ".join(f"the {name} alone ({TITLES[metric]} {score:.3f})" for name, score in telling.items())
    return (
        f"{CONFOUNDED} {labelled.target!r} can be told from {causes}, without the EEG. "
        f"The model's {models_score:.3f} may rest on that.{STILL_SEEN if COVARIATES in telling else ''}"
    )


def _facts(engine: Engine, units: np.ndarray, names: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Each has a row for each recording: from the workspace's catalog, or else from what the cube shows."""
    cube, sizes, listed = engine.cube, np.bincount(units), None
    if workspace := CubeAttributes.of(cube).workspace:
        with suppress(EegflowError, OSError, KeyError):  # a cube in memory may outlive its workspace
            recordings = read_catalog(Workspace.open(workspace)).recordings
            listed = [recordings[name] for name in names]
    if listed:
        yield "source", pd.get_dummies([recording.source for recording in listed]).to_numpy(float)
        rates = [[channel.sfreq for channel in recording.header.channels] for recording in listed]
        yield "sampling rate", np.array([[np.median(own)] for own in rates])
        yield "recording length", np.array([[recording.header.duration] for recording in listed])
    else:
        firsts = np.unique(units, return_index=True)[1]
        if "corpus" in cube.variables:
            yield "source", pd.get_dummies(names_of(cube, "corpus", "")[firsts]).to_numpy(float)
        if "recording" in cube.variables and "onset" in cube.variables:
            last = pd.Series(window_values(cube, "onset", "").astype(float)).groupby(units).max()
            yield "recording length", last.fillna(0).to_numpy()[:, None]
        else:
            yield "recording length", sizes[:, None].astype(float)
    has_flat = "flat" in cube.variables and set(cube["flat"].dims) == {"window", "channel"}
    absent = cube["flat"].isnull() if has_flat else cube["features"].isnull().all("feature")
    [missing] = dask.compute(absent.transpose("window", "channel").data, scheduler=engine.scheduler)
    lacks = np.column_stack([np.bincount(units, column) > sizes / 2 for column in missing.T])
    yield "missing channels", np.column_stack([lacks, lacks.sum(axis=1)]).astype(float)


def _guess(table: np.ndarray, units: np.ndarray, labelled: Labelled, fold: Fold) -> np.ndarray:
    """Windows that are alike in unit and label become one weighted row."""
    alike = pd.DataFrame({"unit": units[fold.train], "label": labelled.labels[fold.train]}).value_counts(sort=False)
    x, y = table[alike.index.get_level_values("unit")], alike.index.get_level_values("label").to_numpy()
    weights = alike / alike.groupby("label").transform("sum") if labelled.classes else alike
    tree = (DecisionTreeClassifier if labelled.classes else DecisionTreeRegressor)(**TREE).fit(x, y, weights.to_numpy())
    return predictions(tree, len(labelled.classes), table).round(9)[units[fold.test]]  # rounding would break ties
