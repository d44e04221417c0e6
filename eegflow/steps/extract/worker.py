"""What workers do for a cube: make rows, by computing or by copying, and write them a chunk at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from eegflow.core.allocator import keep_freed_memory
from eegflow.core.errors import DamagedStoreError, EegflowError
from eegflow.core.recording import Channel, Header
from eegflow.features import Bank, FeatureError
from eegflow.signals.cutter import WindowCutter
from eegflow.signals.derivation import derive
from eegflow.signals.settings import SignalSettings
from eegflow.signals.windows import plan_windows
from eegflow.store.generation import FILLED, VALUES, Generation
from eegflow.store.signals import StoredSignal
from eegflow.store.workspace import Workspace


@dataclass(frozen=True)
class ExtractJob:
    """What all the tasks of a run share."""

    location: str
    target: Generation
    settings: SignalSettings
    bank: Bank | None  # None where everything is copied
    old: Generation | None = None
    kept: dict[int, int] = field(default_factory=dict)  # a column of the target -> the old column with its values
    rest: Bank | None = None  # the other columns
    old_channels: tuple[str, ...] | None = None  # of the old generation, if they are not the target's


@dataclass(frozen=True)
class WindowRange:
    """Windows `first` to `stop` of a recording. With `old_row`, the old generation has them from that row on."""

    recording: str
    signal: str
    header: Header
    first: int
    stop: int
    old_row: int | None


class ComputedRows(NamedTuple):
    values: tuple[np.ndarray, ...]  # as FILLED
    failures: dict[str, str]  # recording -> cause; its rows are NaN and will not be published


@dataclass(frozen=True)
class ChunkTask:
    """The pieces that make each of some chunks."""

    chunks: dict[int, list[WindowRange]]


def fill_chunks(job: ExtractJob, order: ChunkTask) -> dict[str, str]:
    """Make and write whole chunks. Returns the recordings that failed."""
    failures: dict[str, str] = {}
    for chunk, pieces in order.chunks.items():
        failures |= write_rows(job, chunk, *(make_rows(job, piece) for piece in pieces))
    return failures


def make_rows(job: ExtractJob, piece: WindowRange) -> ComputedRows:
    keep_freed_memory()
    _, n_channels, n_columns = job.target.arrays["features"]["shape"]
    shape = piece.stop - piece.first, n_channels
    features = np.full((*shape, n_columns), np.nan, np.float32)
    flat = clipped = np.full(shape, np.nan, np.float32)
    onset = plan_windows(piece.header, job.settings).onsets[piece.first : piece.stop]
    bank, columns = job.bank, list(range(n_columns))
    if job.old and piece.old_row is not None:
        stored, flat, clipped = (job.old.array(name)[piece.old_row : piece.old_row + shape[0]] for name in VALUES)
        if job.old_channels:
            sources = old_places(piece.header.channels, job.old_channels, job.settings)
            stored, flat, clipped = (_moved(values, sources) for values in (stored, flat, clipped))
        features[:, :, list(job.kept)] = stored[:, :, list(job.kept.values())]
        bank, columns = job.rest, [column for column in columns if column not in job.kept]
    if bank is None:
        return ComputedRows((features, flat, clipped, onset), {})
    try:
        signal = StoredSignal(Workspace.open(job.location), piece.signal, piece.header)
        computed = window_features(WindowCutter(piece.header, signal.read, job.settings), bank, piece.first, piece.stop)
    except DamagedStoreError as error:
        return ComputedRows(
            (features, flat, clipped, onset), {piece.recording: f"{error}; run `eegflow verify --repair`"}
        )
    except EegflowError as error:
        raise EegflowError(f"{piece.recording}: {error}") from error
    if len(columns) == n_columns:
        return ComputedRows((*computed, onset), {})
    features[:, :, columns] = computed[0]
    return ComputedRows((features, flat, clipped, onset), {})


def old_places(recorded: tuple[Channel, ...], old: tuple[str, ...], settings: SignalSettings) -> list[int | None]:
    """Where a recording had each channel among the old ones: -1 if it does not give it, None if it is new."""
    known = {terms: place for place, terms in enumerate(derive(recorded, old, settings.montage))} | {(): -1}
    return [known.get(terms) for terms in derive(recorded, settings.channels, settings.montage)]


def _moved(values: np.ndarray, sources: list[int | None]) -> np.ndarray:
    moved = values[:, np.array(sources, int)]
    moved[:, np.array(sources) < 0] = np.nan
    return moved


def write_rows(job: ExtractJob, chunk: int, *parts: ComputedRows) -> dict[str, str]:
    Workspace.open(job.location)  # a worker that sees another disk at this path must not write there
    job.target.write_chunk(chunk, joined(parts))
    return {recording: cause for part in parts for recording, cause in part.failures.items()}


def joined(parts: Sequence[ComputedRows]) -> dict[str, np.ndarray]:
    """By the name of their array."""
    each = zip(FILLED, *(part.values for part in parts), strict=True)
    return {name: np.concatenate(arrays) if len(arrays) > 1 else arrays[0] for name, *arrays in each}


def window_features(
    cutter: WindowCutter, bank: Bank, first: int, stop: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The features, flat shares and clipped shares of windows `first` to `stop`. Few windows are in memory at once."""
    shape = stop - first, len(bank.output_channels(cutter.channels))
    features = np.empty((*shape, len(bank)), np.float32)
    flat, clipped = np.empty((2, *shape), np.float32)
    done = 0
    for block in cutter.blocks(first, stop):
        rows = slice(done, done + len(block.values))
        try:
            features[rows] = bank.compute(block.values, cutter.sfreq, cutter.channels)
        except FeatureError as error:
            onset = cutter.onsets[first + done + error.window]
            raise EegflowError(f"feature {error.feature} failed on the window at {onset:g} s: {error.cause}") from error
        flat[rows], clipped[rows] = (_of_pairs(share) if bank.of_pairs else share for share in block[1:])
        done = rows.stop
    return features, flat, clipped


def _of_pairs(shares: np.ndarray) -> np.ndarray:
    """A pair is as flat or as clipped as the worse of its channels, and missing with either."""
    first, second = np.triu_indices(shares.shape[1], 1)
    return np.maximum(shares[:, first], shares[:, second])
