"""What workers do with a source file: look at it, and store its samples."""

import hashlib
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from upath import UPath

from eegflow.core.allocator import keep_freed_memory
from eegflow.core.errors import BadFileError
from eegflow.core.recording import Channel, Header, Reader
from eegflow.corpora import open_recording
from eegflow.store.signals import slices, write_signal
from eegflow.store.workspace import Workspace

HASH_BLOCK = 2**20
BLANK_PROBE_SAMPLES = 2**17
STILL_CHANGING = "it changed while it was being read, and will be taken once it is whole"


@dataclass(frozen=True)
class Probe:
    """A file as a worker found it."""

    path: UPath
    fingerprint: str
    header: Header
    stamp: tuple[int, float]


def probe_file(place: tuple[UPath, str]) -> Probe | BadFileError:
    """Read the header and fingerprint of a file, given its path and its path from the corpus's root."""
    path, relative = place
    try:
        stamp = _stamp(path)
        with open_recording(path) as file:
            header, blank = file.header, _is_blank(file.header, file.read)
        # Blank files are alike without being copies of one another, so their place tells them apart.
        digest = hashlib.sha256(relative.encode() if blank else b"")
        with path.open("rb") as stream:
            while block := stream.read(HASH_BLOCK):
                digest.update(block)
        if _stamp(path) != stamp:
            return BadFileError(path, STILL_CHANGING)
        return Probe(path, digest.hexdigest()[:32], replace(header, channels=_shared(header.channels)), stamp)
    except BadFileError as error:
        return error
    except OSError as error:
        return BadFileError(path, error.strerror or str(error))


def store_file(probe: Probe, location: str) -> str | BadFileError:
    """Store a probed file's samples and return their name. A fault of the workspace is raised: it ends the run."""
    keep_freed_memory()
    workspace = Workspace.open(location)  # a worker that sees another disk at this path must not write there
    try:
        with open_recording(probe.path) as file:
            if file.header != probe.header:
                return BadFileError(probe.path, STILL_CHANGING)
            name = write_signal(workspace, probe.header, file.read)
    except BadFileError as error:
        return error
    try:
        if _stamp(probe.path) == probe.stamp:
            return name
    except FileNotFoundError:
        pass  # renamed, as copying tools do when they finish
    workspace.signals.delete(name)
    return BadFileError(probe.path, STILL_CHANGING)


@lru_cache(maxsize=256)
def _shared(channels: tuple[Channel, ...]) -> tuple[Channel, ...]:
    """One object for equal layouts, so that a task's many headers carry it once to the client and back."""
    return channels


def _stamp(path: UPath) -> tuple[int, float]:
    status = path.stat()
    return status.st_size, status.st_mtime


def _is_blank(header: Header, read: Reader) -> bool:
    return not any(np.ptp(read(*piece), axis=1).any() for piece in slices(header, BLANK_PROBE_SAMPLES))
