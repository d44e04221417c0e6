"""The train step: from a labelled cube to a seizure detector."""

import json
from contextlib import nullcontext, suppress
from typing import Any

import numpy as np
import xarray as xr

import eegflow
from eegflow.core.errors import UsageError
from eegflow.learn.evaluation import selection_notes
from eegflow.learn.model_file import Description, is_model
from eegflow.options.cluster import ClusterOptions
from eegflow.options.evaluate import LabelOptions
from eegflow.options.train import TrainOptions
from eegflow.steps.cluster import connect
from eegflow.steps.labels import checked_cube, label_windows
from eegflow.steps.model import Model, Place, load_model, model_place
from eegflow.steps.protocols import is_named
from eegflow.steps.training import Truth, Values, fit, is_small

__all__ = ["load_model", "train"]


def train(cube: xr.Dataset, **options: Any) -> Model:
    """Fit the detector to a cube's labelled windows, and tune its event stage on subjects held out in turn.

    `cube` needs `features` and `seizure`; context, background and events need `recording` and `onset` too. The options
    are those of `eegflow train`.
    """
    settings = TrainOptions.parse(options)
    cube = checked_cube(cube)
    labelled = label_windows(cube, LabelOptions.parse(settings.given(LabelOptions)))
    in_process = is_small(cube) and settings.scheduler is None and not settings.workers  # sooner done than started
    with nullcontext() if in_process else connect(settings) as client:
        values = Values(cube, client)
        if settings.false_alarms is not None and not values.windows.timed:
            raise UsageError("false_alarms needs a cube with 'recording' and 'onset' for its windows")
        truth = Truth.of(cube, labelled.labels, events=values.windows.timed)
        fitted = fit(values, truth, labelled.rows, settings, settings.sample_size, settings.seed)
    features = [str(name) for name in cube["feature"].to_numpy()[fitted.kept]]
    training = {
        "n_windows": len(labelled.rows),
        "n_positive": int(np.count_nonzero(labelled.labels)),
        "n_subjects": len(set(truth.subjects[labelled.rows[is_named(cube)[labelled.rows]]])),
        "left_out": labelled.left_out,
        # A model is passed around, so it names nobody.
        "held_out": fitted.held_out and {key: value for key, value in fitted.held_out.items() if key != "subjects"},
        "notes": fitted.notes + selection_notes(cube.attrs),
        "settings": settings.model_dump(exclude=set(ClusterOptions.model_fields)),
        "version": eegflow.__version__,
    }
    bank, signal = _bank(cube.attrs, features), _signal(cube)
    description = Description(features=features, bank=bank, signal=signal, stage=fitted.stage, training=training)
    return Model(description, fitted.detector)


def train_workspace(workspace: Any, path: Place, cube: str | None = None, **options: Any) -> Model:
    """Train on a workspace's cube and save the model, over an older model but over no other file."""
    folder, name = model_place(path)
    with suppress(FileNotFoundError):
        if (content := folder.read(name)) and not is_model(content):
            raise UsageError(f"{path}: this file is not an eegflow model, so it is not overwritten")
    model = train(eegflow.open_cube(workspace, cube), **options)
    model.save(path)
    return model


def _bank(attributes: dict[str, Any], features: list[str]) -> dict[str, Any] | None:
    """The cube's bank, cut down to these features; None unless it defines them all."""
    bank = json.loads(attributes.get("bank", "{}"))
    columns = {column["label"]: column for column in bank.get("columns", ())}
    return bank | {"columns": [columns[name] for name in features]} if columns.keys() >= set(features) else None


def _signal(cube: xr.Dataset) -> dict[str, Any] | None:
    if "settings" not in cube.attrs:
        return None
    signal, channels = json.loads(cube.attrs["settings"]), [str(name) for name in cube["channel"].to_numpy()]
    return signal if channels == signal["channels"] else signal | {"montage": "custom", "channels": channels}
