"""What an ingest did, and the words for what it changed."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from eegflow.core.text import count, some
from eegflow.steps.amplitude import IMPLAUSIBLE
from eegflow.store.catalog import CENSUS_LINE, Recording

log = logging.getLogger(__name__)

NAMED_IN_A_NOTE = 3
NOTES_SHOWN = 40
_CHANNEL_FIELDS = {"label": "names", "unit": "units", "gain": "units", "type": "types", "bad": "status"}


@dataclass
class IngestResult:
    workspace: str
    sources: list[str] = field(default_factory=list)
    added: list[str] = field(default_factory=list)
    replaced: list[str] = field(default_factory=list)
    relabelled: list[str] = field(default_factory=list)
    unchanged: int = 0
    withheld: int = 0  # files of what was removed
    duplicates: dict[str, str] = field(default_factory=dict)  # path -> the recording that it repeats
    skipped: dict[str, str] = field(default_factory=dict)  # path -> cause
    notes: dict[str, list[str]] = field(default_factory=dict)  # note -> what it is about
    totals: dict[str, Any] = field(default_factory=dict)  # the census of the whole workspace

    def to_json(self) -> dict[str, Any]:
        own = {name: value for name, value in vars(self).items() if name != "totals"}
        return self.totals | own | {"skipped": [{"file": path, "cause": cause} for path, cause in self.skipped.items()]}

    def summary(self) -> str:
        counts = {"replaced": len(self.replaced), "relabelled": len(self.relabelled), "unchanged": self.unchanged}
        counts |= {"duplicate": len(self.duplicates), "withheld": self.withheld, "skipped": len(self.skipped)}
        changes = ", ".join([f"{len(self.added)} added"] + [f"{n} {what}" for what, n in counts.items() if n])
        return f"{', '.join(self.sources)}: {changes}\nWorkspace: {CENSUS_LINE.format(**self.totals)}"


def add_notes(result: IngestResult, notes: Iterable[str], about: str) -> None:
    for note in notes:
        result.notes.setdefault(note, []).append(about)


def log_notes(result: IngestResult) -> None:
    """Warnings of amplitude differ from file to file, and must neither crowd out the other notes nor be hidden."""
    for of_amplitude in False, True:
        notes = [item for item in result.notes.items() if item[0].startswith(IMPLAUSIBLE) == of_amplitude]
        for note, about in notes[:NOTES_SHOWN]:
            log.warning("%s: %s", some(about, NAMED_IN_A_NOTE), note)
        if len(notes) > NOTES_SHOWN:
            log.warning("%d more notes are in --json and in eegflow.recordings()", len(notes) - NOTES_SHOWN)


def changes(old: Recording, new: Recording) -> Iterator[str]:
    """What differs between two readings of one content."""
    if old.cube_key != new.cube_key:
        pairs = list(zip(old.header.channels, new.header.channels, strict=False))
        what = {word: 0 for name, word in _CHANNEL_FIELDS.items() for a, b in pairs if vars(a)[name] != vars(b)[name]}
        if len(what) > 1:
            what.pop("types", None)  # most only repeat what the labels say
        yield f"changed: its {'channels, in ' + ' and '.join(what) if what else 'samples'}; `extract` computes it again"
    if old.seizures != new.seizures:
        before, after = _seizures(old), _seizures(new)
        yield "changed: the times or types of its seizures" if before == after else f"changed: {before} to {after}"
    if old.subject != new.subject:
        yield f"changed: the subject {old.subject or '(none)'} to {new.subject or '(none)'}"
    if old.header.start != new.header.start:
        yield "changed: its start"
    if old.split != new.split:
        yield f"changed: the split {old.split or '(none)'} to {new.split or '(none)'}"


def _seizures(recording: Recording) -> str:
    if recording.seizures is None:
        return "unlabelled"
    return count(len(recording.seizures), "seizure") if recording.seizures else "seizure-free"
