"""What workers do for a cube: make rows, by computing or by copying, and write them a chunk at a time."""

import pickle
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import cloudpickle
import numpy as np

from eegflow.core.allocator import keep_freed_memory
from eegflow.core.errors import DamagedStoreError, EegflowError
from eegflow.core.recording import Header
from eegflow.features import Bank
from eegflow.signals.cutter import WindowCutter
from eegflow.signals.settings import SignalSettings
from eegflow.signals.windows import plan_windows
from eegflow.steps.compute import window_features
from eegflow.store.generation import FILLED, VALUES, Generation
from eegflow.store.signals import StoredSignal
from eegflow.store.workspace import Workspace


@dataclass(frozen=True)
class Job:
    """What all the tasks of a run share."""

    location: str
    target: Generation
    settings: SignalSettings
    n_columns: int
    bank: Bank | None  # None where everything is copied
    old: Generation | None = None
    kept: dict[int, int] = field(default_factory=dict)  # a column of the target -> the old column with its values
    rest: Bank | None = None  # the other columns

    def pack(self) -> bytes:
        """Pickled once rather than with every task. It travels only over the cluster's own connections."""
        return cloudpickle.dumps(self)


@dataclass(frozen=True)
class Piece:
    """Windows `first` to `stop` of a recording. With `old_row`, the old generation has them from that row on."""

    recording: str
    signal: str
    header: Header
    first: int
    stop: int
    old_row: int | None


class Rows(NamedTuple):
    values: tuple[np.ndarray, ...]  # as FILLED
    failures: dict[str, str]  # recording -> cause; its rows are NaN and will not be published


@dataclass(frozen=True)
class Order:
    """The pieces that make each of some chunks."""

    chunks: dict[int, list[Piece]]


def fill_chunks(packed: bytes, order: Order) -> dict[str, str]:
    """Make and write whole chunks. Returns the recordings that failed."""
    failures: dict[str, str] = {}
    for chunk, pieces in order.chunks.items():
        failures |= write_rows(packed, chunk, *(make_rows(packed, piece) for piece in pieces))
    return failures


def make_rows(packed: bytes, piece: Piece) -> Rows:
    job = _unpack(packed)
    shape = piece.stop - piece.first, len(job.settings.channels)
    features = np.full((*shape, job.n_columns), np.nan, np.float32)
    flat = clipped = np.full(shape, np.nan, np.float32)
    onset = plan_windows(piece.header, job.settings).onsets[piece.first : piece.stop]
    bank, columns = job.bank, list(range(job.n_columns))
    if job.old and piece.old_row is not None:
        stored, flat, clipped = (job.old.array(name)[piece.old_row : piece.old_row + shape[0]] for name in VALUES)
        features[:, :, list(job.kept)] = stored[:, :, list(job.kept.values())]
        bank, columns = job.rest, [column for column in columns if column not in job.kept]
    if bank is None:
        return Rows((features, flat, clipped, onset), {})
    try:
        signal = StoredSignal(Workspace.open(job.location), piece.signal, piece.header)
        computed = window_features(WindowCutter(piece.header, signal.read, job.settings), bank, piece.first, piece.stop)
    except DamagedStoreError as error:
        return Rows((features, flat, clipped, onset), {piece.recording: f"{error}; run `eegflow verify --repair`"})
    except EegflowError as error:
        raise EegflowError(f"{piece.recording}: {error}") from error
    if len(columns) == job.n_columns:
        return Rows((*computed, onset), {})
    features[:, :, columns] = computed[0]
    return Rows((features, flat, clipped, onset), {})


def write_rows(packed: bytes, chunk: int, *parts: Rows) -> dict[str, str]:
    job = _unpack(packed)
    Workspace.open(job.location)  # a worker that sees another disk at this path must not write there
    joined = (np.concatenate(arrays) for arrays in zip(*(part.values for part in parts), strict=True))
    job.target.write_chunk(chunk, dict(zip(FILLED, joined, strict=True)))
    return {recording: cause for part in parts for recording, cause in part.failures.items()}


@lru_cache(maxsize=2)
def _unpack(packed: bytes) -> Job:
    keep_freed_memory()
    return pickle.loads(packed)
