"""The recordings behind a cube, and what was left out on the way to it."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd
import xarray as xr

from eegflow.core.cube_attributes import CubeAttributes
from eegflow.signals.montage import CUSTOM, missing_pairs
from eegflow.store.catalog import Catalog, Recording


class Tally(NamedTuple):
    source: str
    corpus: str
    subjects: int  # 0 where the corpus names none
    recordings: int
    seconds: float
    seizures: int
    seizure_seconds: float
    simulated: bool


@dataclass(frozen=True)
class CorpusFacts:
    recordings: dict[str, Recording]  # those with windows in the cube
    sources: list[Tally]
    skipped: list[tuple[str, str]]  # a file or recording, and the cause
    missing_pairs: dict[str, int]  # recordings that cannot give each
    notes: list[tuple[str, str]]  # what a note is about, and the note


def corpus_facts(catalog: Catalog, cube: xr.Dataset) -> CorpusFacts:
    held = set(pd.unique(cube["recording"].to_numpy()))
    recordings = {name: recording for name, recording in catalog.recordings.items() if name in held}
    by_source: dict[str, list[Recording]] = defaultdict(list)
    for recording in recordings.values():
        by_source[recording.source].append(recording)
    channels = tuple(cube["channel"].to_numpy().tolist())
    signal = CubeAttributes.of(cube).signal or {"channels": channels, "montage": CUSTOM}
    shown = {end for channel in channels for end in channel.split("~")}  # the cube may be a part, or of pairs
    wanted = tuple(name for name in signal["channels"] if name in shown)
    layouts = [recording.header.channels for recording in recordings.values()]
    missing = Counter(pair for recorded in layouts for pair in missing_pairs(recorded, wanted, signal["montage"]))
    length = CubeAttributes.of(cube).length
    absent = [(r.id, _why_absent(r, length)) for r in catalog.recordings.values() if r.id not in held]
    notes = [(name, note) for name in by_source for note in catalog.sources[name].notes]
    return CorpusFacts(
        recordings,
        [_tally(name, members, catalog.sources[name].simulated) for name, members in by_source.items()],
        [*catalog.skipped.items(), *absent],
        {pair: missing[pair] for pair in (*wanted, *missing) if pair in missing},
        notes + _recording_notes(list(recordings.values())),
    )


def _tally(source: str, recordings: list[Recording], simulated: bool) -> Tally:
    seizures = [seizure for recording in recordings for seizure in recording.seizures or ()]
    return Tally(
        source,
        ", ".join(sorted({recording.corpus for recording in recordings})),
        len({recording.subject for recording in recordings} - {""}),
        len(recordings),
        sum(segment.duration for recording in recordings for segment in recording.header.segments),
        len(seizures),
        sum(seizure.duration for seizure in seizures),
        simulated,
    )


def _why_absent(recording: Recording, length: float) -> str:
    if max(segment.duration for segment in recording.header.segments) < length:
        return f"shorter than one window of {length:g} s"
    return "ingested, but not extracted into this cube"


def _recording_notes(recordings: list[Recording]) -> list[tuple[str, str]]:
    """A note that many recordings share is given once."""
    names: dict[str, list[str]] = defaultdict(list)
    for recording in recordings:
        for note in dict.fromkeys(recording.header.notes + recording.notes):
            names[note].append(recording.id)
    commonest = sorted(names.items(), key=lambda item: -len(item[1]))
    return [(first + (f" and {len(rest):,} more" if rest else ""), note) for note, (first, *rest) in commonest]
