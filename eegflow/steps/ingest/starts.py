"""Nobody is recorded twice at once, so starts that say so are those of an export, or made up."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime

from eegflow.store.catalog import Catalog, Recording

OVERLAP = "recordings of its person overlap in time, so their starts are not trusted"
TOLERANCE_SECONDS = 1.0  # headers give whole seconds

_EPOCH = datetime(2000, 1, 1)


def as_labelled(recording: Recording) -> Recording:
    """With the trust that its corpus gives it."""
    if OVERLAP not in recording.notes:
        return recording
    return replace(recording, start_trusted=True, notes=tuple(note for note in recording.notes if note != OVERLAP))


def judge_starts(catalog: Catalog) -> None:
    """Trust no start of a person with an overlap: the rest would be timed against only some of the seizures."""
    by_subject = defaultdict(list)
    for recording in catalog.recordings.values():
        if recording.subject and (recording.start_trusted or OVERLAP in recording.notes):
            by_subject[recording.subject].append(recording)
    for recordings in by_subject.values():
        trusted = not _overlap(recordings)
        for recording in recordings:
            if trusted and not recording.start_trusted:
                catalog.recordings[recording.id] = as_labelled(recording)
            elif recording.start_trusted and not trusted:
                notes = (*recording.notes, OVERLAP)
                catalog.recordings[recording.id] = replace(recording, start_trusted=False, notes=notes)


def _overlap(recordings: Iterable[Recording]) -> bool:
    spans = sorted(
        ((recording.header.start - _EPOCH).total_seconds() + segment.onset, segment.duration)
        for recording in recordings
        if recording.header.start
        for segment in recording.header.segments
    )
    end = float("-inf")
    for onset, duration in spans:
        if onset < end - TOLERANCE_SECONDS:
            return True
        end = max(end, onset + duration)
    return False
