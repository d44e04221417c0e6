"""Fits to all windows what `evaluate` fits to each fold."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

import eegflow
from eegflow.cluster.connect import connect
from eegflow.core.cube_attributes import CubeAttributes
from eegflow.core.errors import UsageError
from eegflow.learn.inputs import Matrix
from eegflow.learn.pipeline.classifiers import LINEAR
from eegflow.learn.pipeline.fit import FittedPipeline, fit_all
from eegflow.learn.pipeline.recipe import Recipe
from eegflow.options.evaluate import EvaluateOptions, PipelineOptions
from eegflow.options.train import TrainOptions
from eegflow.steps.cube_input import is_named, subjects_of
from eegflow.steps.engine import Engine, is_small
from eegflow.steps.labels import label_windows
from eegflow.steps.prediction.model import LabelDescription, LabelModel
from eegflow.steps.recipes import expected_passes, for_input, recipe_for, with_best_size
from eegflow.steps.saved_models import bank_of
from eegflow.store.places import across_places


def train_label_model(given: xr.Dataset, options: TrainOptions) -> LabelModel:
    settings = EvaluateOptions.parse(options.given(EvaluateOptions) | {"curve": False})
    if settings.classifier not in LINEAR:
        raise UsageError(f"a saved model is plain weights, so its classifier is one of {', '.join(LINEAR)}")
    labelled, cube, about = label_windows(given, settings), across_places(given), CubeAttributes.of(given)
    rows, subjects = labelled.rows, subjects_of(cube)
    recipe = recipe_for(settings, cube, labelled, rows)
    channels, features = ([str(name) for name in cube[dim].to_numpy()] for dim in ("channel", "feature"))
    fit = partial(_fit, recipe, labelled.labels[rows], pd.factorize(subjects[rows], sort=True)[0])
    with connect(settings, brief=is_small(cube)) as client:  # one fit is one task
        passes = expected_passes(recipe, len(channels) * len(features))
        [(fitted, notes)] = Engine(cube, client).on_rows([fit], rows, "Fitting", passes)
    variance_filter, standardiser = fitted.steps[:2]
    places = variance_filter.get_support(indices=True).searchsorted(fitted.columns)
    cells = [(channels[column // len(features)], features[column % len(features)]) for column in fitted.columns]
    varies = np.isfinite(standardiser.scale_[places])
    description = LabelDescription(
        target=labelled.target,
        classes=list(labelled.classes),
        cells=cells,
        mean=standardiser.mean_[places].tolist(),
        scale=np.where(varies, standardiser.scale_[places], 1).tolist(),
        weights=(np.atleast_2d(fitted.model.coef_) * varies).tolist(),
        intercepts=np.atleast_1d(fitted.model.intercept_).tolist(),
        by_places=cube is not given,
        bank=bank_of(about.bank, list(dict.fromkeys(feature for _, feature in cells))),
        signal=about.signal or None,
        training={  # a model is passed around, so it names nobody
            "n_windows": len(rows),
            "n_subjects": len(set(subjects[rows[is_named(cube)[rows]]])),
            "left_out": labelled.left_out,
            "notes": notes + about.notes,
            "settings": settings.model_dump(include={*PipelineOptions.model_fields, "seed"}),
            "version": eegflow.__version__,
        },
    )
    return LabelModel(description)


def _fit(recipe: Recipe, labels: np.ndarray, groups: np.ndarray, x: Matrix) -> tuple[FittedPipeline, list[str]]:
    recipe, notes = with_best_size(for_input(recipe, x), x, labels, np.arange(len(labels)), groups, None), list[str]()
    return fit_all(recipe, x, labels, groups, notes), notes
