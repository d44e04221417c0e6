"""What every kind of saved model needs: its place, and that a cube's features mean what they meant in training."""

import logging
import os
import posixpath
from importlib.resources import files
from typing import Any

from eegflow.core.cube_attributes import CubeAttributes
from eegflow.core.errors import BadFileError, UsageError
from eegflow.core.paths import PathLike, as_text
from eegflow.detector.model_file import MOST_BYTES
from eegflow.store.folder import Folder, open_folder

log = logging.getLogger(__name__)

STARTER = "starter"


def model_place(path: PathLike) -> tuple[Folder, str]:
    folder, name = posixpath.split(os.path.expanduser(as_text(path)))
    if not name or os.path.isdir(os.path.join(folder, name)):
        raise UsageError(f"{str(path)!r}: a model is one file, so it needs a file's name")
    return open_folder(folder or "."), name


def read_model(path: PathLike) -> bytes:
    """`starter` names the model in the package, unless a file of that name exists."""
    if as_text(path) == STARTER and not os.path.isfile(STARTER):
        return files("eegflow.detector").joinpath("starter.zip").read_bytes()
    folder, name = model_place(path)
    try:
        if os.path.isfile(folder.locate(name)) and os.path.getsize(folder.locate(name)) > MOST_BYTES:
            raise BadFileError(path, "far too large to be an eegflow model")
        return folder.read(name)
    except FileNotFoundError:
        raise UsageError(
            f"{path}: no such model; `eegflow train` makes one, and `{STARTER}` comes with eegflow"
        ) from None


def bank_of(bank: dict[str, Any], features: list[str]) -> dict[str, Any] | None:
    """The cube's bank, cut down to these features; None unless it defines them all."""
    columns = {column["label"]: column for column in bank.get("columns", ())}
    return bank | {"columns": [columns[name] for name in features]} if columns.keys() >= set(features) else None


def check_meaning(signal: dict[str, Any] | None, bank: dict[str, Any] | None, about: CubeAttributes) -> None:
    """A feature of the same name is another number at another rate, window length or definition."""
    ours, theirs = signal or {}, about.signal
    for key in "sfreq", "length", "highpass", "lowpass", "notch":
        if key in ours and key in theirs and ours[key] != theirs[key]:
            fault = f"the model was trained with {key} {ours[key]}, but the cube has {theirs[key]}"
            if key in ("sfreq", "length"):
                raise UsageError(f"{fault}; extract a cube with the model's")
            log.warning("%s", fault)
    if bank and about.bank:
        defined = {column["label"]: column["identity"] for column in about.bank["columns"]}
        for column in bank["columns"]:
            masked = "channels" in column  # a column's identity takes in which channels it is computed on
            if not masked and defined.get(column["label"], column["identity"]) != column["identity"]:
                raise UsageError(f"the cube's {column['label']} is not defined as it was for the model")
