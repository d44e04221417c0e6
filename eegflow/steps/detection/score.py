"""The score step: detections against annotations, as the szcore-evaluation package scores them."""

import posixpath
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from upath import UPath

from eegflow.core.errors import BadFileError, UsageError
from eegflow.core.paths import PathLike
from eegflow.core.recording import Seizure
from eegflow.core.text import count
from eegflow.corpora import Corpus, NoRecordingsError, SourceFile, scan
from eegflow.corpora.annotations.events_tsv import Context, Events, events_if_any, read_events
from eegflow.corpora.annotations.sidecars import Sidecars, entities_of, positive, read_json
from eegflow.corpora.files.listing import Listing, place_of
from eegflow.corpora.formats.edf_header import ONLY_ANNOTATIONS
from eegflow.corpora.formats.names import may_be_recording
from eegflow.scoring.events import DAY, TOO_SHORT, Reference, Span, describe, summarise
from eegflow.steps.detection.event_files import EDF_ENDING, ENDING, event_file_names, is_folder, located, usual_name
from eegflow.steps.detection.marked_headers import MarkedHeaders

LONGEST_RECORDING = 100 * DAY
_OTHER_TABLES = re.compile(r"(.*_)?(participants|samples|sessions|scans|channels|electrodes)\.tsv")
_OTHER_MODALITIES = re.compile(r"/(beh|func|pet|meg|nirs|ecg|emg|mov|motion)/[^/]*$")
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


def score(reference: PathLike, hypothesis: PathLike | pd.DataFrame) -> Scores:
    """Score two event files, or two folders whose paths mirror each other. The reference may also be a corpus, or a
    recording of one, and the hypothesis the table that `detect` gave for it.

    As in SzCORE, a hypothesis that is missing or has another length counts as no detections.

    >>> print(eegflow.score("/data/chbmit", "events/").summary())
    """
    reference = _existing(reference)
    references = _References(reference)
    if isinstance(hypothesis, pd.DataFrame):
        known_by_name = dict(references)
        hypotheses = _from_rows(hypothesis, list(known_by_name), reference)
    else:
        hypotheses, known_by_name = _from_files(_existing(hypothesis), reference), dict(references)
    compared, unmatched, skipped = [], {}, references.skipped
    for name, known in known_by_name.items():
        found = hypotheses(name)
        if not known.duration:
            described, given = references.described.get(name), found and found.duration
            # A sidecar commonly gives the time of the last sample, which is just short of a whole second.
            duration = given if given and abs(given - (described or given)) <= 1 else described
            if not duration:
                raise BadFileError(
                    reference / name if is_folder(reference) else reference, "it has no recordingDuration"
                )
            known = replace(known, duration=duration)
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
    notes += references.notes()
    if unmatched:
        name, cause = next(iter(unmatched.items()))
        notes.append(f"{len(unmatched):,} of {len(compared):,} recordings count as undetected, as {name}: {cause}.")
    return Scores(scores, unmatched, skipped, notes)


def _existing(given: PathLike) -> UPath:
    if not (path := located(given)).exists():
        raise UsageError(f"{path}: no such file or folder")
    return path


def _from_files(hypothesis: UPath, reference: UPath) -> Callable[[str], Events | None]:
    if is_folder(reference) != hypothesis.is_dir():
        raise UsageError(f"{reference} and {hypothesis}: give two event files or two folders, not one of each")

    def found(name: str) -> Events | None:
        path = hypothesis / name if hypothesis.is_dir() else hypothesis
        return read_events(path) if path.exists() else None

    return found


def _from_rows(table: pd.DataFrame, names: list[str], reference: UPath) -> Callable[[str], Events | None]:
    """A recording without a row has no detections."""
    if lacking := {"recording", "onset", "duration"} - set(table.columns):
        raise UsageError(f"the table of detections has no column {min(lacking)!r}")
    rows: dict[str, list[Seizure]] = {name: [] for name in names}
    is_one = len(names) == 1 and not is_folder(reference) and table["recording"].nunique() == 1
    for recording, onset, duration in table[["recording", "onset", "duration"]].itertuples(index=False):
        spellings = names if is_one else (f"{recording}{ENDING}", usual_name(str(recording)))
        if name := next((name for name in spellings if name in rows), None):
            rows[name].append(Seizure(onset, duration))
        elif not (reference / str(recording)).exists():  # else it has no annotations, which the notes say
            raise UsageError(f"{reference} has no recording {recording!r}; give the source that `detect` was given")
    return lambda name: Events(tuple(rows[name]), None, None)


class _References:
    """What is known of each recording, by the name of its event file."""

    def __init__(self, source: UPath) -> None:
        self._source, self._listing = source, Listing(source)
        self._top = place_of(source if is_folder(source) else source.parent)
        self._sidecars = Sidecars(self._listing, self._top)
        self._headers = MarkedHeaders(())
        self._unlabelled: list[str] = []
        self._with_points: list[str] = []
        self.skipped: dict[str, str] = {}
        self.described: dict[str, float | None] = {}  # the duration in a JSON sidecar

    def __iter__(self) -> Iterator[tuple[str, Reference]]:
        if is_folder(self._source):
            places = self._listing.walk(self._top, lambda name: name.endswith(".tsv"))
            names = sorted(place.removeprefix(self._top).lstrip("/") for place in places)
            tables = [name for name in names if not _OTHER_TABLES.fullmatch(posixpath.basename(name))]
            recordings = self._recordings()
            # Those of the subjects are none of a data set's derivatives.
            of_subjects = [name for name in tables if name.startswith("sub-") and not _OTHER_MODALITIES.search(name)]
            tables = (
                [name for name in of_subjects if name.endswith(ENDING)] or of_subjects or ([] if recordings else tables)
            )
            is_bids = bool(of_subjects)
        else:
            recordings = self._recordings() if may_be_recording(self._source.name) or self._source.is_dir() else {}
            tables, is_bids = [] if recordings else [self._source.name], False
        self._headers = MarkedHeaders(file for _, file in recordings.values())
        inherited = {place for name in recordings for place in self._applying(name, "events.tsv")}
        for name in tables:
            if name not in recordings and posixpath.join(self._top, name) in inherited:
                continue  # it is read with the recordings that it holds for
            if known := self._from_table(name, recordings.pop(name, None)):
                yield name, known
        for name, recording in recordings.items():
            if known := self._from_recording(name, *recording, is_bids):
                yield name, known

    def notes(self) -> list[str]:
        found = {
            "not scored, for want of annotations": self._unlabelled,
            "with a seizure of no length, which counts for nothing as in SzCORE": self._with_points,
        }
        return [f"{count(len(names), 'recording')} {say}, such as {names[0]}." for say, names in found.items() if names]

    def _recordings(self) -> dict[str, tuple[Corpus, SourceFile]]:
        with suppress(NoRecordingsError):
            members = [(corpus, file) for corpus in scan(self._source) for file in corpus.files]
            members = [member for member in members if not member[1].name.endswith("_events" + EDF_ENDING)]  # our own
            return dict(zip(event_file_names([file for _, file in members], self._source), members, strict=True))
        return {}

    def _from_table(self, name: str, recording: tuple[Corpus, SourceFile] | None) -> Reference | None:
        path, subject = self._listing.path(posixpath.join(self._top, name)), _subject_in(name)
        with suppress(BadFileError):  # SzCORE's form is scored as written, and needs no other file
            if (written := read_events(path)).duration:
                self._with_points += [name] * any(not seizure.duration for seizure in written.seizures)
                return Reference(subject, written.duration, _spans(written.seizures))
        if recording:
            with suppress(BadFileError):  # the table may still do, as where only the sidecars were downloaded
                return self._labelled(name, *recording, is_bids=True)
        notes: list[str] = []
        self.described[name] = duration = positive(
            self._json(name, "ieeg.json") | self._json(name, "eeg.json"), "RecordingDuration"
        )
        context = Context.of(entities_of(posixpath.basename(name)), self._json(name, "events.json"), duration)
        if (events := events_if_any(path, context, notes)) is None:
            self.skipped[str(path)] = notes[-1]
            return None
        return Reference(subject, events.duration or 0, _spans(events.seizures))

    def _json(self, name: str, ending: str) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        for place in self._applying(name, ending):
            with suppress(BadFileError):  # a reference that is left without a duration or a mark is named
                merged = read_json(self._listing.path(place)) | merged
        return merged

    def _applying(self, name: str, ending: str) -> list[str]:
        folder, base = posixpath.split(name)
        with suppress(BadFileError):
            return list(self._sidecars.applying(folder, entities_of(base), ending))
        return []

    def _from_recording(self, name: str, corpus: Corpus, file: SourceFile, is_bids: bool) -> Reference | None:
        try:
            return self._labelled(name, corpus, file, is_bids)
        except BadFileError as error:
            if error.cause != ONLY_ANNOTATIONS:
                self.skipped[error.path] = error.cause
            return None

    def _labelled(self, name: str, corpus: Corpus, file: SourceFile, is_bids: bool) -> Reference | None:
        notes: list[str] = []
        header = self._headers.of(file, notes)
        labels = corpus.label(file, header)
        if labels.seizures is not None:
            subject = _subject_in(name) if is_bids else labels.subject
            return Reference(subject, round(header.duration, 2), _spans(labels.seizures))
        if is_bids and not self._listing.find(posixpath.dirname(f"{self._top}/{name}"), posixpath.basename(name)):
            self._unlabelled.append(name)  # an events file is optional there, so this is no fault
        else:
            self.skipped[str(file.path)] = "; ".join(["it has no annotations", *[*labels.notes, *notes][:1]])
        return None


def _subject_in(name: str) -> str:
    if name.startswith("sub-") and "/" in name:
        return name.partition("/")[0]
    return found[1] if (found := _SUBJECT.search(name)) else ""


def _spans(seizures: tuple[Seizure, ...]) -> list[Span]:
    return [(seizure.onset, seizure.onset + seizure.duration) for seizure in seizures]
