"""The model file: a zip archive of `model.json` and plain `.npy` arrays. It holds no pickle and no code."""

import io
import json
import zipfile
import zlib
from dataclasses import asdict, fields
from operator import index
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from eegflow.core.errors import BadFileError
from eegflow.learn.boosting import Booster
from eegflow.learn.detector import Detector, Tier
from eegflow.learn.events import Stage
from eegflow.learn.surroundings import Reach

KIND, FORMAT = "eegflow model", 1
DESCRIPTION = "model.json"
MOST_BYTES = 1 << 30  # unpacked; a model has about a megabyte
_DAMAGE = zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError, RuntimeError, OSError, MemoryError


class Description(BaseModel):
    """All of a model but its fitted numbers."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    features: list[str]
    bank: dict[str, Any] | None  # this and `signal` are None where the cube was built by hand
    signal: dict[str, Any] | None  # rate, window, step, montage and filters
    stage: Stage
    training: dict[str, Any]  # only for people to read


def encode(description: Description, detector: Detector) -> bytes:
    """The same model gives the same bytes."""
    head = {"kind": KIND, "format": FORMAT, "reach": asdict(detector.reach)}
    head |= {"tiers": [tier.parts for tier in detector.tiers], **description.model_dump()}
    members = {DESCRIPTION: json.dumps(head, indent=1, allow_nan=False).encode()}
    for number, tier in enumerate(detector.tiers):
        for name, array in vars(tier.booster).items():
            np.save(stream := io.BytesIO(), array, allow_pickle=False)
            members[f"tier{number}/{name}.npy"] = stream.getvalue()
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def is_model(content: bytes) -> bool:
    """Whether the file begins as a model does, whole or not."""
    return content.startswith(b"PK") and content[30:].startswith(DESCRIPTION.encode())  # the first member's name


def decode(content: bytes, path: object) -> tuple[Description, Detector]:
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
            tiers = (
                Tier(tuple(map(index, parts)), _booster(archive, number)) for number, parts in enumerate(head["tiers"])
            )
            reach = head["reach"]
            detector = Detector(Reach(float(reach["context"]), float(reach["background"]), reach["causal"]), (*tiers,))
        detector.check(len(description.features))
    except ValidationError as error:
        fault = error.errors()[0]
        raise BadFileError(path, f"the model is damaged: {'.'.join(map(str, fault['loc']))}: {fault['msg']}") from None
    except _DAMAGE as error:
        raise BadFileError(path, f"the model is damaged: {error}") from None
    return description, detector


def _booster(archive: zipfile.ZipFile, number: int) -> Booster:
    contents = (archive.read(f"tier{number}/{field.name}.npy") for field in fields(Booster))
    return Booster(*(np.lib.format.read_array(io.BytesIO(content), allow_pickle=False) for content in contents))
