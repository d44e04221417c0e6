"""What workers do with a source file: look at it, and store its samples."""

import hashlib
from collections.abc import Container, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from upath import UPath

from eegflow.core.allocator import keep_freed_memory
from eegflow.core.errors import BadFileError
from eegflow.core.paths import as_path
from eegflow.core.recording import Channel, Header, Labels, Reader
from eegflow.corpora import Corpus, SignalFile, SourceFile, open_recording
from eegflow.corpora.files.listing import sign_of
from eegflow.corpora.files.read import ByteFile
from eegflow.corpora.formats.companions import companions_of
from eegflow.steps.amplitude import amplitude_notes, measure_spreads
from eegflow.store.catalog import tombstone
from eegflow.store.signals import slices, write_signal
from eegflow.store.workspace import Workspace

HASH_BLOCK = 2**20
REMOTE_HASH_BLOCK = 2**24
BLANK_PROBE_SAMPLES = 2**17
STILL_CHANGING = "it changed while it was being read, and will be taken once it is whole"


class Order(NamedTuple):
    """One file for a worker. Its path is text, which costs the coordinator least to send."""

    path: str
    relative: str  # from the corpus's root
    store: bool


class Probe(NamedTuple):
    """A recording as a worker found it."""

    path: str
    relative: str
    fingerprint: str
    header: Header
    companions: tuple[str, ...]
    sign: str
    spreads: bytes
    signal: str = ""  # where its samples were stored
    # What the worker has spared the coordinator, which holds unless a table of the user's says otherwise.
    labels: Labels | None = None
    amplitude_notes: list[str] | None = None


def take_file(
    order: Order, root: UPath, location: str, tombstones: Container[str] = (), corpus: Corpus | None = None
) -> Probe | BadFileError:
    """Probe a file and, if ordered, store it while it is in the page cache. A fault of the workspace is raised."""
    # A worker that sees another disk at this path must not write there.
    workspace = Workspace.open(location) if order.store else None
    path = root.with_segments(order.path)
    probe = _read(path, order.relative, workspace, tombstones)
    if isinstance(probe, BadFileError):
        return probe
    labels = None
    with suppress(BadFileError):  # the coordinator will meet it too, and report it
        labels = corpus.label(SourceFile(path, order.relative, 0, 0), probe.header) if corpus else None
    return probe._replace(labels=labels, amplitude_notes=amplitude_notes(probe.header, probe.spreads))


def probe_file(place: tuple[UPath, str]) -> Probe | BadFileError:
    """Read the header and fingerprint of a recording, given its path and its path from the corpus's root."""
    return _read(as_path(place[0]), place[1], None, ())


def store_file(probe: Probe, location: str) -> str | BadFileError:
    """Store a probed recording's samples and return their name, unless it has changed since."""
    workspace = Workspace.open(location)
    again = _read(UPath(probe.path), probe.relative, workspace, ())
    if isinstance(again, BadFileError):
        return again
    if again.fingerprint == probe.fingerprint:
        return again.signal
    workspace.signals.delete(again.signal)
    return BadFileError(probe.path, STILL_CHANGING)


def joined_sign(signs: Iterable[str]) -> str:
    """One sign for a recording's own file and its companions."""
    return hashlib.sha256("|".join(signs).encode()).hexdigest()[:16]


def _read(path: UPath, relative: str, workspace: Workspace | None, tombstones: Container[str]) -> Probe | BadFileError:
    keep_freed_memory()
    before = _signed(path)
    if isinstance(before, BadFileError):
        return before
    signal = ""
    try:
        with open_recording(path) as file:
            header = replace(file.header, channels=_shared(file.header.channels))
            spreads = measure_spreads(header, file.read)
            # Blank files are alike without being copies of one another, so their place tells them apart.
            fingerprint = _fingerprint(file, "" if spreads.any() or not _is_blank(header, file.read) else relative)
            if workspace and tombstone("content", fingerprint) not in tombstones:
                signal = write_signal(workspace, header, file.read)
    except BadFileError as error:
        return error
    if _signed(path) == before:
        return Probe(str(path), relative, fingerprint, header, *before, spreads.tobytes(), signal)
    if workspace and signal:
        workspace.signals.delete(signal)
    return BadFileError(path, STILL_CHANGING)


def _signed(path: UPath) -> tuple[tuple[str, ...], str] | BadFileError:
    """A recording's companions, and the sign of all its files."""
    try:
        companions = tuple(companions_of(path).values())
        files = [path, *(path.parent / name for name in companions)]
        return companions, joined_sign(map(sign_of, files))
    except BadFileError as error:
        return error
    except OSError as error:
        return BadFileError(path, error.strerror or str(error))


def _fingerprint(recording: SignalFile, salt: str) -> str:
    digest = hashlib.sha256(salt.encode())
    for path in recording.files:
        with ByteFile(path) as file:
            if len(recording.files) > 1:
                digest.update(file.size.to_bytes(8))
            block = HASH_BLOCK if file.is_local else REMOTE_HASH_BLOCK
            for offset in range(0, file.size, block):
                digest.update(file.read(offset, min(block, file.size - offset)))
    return digest.hexdigest()[:32]


@lru_cache(maxsize=256)
def _shared(channels: tuple[Channel, ...]) -> tuple[Channel, ...]:
    """One object for equal layouts, so that a task's many headers carry it once to the client."""
    return channels


def _is_blank(header: Header, read: Reader) -> bool:
    return not any(np.ptp(read(*piece), axis=1).any() for piece in slices(header, BLANK_PROBE_SAMPLES))
