"""The train step: from a labelled cube to a seizure detector."""

import re
from contextlib import nullcontext, suppress
from typing import Any

import numpy as np
import xarray as xr

import eegflow
from eegflow.cluster.connect import connect, on_demand
from eegflow.core.cube_attributes import CubeAttributes
from eegflow.core.errors import UsageError
from eegflow.core.layout import AVERAGE, LAPLACIAN, NEIGHBOURS
from eegflow.core.paths import PathLike
from eegflow.detector.model_file import Description, is_model
from eegflow.features import Bank, get_bank
from eegflow.options.cluster import ClusterOptions
from eegflow.options.evaluate import LabelOptions, PipelineOptions
from eegflow.options.keywords import takes
from eegflow.options.train import TrainOptions
from eegflow.signals.derivation import CUSTOM
from eegflow.steps.cube_input import checked_cube, is_named
from eegflow.steps.detection.cube_reader import CubeReader
from eegflow.steps.detection.model import Model, load_detector, with_features_of
from eegflow.steps.detection.training.fit import OWN_BANK, Fitted, fit
from eegflow.steps.detection.training.signals import native_rates
from eegflow.steps.detection.training.targets import Targets
from eegflow.steps.engine import Engine, is_small
from eegflow.steps.extract.run import update_cube
from eegflow.steps.labels import SEIZURE, label_windows
from eegflow.steps.prediction.model import LabelModel
from eegflow.steps.prediction.train import train_label_model
from eegflow.steps.saved_models import bank_of, model_place


@takes(TrainOptions)
def train(cube: xr.Dataset, **options: Any) -> Model | LabelModel:
    """Fit the detector to a cube's labelled windows, and tune its event stage on subjects held out in turn.

    `cube` needs `features` and `seizure`; context, background and events need `recording` and `onset` too. With
    another `target`, the model is the pipeline of `evaluate`, and predicts that.

    >>> eegflow.train(cube, false_alarms=2).save("seizures.model")
    """
    settings = TrainOptions.parse(options)
    cube = checked_cube(cube)
    if settings.target.lower() != SEIZURE:
        if settings.from_ is not None:
            raise UsageError("only a seizure detector can be adapted, so --from takes no other target")
        return train_label_model(cube, settings)
    old, start = _model_to_adapt(settings), None
    if old:
        cube = with_features_of(old.description, cube)
        start = Fitted(old.detector, np.arange(cube.sizes["feature"]), old.description.stage)
    about = CubeAttributes.of(cube)
    labelled = label_windows(cube, LabelOptions.parse(settings.given(LabelOptions)), may_be_one_class=bool(old))
    is_brief = is_small(cube) and (about.bank.get("name") != OWN_BANK or bool(old))  # sooner done than started
    in_process = is_brief and settings.scheduler is None and not settings.workers
    with nullcontext() if in_process else connect(settings) as client:
        values = CubeReader(Engine(cube, client))
        if settings.false_alarms is not None and not values.windows.timed:
            raise UsageError("false_alarms needs a cube with 'recording' and 'onset' for its windows")
        truth = Targets.of(cube, labelled.labels, events=values.windows.timed)
        fitted = fit(values, truth, labelled.rows, settings, settings.sample_size, settings.seed, start)
    if about.workspace and not old and about.bank.get("name") != OWN_BANK:
        fitted.notes.append(f"For other hospitals, a detector on its own bank is quieter: add `--bank {OWN_BANK}`.")
    if idle := settings.given(PipelineOptions):
        fitted.notes.append(f"Without effect on the detector: {', '.join(sorted(idle))}.")
    features = [str(name) for name in cube["feature"].to_numpy()[fitted.kept]]
    training = {
        "n_windows": len(labelled.rows),
        "n_positive": int(np.count_nonzero(labelled.labels)),
        "n_subjects": len(set(truth.subjects[labelled.rows[is_named(cube)[labelled.rows]]])),
        "left_out": labelled.left_out,
        # A model is passed around, so it names nobody.
        "held_out": fitted.held_out and {key: value for key, value in fitted.held_out.items() if key != "subjects"},
        "notes": fitted.notes + about.notes,
        "settings": settings.model_dump(
            exclude={*ClusterOptions.model_fields, *PipelineOptions.model_fields, "target", "from_"}
        ),
        "adapted": bool(old),
        "version": eegflow.__version__,
    }
    bank, signal = bank_of(about.bank, features), _signal(about.signal, cube)
    description = Description(
        features=features, bank=bank, signal=signal, rates=native_rates(cube), stage=fitted.stage, training=training
    )
    return Model(description, fitted.detector)


def train_workspace(
    workspace: PathLike, path: PathLike, cube: str | None = None, bank: str | None = None, **options: Any
) -> Model | LabelModel:
    """Train on a workspace's cube and save the model, over an older model but over no other file.

    With `bank`, or with a model to adapt and no `cube`, the cube is extracted first, and named after its bank.
    """
    folder, name = model_place(path)
    with suppress(FileNotFoundError):
        if (content := folder.read(name)) and not is_model(content):
            raise UsageError(f"{path}: this file is not an eegflow model, so it is not overwritten")
    settings = TrainOptions.parse(options)
    old, where = _model_to_adapt(settings), settings.given(ClusterOptions)
    with on_demand(settings):
        if bank:
            cube = update_cube(workspace, cube=cube or _cube_name(get_bank(bank)), bank=bank, **where).cube
        elif old and cube is None and old.description.bank and old.description.signal:
            own, signal = Bank.from_dict(old.description.bank, exact=True), old.description.signal
            wanted = {key: signal[key] or 0 for key in ("length", "step", "highpass", "lowpass", "notch")}
            montage = signal["channels"] if signal["montage"] == CUSTOM else signal["montage"]
            wanted |= {"sfreq": signal["sfreq"] or "native", "montage": montage}
            cube = update_cube(workspace, cube=_cube_name(own), bank=own, **wanted, **where).cube
        model = train(eegflow.open_cube(workspace, cube), **options)
    model.save(path)
    return model


def _model_to_adapt(settings: TrainOptions) -> Model | None:
    if settings.from_ is None:
        return None
    if fixed := sorted(settings.model_fields_set & {"context", "background", "causal", "max_features"}):
        raise UsageError(f"an adapted model keeps its own {fixed[0]}")
    return settings.from_ if isinstance(settings.from_, Model) else load_detector(settings.from_)


def _cube_name(bank: Bank) -> str:
    return re.sub(r"[^A-Za-z0-9_-]", "_", bank.name)[:40]


def _signal(signal: dict[str, Any], cube: xr.Dataset) -> dict[str, Any] | None:
    if not signal:
        return None
    channels = [str(name) for name in cube["channel"].to_numpy()]
    if channels == signal["channels"] or signal.get("montage") in (AVERAGE, LAPLACIAN, NEIGHBOURS):
        return signal  # whose channels mean nothing without their montage
    ends = list(dict.fromkeys(end for channel in channels for end in channel.split("~")))  # the cube may be of pairs
    return signal | {"montage": CUSTOM, "channels": ends}
