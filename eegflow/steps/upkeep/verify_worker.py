"""What workers do to verify a workspace: read everything that is stored, and compare signals with their sources."""

import posixpath
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from upath import UPath

from eegflow.core.errors import BadFileError, DamagedStoreError
from eegflow.corpora import open_recording
from eegflow.steps.ingest.worker import Probe, probe_file, store_file
from eegflow.steps.upkeep.restore import array_metadata_faults
from eegflow.store.catalog import Recording
from eegflow.store.generation import INDEX, VALUES, Generation
from eegflow.store.signals import StoredSignal, slices
from eegflow.store.workspace import Workspace


class SignalCheck(NamedTuple):
    damage: str | None
    source: str  # "same", "changed" or "absent"
    metadata_faults: Sequence[str] = ()


def check_signal(recording: Recording, location: str, repair: bool) -> SignalCheck:
    workspace = Workspace.open(location)
    check = _check_samples(recording, workspace)
    if check.damage:
        return check
    return check._replace(metadata_faults=array_metadata_faults(workspace.signals / recording.signal, repair))


def _check_samples(recording: Recording, workspace: Workspace) -> SignalCheck:
    source = _probe(recording)
    try:
        stored = StoredSignal(workspace, recording.signal, recording.header)
        if isinstance(source, str):
            for piece in slices(recording.header):
                stored.read(*piece)
            return SignalCheck(None, source)
        with open_recording(source.path) as file:
            pairs = ((stored.read(*piece), file.read(*piece)) for piece in slices(recording.header))
            same = all(np.array_equal(ours, theirs, equal_nan=ours.dtype.kind == "f") for ours, theirs in pairs)
        return SignalCheck(None if same else "the stored samples are not those of its source", "same")
    except DamagedStoreError as error:
        return SignalCheck(str(error), source if isinstance(source, str) else "same")
    except BadFileError:
        return SignalCheck(None, "changed")


def rebuild_signal(recording: Recording, location: str) -> str | None:
    """Store the recording again, under a new name; None if its source no longer holds it."""
    source = _probe(recording)
    name = None if isinstance(source, str) else store_file(source, location)
    return name if isinstance(name, str) else None


def check_chunk(chunk: int, generation: Generation) -> list[str]:
    """What is wrong with one chunk's rows, in any array."""
    faults = []
    for name in VALUES + INDEX:
        try:
            generation.array(name)[chunk * generation.chunk_rows : (chunk + 1) * generation.chunk_rows]
        except DamagedStoreError as error:
            faults.append(str(error))
    return faults


def _probe(recording: Recording) -> Probe | str:
    path = UPath(recording.path)
    if not path.exists():
        return "absent"
    relative = recording.id.removeprefix(f"{recording.source}/") + posixpath.splitext(recording.path)[1]
    probe = probe_file((path, relative))
    return probe if isinstance(probe, Probe) and probe.fingerprint == recording.fingerprint else "changed"
