"""The model file: a zip archive of `model.json` and plain `.npy` arrays. It holds no pickle and no code."""

import io
import json
import math
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import asdict, fields
from itertools import count
from operator import index
from tokenize import TokenError
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, PositiveFloat, ValidationError

from eegflow.core.errors import BadFileError
from eegflow.detector.alarms import AlarmRule
from eegflow.detector.boosting import Booster
from eegflow.detector.context import ContextSpan
from eegflow.detector.network import Layers, Network
from eegflow.detector.tiers import Detector, Tier

KIND, FORMAT = "eegflow model", 2
DESCRIPTION = "model.json"
MOST_BYTES = 1 << 30  # unpacked; a model has about a megabyte
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, MemoryError, OverflowError),
    *(KeyError, TypeError, ValueError, RuntimeError, SyntaxError, TokenError),
)


class Description(BaseModel):
    """All of a model but its fitted numbers."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    features: list[str]
    bank: dict[str, Any] | None  # this and `signal` are None where the cube was built by hand
    signal: dict[str, Any] | None  # rate, window, step, montage and filters
    rates: list[PositiveFloat] = []  # of the training recordings, where `signal` keeps each one's own
    stage: AlarmRule
    training: dict[str, Any]  # only for people to read


def encode(description: Description, detector: Detector | Network) -> bytes:
    """The same model gives the same bytes."""
    head = {"kind": KIND, "format": FORMAT, "reach": asdict(detector.reach)}
    if isinstance(detector, Network):
        own = {"center": detector.center, "gain": detector.gain, **detector.layers._asdict()}
        head["network"], arrays = (
            {"amplitude": detector.amplitude},
            {f"network/{name}": array for name, array in own.items()},
        )
    else:
        head["tiers"] = [tier.parts for tier in detector.tiers]
        arrays = {
            f"tier{n}/{name}": x for n, tier in enumerate(detector.tiers) for name, x in vars(tier.booster).items()
        }
    members = {DESCRIPTION: json.dumps(head | description.model_dump(), indent=1, allow_nan=False).encode()}
    for name, array in arrays.items():
        np.save(stream := io.BytesIO(), array, allow_pickle=False)
        members[f"{name}.npy"] = stream.getvalue()
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def is_model(content: bytes) -> bool:
    """Whether the file begins as a model does, whole or not."""
    return content.startswith(b"PK") and content[30:].startswith(DESCRIPTION.encode())  # the first member's name


def decode(content: bytes, path: object) -> tuple[Description, Detector | Network]:
    foreign = BadFileError(path, "not an eegflow model; `eegflow train` makes one")
    if not is_model(content) and not zipfile.is_zipfile(io.BytesIO(content)):
        raise foreign
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                raise ValueError("it unpacks to more than any model")
            head = json.loads(archive.read(DESCRIPTION)) if DESCRIPTION in archive.namelist() else {}
            if not isinstance(head, dict) or head.get("kind") != KIND:
                raise foreign
            if head["format"] > FORMAT:
                raise BadFileError(path, f"a newer eegflow saved this model (format {head['format']}); upgrade eegflow")
            description = Description.model_validate(head)
            detector = _detector(archive, head)
        detector.check(len(description.features))
    except ValidationError as error:
        fault = error.errors()[0]
        raise BadFileError(path, f"the model is damaged: {'.'.join(map(str, fault['loc']))}: {fault['msg']}") from None
    except _DAMAGE as error:
        raise BadFileError(path, f"the model is damaged: {error}") from None
    return description, detector


def _detector(archive: zipfile.ZipFile, head: dict[str, Any]) -> Detector | Network:
    def arrays(folder: str, names: Iterable[str]) -> list[np.ndarray]:
        return [_array(archive.read(f"{folder}/{name}.npy")) for name in names]

    spans = head["reach"]
    seconds = float(spans["context"]), float(spans["background"])
    reach = ContextSpan(*seconds, spans["causal"], float(spans.get("shortest", ContextSpan.shortest)))
    if head.get("network"):
        center, gain = arrays("network", ["center", "gain"])
        return Network(
            reach, center, gain, Layers(*arrays("network", Layers._fields)), index(head["network"]["amplitude"])
        )
    boosters = (Booster(*arrays(f"tier{n}", (field.name for field in fields(Booster)))) for n in count())
    return Detector(reach, tuple(Tier(tuple(map(index, parts)), next(boosters)) for parts in head["tiers"]))


def _array(content: bytes) -> np.ndarray:
    np.lib.format.read_magic(stream := io.BytesIO(content))
    shape, _, kind = np.lib.format.read_array_header_1_0(stream)
    if math.prod(shape) * kind.itemsize > len(content):  # NumPy would allocate it first
        raise ValueError("an array is shorter than it says")
    return np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)
