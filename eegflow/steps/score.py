"""The score step: detections against annotations, as the szcore-evaluation package scores them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from upath import UPath

from eegflow.core.errors import BadFileError, UsageError
from eegflow.core.recording import Seizure
from eegflow.corpora import open_recording, scan
from eegflow.corpora.events import read_events
from eegflow.corpora.files import PathLike
from eegflow.corpora.listing import Listing
from eegflow.learn.event_scores import DAY, TOO_SHORT, Reference, Span, describe, summarise
from eegflow.steps.event_files import event_file_names, located

LONGEST_RECORDING = 100 * DAY
_RECORDINGS = ".edf", ".bdf"
_OTHER_TABLES = re.compile(r"(.*_)?(participants|samples|sessions|scans|channels|electrodes)\.tsv")
_SUBJECT = re.compile(r"(?:^|/)(sub-[^/_.]+)")


@dataclass(frozen=True)
class Scores:
    scores: dict[str, Any]
    unmatched: dict[str, str]  # a reference's name -> why it counts as having no detections
    skipped: dict[str, str]  # a recording of a corpus -> why it is not scored
    notes: list[str]

    def __getitem__(self, name: str) -> Any:
        return self.to_json()[name]

    def to_json(self) -> dict[str, Any]:
        skipped = [{"file": path, "cause": cause} for path, cause in self.skipped.items()]
        return self.scores | {"unmatched": self.unmatched, "skipped": skipped, "notes": self.notes}

    def summary(self) -> str:
        skipped = [f"Skipped {name}: {cause}" for name, cause in self.skipped.items()]
        return "\n".join([*describe(self.scores), *self.notes, *skipped])


def score(reference: PathLike, hypothesis: PathLike) -> Scores:
    """Score two event files, or two folders whose paths mirror each other. The reference may also be a corpus, or a
    recording of one.

    As in SzCORE, a hypothesis that is missing or has another length counts as no detections.
    """
    reference, hypothesis = located(reference), located(hypothesis)
    for path in reference, hypothesis:
        if not path.exists():
            raise UsageError(f"{path}: no such file or folder")
    if reference.is_dir() != hypothesis.is_dir():
        raise UsageError(f"{reference} and {hypothesis}: give two event files or two folders, not one of each")
    compared, unmatched, skipped = [], {}, dict[str, str]()
    for name, known in _references(reference, skipped):
        path = hypothesis / name if hypothesis.is_dir() else hypothesis
        found = read_events(path) if path.exists() else None
        if not known.duration:
            if not (found and found.duration):
                raise BadFileError(reference / name if reference.is_dir() else reference, "it has no recordingDuration")
            known = replace(known, duration=found.duration)
        if known.duration > LONGEST_RECORDING:
            raise BadFileError(name, f"a recordingDuration of {known.duration:g} cannot be in seconds")
        if not found:
            unmatched[name] = "there is no hypothesis"
        elif found.duration is not None and int(found.duration) != int(known.duration):
            unmatched[name] = f"the hypothesis lasts {found.duration:g} s, the reference {known.duration:g} s"
        compared.append((known, known.compare(_spans(found.seizures) if found and name not in unmatched else ())))
    if not compared and skipped:
        raise BadFileError(*next(iter(skipped.items())))
    if not compared:
        raise UsageError(f"{reference}: no event files here, and no annotated recordings")
    scores = summarise(compared, with_latency=True)
    notes = [TOO_SHORT] if scores["too_short"] else []
    if unmatched:
        name, cause = next(iter(unmatched.items()))
        notes.append(f"{len(unmatched):,} of {len(compared):,} recordings count as undetected, as {name}: {cause}.")
    return Scores(scores, unmatched, skipped, notes)


def _references(reference: UPath, skipped: dict[str, str]) -> Iterator[tuple[str, Reference]]:
    if not reference.is_dir() and reference.name.lower().endswith(_RECORDINGS):
        yield from _from_corpus(reference, skipped)
        return
    if not reference.is_dir():
        yield reference.name, _from_file(reference, reference.name)
        return
    top = "/" + reference.path.strip("/")
    places = Listing(reference).walk(top, lambda name: name.lower().endswith((".tsv", *_RECORDINGS)))
    names = sorted(place.removeprefix(top).lstrip("/") for place in places)
    tables = [name for name in names if name.endswith(".tsv") and not _OTHER_TABLES.fullmatch(name.split("/")[-1])]
    of_subjects = [name for name in tables if name.startswith("sub-")]  # and so none of a data set's derivatives
    if not of_subjects and any(not name.lower().endswith(".tsv") for name in names):
        yield from _from_corpus(reference, skipped)
        return
    for name in of_subjects or tables:
        yield name, _from_file(reference / name, name)


def _from_file(path: UPath, name: str) -> Reference:
    events, subject = read_events(path), _SUBJECT.search(name)
    folder = name.partition("/")[0] if name.startswith("sub-") and "/" in name else None
    return Reference(folder or (subject[1] if subject else ""), events.duration or 0, _spans(events.seizures))


def _from_corpus(source: UPath, skipped: dict[str, str]) -> Iterator[tuple[str, Reference]]:
    members = [(corpus, file) for corpus in scan(source) for file in corpus.files]
    for (corpus, file), name in zip(members, event_file_names([file for _, file in members], source), strict=True):
        try:
            with open_recording(file.path) as recording:
                header = recording.header
            labels = corpus.label(file, header)
        except BadFileError as error:
            skipped[error.path] = error.cause
            continue
        if labels.seizures is None:
            skipped[str(file.path)] = "it has no annotations"
        else:
            yield name, Reference(labels.subject, round(header.duration, 2), _spans(labels.seizures))


def _spans(seizures: tuple[Seizure, ...]) -> list[Span]:
    return [(seizure.onset, seizure.onset + seizure.duration) for seizure in seizures]
