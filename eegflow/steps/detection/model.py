"""A trained seizure detector, with all that is needed to run it on other recordings."""

import logging
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from eegflow.core.cube_attributes import CubeAttributes
from eegflow.core.errors import UsageError
from eegflow.core.paths import PathLike
from eegflow.core.text import count
from eegflow.detector.model_file import Description, decode, encode
from eegflow.detector.network import Network
from eegflow.detector.tiers import Detector
from eegflow.scoring.events import describe
from eegflow.steps.cube_input import checked_cube
from eegflow.steps.detection.training.signals import native_rates
from eegflow.steps.prediction.model import LabelModel, decode_label_model
from eegflow.steps.saved_models import check_meaning, model_place, read_model

log = logging.getLogger(__name__)


class Model:
    """What `eegflow.train` and `eegflow.load_model` return."""

    def __init__(self, description: Description, detector: Detector | Network) -> None:
        self.description, self.detector = description, detector

    def predict_proba(self, cube: xr.Dataset) -> np.ndarray:
        """One seizure probability for each window, before smoothing, and as if the classes were equally common.

        The cube may have any montage and be any subset, in any order; context and background come from the windows
        that are in it. A window that is flat or missing on every channel gets 0.
        """
        from eegflow.steps.detection.cube_reader import CubeReader
        from eegflow.steps.engine import Engine

        cube = with_features_of(self.description, checked_cube(cube))
        return CubeReader(Engine(cube, None)).probabilities(self.detector, np.arange(cube.sizes["window"]))

    def save(self, path: PathLike) -> None:
        """Write one file, to a path or an s3:// URL. It appears whole or not at all."""
        folder, name = model_place(path)
        folder.replace(name, encode(self.description, self.detector))

    def to_json(self) -> dict[str, Any]:
        about = self.description
        return about.training | {"features": about.features, "signal": about.signal, "stage": asdict(about.stage)}

    def summary(self) -> str:
        training, stage = self.description.training, self.description.stage
        lines = [
            f"Trained on {training['n_windows']:,} windows ({training['n_positive']:,} seizure) of "
            f"{count(training['n_subjects'], 'subject') if training['n_subjects'] else 'unnamed subjects'}, "
            f"with {count(len(self.description.features), 'feature')} a channel.",
            f"{'Causal event' if stage.causal else 'Event'} stage: threshold {stage.threshold:g}, smoothing "
            f"{stage.smoothing:g} s, merging {stage.merge:g} s, shortest event {stage.shortest:g} s.",
        ]
        if training.get("adapted"):
            lines[0] = lines[0].replace("Trained on", "Adapted to")
        if training["held_out"]:
            lines.append("The stage was tuned to these held-out scores, so they flatter it; `evaluate` does not.")
            lines += describe(training["held_out"])
        return "\n".join(lines + training["notes"])

    def __repr__(self) -> str:
        return f"<Model: {len(self.description.features)} features, threshold {self.description.stage.threshold:g}>"


def with_features_of(description: Description, cube: xr.Dataset) -> xr.Dataset:
    """The cube with just the model's features, in its order."""
    check_meaning(description.signal, description.bank, CubeAttributes.of(cube))
    if description.rates and (other := [rate for rate in native_rates(cube) if rate not in description.rates]):
        log.warning(
            "the model was trained at %s Hz, but the cube has %s Hz",
            *(", ".join(f"{rate:g}" for rate in each) for each in (description.rates, other)),
        )
    places = {str(name): place for place, name in enumerate(cube["feature"].to_numpy())}
    if lacking := [name for name in description.features if name not in places]:
        more = f" and {len(lacking) - 1} more" * (len(lacking) > 1)
        raise UsageError(f"the cube lacks the feature {lacking[0]}{more}, which the model needs")
    needed = [places[name] for name in description.features]
    return cube if needed == list(range(cube.sizes["feature"])) else cube.isel(feature=needed)


def load_model(path: PathLike) -> Model | LabelModel:
    """Open a model that this or any earlier eegflow saved, or `starter`. Nothing in the file is run.

    >>> eegflow.load_model("starter").summary()
    """
    content = read_model(path)
    return decode_label_model(content, path) or Model(*decode(content, path))


def load_detector(path: PathLike) -> Model:
    if isinstance(model := load_model(path), LabelModel):
        raise UsageError(f"{path}: this model predicts {model.target!r}, and detects no seizures")
    return model
