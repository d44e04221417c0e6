"""Writes a workspace whose cube holds simulated values, for measuring at sizes that no real data at hand reaches."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from eegflow.core.paths import PathLike
from eegflow.core.recording import Channel, Header, Segment, Seizure
from eegflow.features import get_bank
from eegflow.signals.montage import MONTAGES
from eegflow.signals.settings import SignalSettings
from eegflow.steps.extract.plan import spec_of
from eegflow.store.catalog import Recording, Source, read_catalog
from eegflow.store.cube import DEFAULT_CUBE, Cube
from eegflow.store.generation import RecordingRows, onsets
from eegflow.store.workspace import Workspace

WINDOW = 10.0
Values = Callable[[np.random.Generator, np.ndarray, np.ndarray, tuple[int, int, int]], np.ndarray]


def planted_noise(columns: Sequence[int] = (), shift: float = 0.5) -> Values:
    """Gaussian noise, raised by `shift` during seizures in these flat columns (channel × 127 + feature)."""

    def values(
        random: np.random.Generator, seizure: np.ndarray, _: np.ndarray, shape: tuple[int, int, int]
    ) -> np.ndarray:
        x = random.standard_normal(shape, np.float32)
        x.reshape(len(x), -1)[np.ix_(seizure, np.array(columns, int))] += shift
        return x

    return values


def write_cube(
    location: PathLike,
    n_windows: int,
    n_subjects: int,
    values: Values | None = None,
    *,
    n_channels: int = 22,
    recordings_per_subject: int = 10,
    seizure_share: float = 0.08,
    seed: int = 0,
) -> None:
    """`values(random, seizure, subject, shape)` makes each chunk. There are no signals behind the cube."""
    values, random = values or planted_noise(), np.random.default_rng(seed)
    workspace = Workspace.open_or_create(location)
    catalog = read_catalog(workspace)
    catalog.sources["simulated"] = Source("simulated", "auto", "simulated")
    pairs = MONTAGES["tcp"][:n_channels]
    channels = tuple(Channel(pair, 250.0, 1.0, 0.0, "uV", -32768, 32767) for pair in pairs)
    bounds = np.linspace(0, n_windows, n_subjects * recordings_per_subject + 1).astype(int).tolist()
    seizure, subject, entries = np.zeros(n_windows, bool), np.zeros(n_windows, int), []
    for number, (first, stop) in enumerate(pairwise(bounds)):
        person, count = number // recordings_per_subject, stop - first
        length = max(1, round(count * seizure_share))
        onset = int(random.integers(count - length + 1))
        seizure[first + onset : first + onset + length], subject[first:stop] = True, person
        name, fingerprint = f"simulated/p{person:04}/r{number:06}", f"{number:032x}"
        header = Header(channels, (Segment(0.0, count * WINDOW),), "int16")
        labels = f"p{person:04}", "", False, (Seizure(onset * WINDOW, length * WINDOW),), ()
        catalog.recordings[name] = Recording(name, "simulated", "edf", name, 0, 0, fingerprint, "none", header, *labels)
        entries.append(RecordingRows(name, fingerprint, first, ((0.0, count),)))
    catalog.commit()

    bank, cube = get_bank("zhang2018"), Cube.at(workspace, DEFAULT_CUBE)
    generation = cube.start_draft(spec_of(SignalSettings("custom", pairs, 250.0, WINDOW, WINDOW), bank))
    starts = onsets(entries, WINDOW)
    for chunk, first in enumerate(range(0, n_windows, generation.chunk_rows)):
        rows = slice(first, first + generation.chunk_rows)
        x = values(random, seizure[rows], subject[rows], (len(seizure[rows]), n_channels, len(bank.columns)))
        clean = np.zeros(x.shape[:2], np.float32)
        generation.write_chunk(chunk, {"features": x, "flat": clean, "clipped": clean, "onset": starts[rows]})
    generation.commit(entries, 0)
    cube.publish_draft()
