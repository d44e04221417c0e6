"""A trained seizure detector, with all that is needed to run it on other recordings."""

import json
import logging
import os
import posixpath
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from eegflow.core.errors import BadFileError, UsageError
from eegflow.core.words import count
from eegflow.learn.detector import Detector
from eegflow.learn.event_scores import describe
from eegflow.learn.model_file import MOST_BYTES, Description, decode, encode
from eegflow.steps.labels import checked_cube
from eegflow.store.folder import Folder, open_folder

log = logging.getLogger(__name__)

Place = str | os.PathLike[str]


class Model:
    """What `eegflow.train` and `eegflow.load_model` return."""

    def __init__(self, description: Description, detector: Detector) -> None:
        self.description, self.detector = description, detector

    def predict_proba(self, cube: xr.Dataset) -> np.ndarray:
        """One seizure probability for each window, before smoothing, and as if the classes were equally common.

        The cube may have any montage and be any subset, in any order; context and background come from the windows
        that are in it. A window that is flat or missing on every channel gets 0.
        """
        from eegflow.steps.training import Values

        cube = checked_cube(cube)
        self._check_meaning(cube.attrs)
        places = {str(name): place for place, name in enumerate(cube["feature"].to_numpy())}
        if lacking := [name for name in self.description.features if name not in places]:
            more = f" and {len(lacking) - 1} more" * (len(lacking) > 1)
            raise UsageError(f"the cube lacks the feature {lacking[0]}{more}, which the model needs")
        if (needed := [places[name] for name in self.description.features]) != list(range(cube.sizes["feature"])):
            cube = cube.isel(feature=needed)
        return Values(cube, None).probabilities(self.detector, np.arange(cube.sizes["window"]))

    def _check_meaning(self, attributes: dict[str, Any]) -> None:
        """A feature of the same name is another number at another rate, window length or definition."""
        ours, theirs = self.description.signal or {}, json.loads(attributes.get("settings", "{}"))
        for key in "sfreq", "length", "highpass", "lowpass", "notch":
            if key in ours and key in theirs and ours[key] != theirs[key]:
                fault = f"the model was trained with {key} {ours[key]}, but the cube has {theirs[key]}"
                if key in ("sfreq", "length"):
                    raise UsageError(f"{fault}; extract a cube with the model's")
                log.warning("%s", fault)
        if self.description.bank and "bank" in attributes:
            defined = {column["label"]: column["identity"] for column in json.loads(attributes["bank"])["columns"]}
            for column in self.description.bank["columns"]:
                masked = "channels" in column  # a column's identity takes in which channels it is computed on
                if not masked and defined.get(column["label"], column["identity"]) != column["identity"]:
                    raise UsageError(f"the cube's {column['label']} is not defined as it was for the model")

    def save(self, path: Place) -> None:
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
        if training["held_out"]:
            lines.append("The stage was tuned to these held-out scores, so they flatter it; `evaluate` does not.")
            lines += describe(training["held_out"])
        return "\n".join(lines + training["notes"])

    def __repr__(self) -> str:
        return f"<Model: {len(self.description.features)} features, threshold {self.description.stage.threshold:g}>"


def load_model(path: Place) -> Model:
    """Open a model that this or any earlier eegflow saved. Nothing in the file is run."""
    folder, name = model_place(path)
    try:
        if os.path.isfile(folder.locate(name)) and os.path.getsize(folder.locate(name)) > MOST_BYTES:
            raise BadFileError(path, "far too large to be an eegflow model")
        return Model(*decode(folder.read(name), path))
    except FileNotFoundError:
        raise UsageError(f"{path}: no such model; `eegflow train` makes one") from None


def model_place(path: Place) -> tuple[Folder, str]:
    folder, name = posixpath.split(str(path)) if "://" in str(path) else os.path.split(os.path.expanduser(path))
    if not name or os.path.isdir(os.path.join(folder, name)):
        raise UsageError(f"{str(path)!r}: a model is one file, so it needs a file's name")
    return open_folder(folder or "."), name
