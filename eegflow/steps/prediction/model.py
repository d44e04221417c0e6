"""A linear model of a label, with all that is needed to run it on other recordings."""

import io
import json
import logging
import zipfile
import zlib
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import BaseModel, ConfigDict, PositiveFloat, ValidationError, model_validator
from scipy.special import expit, softmax

from eegflow.core.cube_attributes import CubeAttributes
from eegflow.core.errors import BadFileError, UsageError
from eegflow.core.layout import AVERAGE, LAPLACIAN
from eegflow.core.paths import PathLike
from eegflow.core.text import count
from eegflow.detector.model_file import DESCRIPTION, KIND, MOST_BYTES
from eegflow.steps.cube_input import checked_cube
from eegflow.steps.saved_models import check_meaning, model_place
from eegflow.store.places import across_places

log = logging.getLogger(__name__)

FORMAT = 2


class LabelDescription(BaseModel):
    """The whole model. A value is standardised by `mean` and `scale`, and a missing one counts as the mean."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    target: str
    classes: list[str]  # none for a number
    cells: list[tuple[str, str]]  # a channel and a feature
    mean: list[float]
    scale: list[PositiveFloat]
    weights: list[list[float]]  # a row for each of several classes, else one
    intercepts: list[float]
    by_places: bool  # whether the channels are quantiles over each recording's own contacts
    bank: dict[str, Any] | None  # this and `signal` are None where the cube was built by hand
    signal: dict[str, Any] | None
    training: dict[str, Any]  # only for people to read

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        n_rows = len(self.classes) if len(self.classes) > 2 else 1
        widths = {len(self.cells), *map(len, [self.mean, self.scale, *self.weights])}
        if (
            len(widths) > 1
            or 0 in widths
            or len(self.classes) == 1
            or {len(self.weights), len(self.intercepts)} != {n_rows}
        ):
            raise ValueError("its classes, features and weights do not agree in number")
        return self


class LabelModel:
    """What `eegflow.train` and `eegflow.load_model` return for a target other than `seizure`."""

    def __init__(self, description: LabelDescription) -> None:
        self.description, self.target, self.classes = description, description.target, tuple(description.classes)

    def predict(self, cube: xr.Dataset) -> np.ndarray:
        """Each window's class or number: None or NaN for one that has none of the model's features."""
        return verdicts(self, self._scores(cube))

    def predict_proba(self, cube: xr.Dataset) -> np.ndarray:
        """For two classes, each window's score for the second; for several, a column for each of `classes`.

        They run from 0 to 1, as if the classes were equally common, and are not calibrated.
        """
        if not self.classes:
            raise UsageError(f"{self.target!r} is a number, which has no probabilities; use predict")
        return self._scores(cube)

    def _scores(self, cube: xr.Dataset) -> np.ndarray:
        cube, about = across_places(checked_cube(cube)), self.description
        check_meaning(about.signal, about.bank, attributes := CubeAttributes.of(cube))
        _check_montage(about, attributes)
        channels, features = (pd.Index(cube[name].to_numpy().astype(str)) for name in ("channel", "feature"))
        rows, columns = (
            names.get_indexer(own) for names, own in zip((channels, features), np.array(about.cells).T, strict=True)
        )
        if (columns < 0).any():
            raise UsageError(f"the cube lacks the feature {about.cells[columns.argmin()][1]}, which the model needs")
        lacking = list(dict.fromkeys(about.cells[place][0] for place in np.flatnonzero(rows < 0)))
        if (rows < 0).all():
            raise UsageError(
                f"the cube has none of the model's channels, such as {lacking[0]}; use the model's montage"
            )
        if lacking:
            log.warning("the cube lacks %s, whose features count as the training mean", ", ".join(lacking))
        values = cube["features"].data.reshape(cube.sizes["window"], len(channels) * len(features))
        x = np.where(rows < 0, np.nan, np.asarray(values[:, np.maximum(rows, 0) * len(features) + columns], float))
        return scores_of(about, x)

    def save(self, path: PathLike) -> None:
        """Write one file, to a path or an s3:// URL. It appears whole or not at all, and holds no pickle."""
        head = {"kind": KIND, "format": FORMAT, "label": self.description.model_dump()}
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
            archive.writestr(zipfile.ZipInfo(DESCRIPTION), json.dumps(head, allow_nan=False), zipfile.ZIP_DEFLATED)
        folder, name = model_place(path)
        folder.replace(name, packed.getvalue())

    def to_json(self) -> dict[str, Any]:
        return self.description.training | self.description.model_dump(include={"target", "classes", "cells", "signal"})

    def summary(self) -> str:
        training = self.description.training
        lines = [
            f"Trained to tell {self.target!r} ({', '.join(self.classes) or 'a number'}) on {training['n_windows']:,} "
            f"windows of {count(training['n_subjects'], 'subject') if training['n_subjects'] else 'unnamed subjects'}, "
            f"from {count(len(self.description.cells), 'feature')}.",
            "`evaluate` with the same options says how well it does on new people.",
        ]
        return "\n".join(lines + training["notes"])

    def __repr__(self) -> str:
        return f"<LabelModel of {self.target!r}: {len(self.description.cells)} features>"


def _check_montage(about: LabelDescription, cube: CubeAttributes) -> None:
    """A pair's name says what it is, but `O1` or a quantile over contacts is another signal in another montage."""
    ours, theirs = (about.signal or {}).get("montage"), cube.signal.get("montage")
    if ours and theirs and ours != theirs and (about.by_places or {ours, theirs} & {AVERAGE, LAPLACIAN}):
        raise UsageError(
            f"the model was trained with the montage {ours}, but the cube has {theirs}; extract a cube with the model's"
        )


def scores_of(about: LabelDescription, x: np.ndarray) -> np.ndarray:
    """As `evaluate` scores a test side. `x` has a column for each of the model's cells."""
    known = np.isfinite(x)
    sums = np.where(known, (x - about.mean) / about.scale, 0) @ np.array(about.weights).T + about.intercepts
    sums[~known.any(axis=1)] = np.nan
    if len(about.classes) > 2:
        return softmax(sums, axis=1) if len(sums) else sums
    return expit(sums[:, 0]) if about.classes else sums[:, 0]


def verdicts(model: LabelModel, scores: np.ndarray) -> np.ndarray:
    if not model.classes:
        return scores
    places = scores.argmax(axis=1) if scores.ndim == 2 else (scores > 0.5).astype(int)
    unknown = np.isnan(scores[:, 0] if scores.ndim == 2 else scores)
    return np.array([*model.classes, None], object)[np.where(unknown, -1, places)]


def decode_label_model(content: bytes, path: object) -> LabelModel | None:
    """None for any other file, whose faults the detector's reader words."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            head = json.loads(archive.read(DESCRIPTION)) if archive.getinfo(DESCRIPTION).file_size < MOST_BYTES else {}
        if (head["kind"], head["format"]) != (KIND, FORMAT):
            return None
        given = head["label"]
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError, RuntimeError, OSError):
        return None
    try:
        return LabelModel(LabelDescription.model_validate(given))
    except ValidationError as error:
        fault = error.errors()[0]
        where = "".join(f"{part}: " for part in fault["loc"][:1])
        raise BadFileError(path, f"the model is damaged: {where}{fault['msg'].removeprefix('Value error, ')}") from None
