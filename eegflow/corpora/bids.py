"""BIDS data sets of scalp and intracranial EEG."""

import posixpath
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from functools import cached_property
from itertools import pairwise
from typing import Any

from upath import UPath

from eegflow.core.errors import BadFileError
from eegflow.core.recording import Header, Seizure
from eegflow.corpora import chbmit, siena
from eegflow.corpora.annotations.channels import Correction, matched, read_bids_channels
from eegflow.corpora.annotations.events_tsv import NO_MARKS, Context, events_if_any
from eegflow.corpora.annotations.facts import read_facts
from eegflow.corpora.annotations.free_text import SAME_ONSET_SECONDS
from eegflow.corpora.annotations.seizures import between, end_of
from eegflow.corpora.annotations.sidecars import (
    Entities,
    Sidecars,
    entities_of,
    moment_of,
    positive,
    read_json,
    read_scans,
)
from eegflow.corpora.base import Corpus, Parsed
from eegflow.corpora.bids_channels import with_contacts, with_trusted_units
from eegflow.corpora.bids_roots import is_by_mne_bids
from eegflow.corpora.files.listing import Listing, SourceFile
from eegflow.corpora.formats.names import EDF, suffix_of

_NAME = re.compile(r"(sub-[^_]+)_(.+_)?i?eeg\.edf")
_PARTICIPANT_TITLES = {"participant_id": "participant ?id", "TUH_id": "tuh ?id", "split": "split"}
_SESSION_TITLES = {"session_id": "session ?id", "acq_time": "acq ?time"}
_TASK_LABELS = {"task": "task", "session": "ses"}


class Bids(Corpus):
    kind = "bids"

    def __init__(self, listing: Listing, root: str, places: Iterable[str]) -> None:
        super().__init__(listing, root, places)
        self._sidecars = Sidecars(listing, root)

    @staticmethod
    def levels(folders: list[str], name: str) -> int | None:
        if not _NAME.fullmatch(name):
            return None
        levels = 0
        for pattern in ("i?eeg", "ses-.+", "sub-.+"):
            if levels < len(folders) and re.fullmatch(pattern, folders[levels]):
                levels += 1
        return levels

    def subject(self, file: SourceFile) -> tuple[str, bool]:
        """A conversion that keeps the ids of CHB-MIT, Siena or TUSZ holds the same people as the original."""
        label = _label(file)
        if chbmit.CASE.fullmatch(label.lower()):
            return chbmit.person(label.lower()), True
        if siena.PATIENT.fullmatch(label.lower()):
            return label.upper(), True
        tuh = self._participant(file).get("TUH_id", "").lower()
        if re.fullmatch(r"[a-z]{8}|\d{1,8}", tuh):
            return tuh.zfill(8), True
        return f"sub-{label}", False

    def split(self, file: SourceFile) -> str:
        return self._participant(file).get("split", "").lower()

    def facts(self, file: SourceFile) -> dict[str, str]:
        entities = _entities(file)
        facts = dict(self._participant(file))
        with suppress(BadFileError):  # `remarks` names it
            facts |= self._sessions(file).get(f"ses-{entities.get('ses', '').lower()}", {})
        facts |= {name: entities[key] for name, key in _TASK_LABELS.items() if entities.get(key)}
        return {name: value for name, value in facts.items() if name not in _PARTICIPANT_TITLES | _SESSION_TITLES}

    def start(self, file: SourceFile, header: Header) -> datetime | None:
        return self._scanned_at(file, []) or header.start

    def trusts_start(self, file: SourceFile, header: Header) -> bool:
        """BIDS hides dates by shifting all of a person's alike, so even those of 1900 order the recordings."""
        return self._scanned_at(file, []) is not None or super().trusts_start(file, header)

    def remarks(self) -> list[str]:
        fault = self._participants[1]
        notes = [f"the participants' labels, splits and TUH ids are unknown: {fault}"] if fault else []
        for file in {_label(file): file for file in self.files}.values():
            try:
                self._sessions(file)
            except BadFileError as error:
                notes.append(f"the sessions' labels are unknown: {error}")
        return notes

    def seizures(self, file: SourceFile, header: Header, notes: list[str]) -> Iterable[Seizure] | None:
        if place := next(self._applying(file, "events.tsv"), None):
            said: list[str] = []
            context = Context.of(_entities(file), self._described(file, "events.json", notes), header.duration)
            events = events_if_any(self._listing.path(place), context, said)
            if said == [NO_MARKS] and header.seizures is not None:  # they are the events of some other task
                return None
            notes += said
            if events and entities_of(posixpath.basename(place)) != entities_of(file.stem):
                notes.append(f"its events are those of {posixpath.basename(place)}, which it inherits")
            return None if events is None else _one_after_another(events.seizures, notes)
        if (case := _label(file).lower()) in self._complete_cases:
            notes.append(f"taken as seizure-free: other files hold all the published seizures of {case}")
            return ()
        return None

    def _check(self, file: SourceFile, header: Header, notes: list[str]) -> None:
        self._scanned_at(file, notes)
        sidecar = self._described(file, _modality(file) + ".json", notes)
        rate, length = positive(sidecar, "SamplingFrequency"), positive(sidecar, "RecordingDuration")
        if rate and all(abs(channel.sfreq / rate - 1) > 0.002 for channel in header.channels):
            notes.append(f"its JSON sidecar gives a rate of {rate:g} Hz, which no channel has; the file's own is used")
        if length and length > 1.01 * header.duration + 2:
            notes.append("it is shorter than the RecordingDuration of its JSON sidecar, so it may be cut short")
        if sidecar.get("RecordingType") == "epoched":
            notes.append("its JSON sidecar says that it is epoched, so a window may span two epochs")

    def _own_corrections(self, file: SourceFile, header: Header, notes: list[str]) -> tuple[Correction, ...]:
        place = next(self._applying(file, "channels.tsv"), None)
        listed = self._read(read_bids_channels, place) if place else []
        found = matched(listed, [channel.label for channel in header.channels], notes)
        states_units = suffix_of(file.name) in (*EDF, ".vhdr")  # the other formats fix the unit of a voltage
        if listed:
            found = with_trusted_units(found, header.channels, states_units, self._is_by_mne_bids, notes)
        if _modality(file) == "ieeg":
            found = with_contacts(found, header.channels, self._type_of_contacts(file), notes)
        return found

    @cached_property
    def _is_by_mne_bids(self) -> bool:
        return is_by_mne_bids(self._listing, self._root)

    def _type_of_contacts(self, file: SourceFile) -> str:
        sidecar = self._described(file, "ieeg.json", [])
        depth, surface = (positive(sidecar, f"{kind}ChannelCount") or 0 for kind in ("SEEG", "ECOG"))
        return "ECOG" if surface > depth or _entities(file).get("acq", "").lower() == "ecog" else "SEEG"

    def _applying(self, file: SourceFile, ending: str) -> Iterator[str]:
        return self._sidecars.applying(file.folder, _entities(file), ending)

    def _read(self, parse: Callable[[UPath], Parsed], place: str) -> Parsed:
        """What lies beside a recording is its own, and not worth keeping."""
        path = self._listing.path(place)
        return parse(path) if posixpath.dirname(place).endswith("eeg") else self._once(parse, path)

    def _described(self, file: SourceFile, ending: str, notes: list[str]) -> dict[str, Any]:
        """The JSON sidecars as one, in which the nearest to the recording has the last word on each key."""
        merged: dict[str, Any] = {}
        try:
            for place in self._applying(file, ending):
                merged = self._read(read_json, place) | merged
        except BadFileError as error:
            notes.append(f"{posixpath.basename(error.path)} was passed over: {error.cause}")
        return merged

    def _scanned_at(self, file: SourceFile, notes: list[str]) -> datetime | None:
        try:
            for place in self._applying(file, "scans.tsv"):
                if times := self._once(read_scans, self._listing.path(place)).get(file.stem.lower()):
                    if len(moments := set(map(moment_of, times))) == 1 and None not in moments:
                        return moments.pop()
                    notes.append("its acq_time in scans.tsv is not one time like 2020-03-14T09:30:00, and is not used")
        except BadFileError as error:
            notes.append(f"{posixpath.basename(error.path)} was passed over: {error.cause}")
        return None

    def _sessions(self, file: SourceFile) -> dict[str, dict[str, str]]:
        place = next(self._sidecars.applying(file.folder, {"sub": _label(file)}, "sessions.tsv"), None)
        is_own = place and posixpath.basename(place).lower().startswith("sub-")
        return self._once(_read_sessions, self._listing.path(place)) if place and is_own else {}

    @cached_property
    def _complete_cases(self) -> set[str]:
        """NEMAR's CHB-MIT has no events file for a quiet recording, which looks just like a partial download.

        So it counts as quiet only where every seizure that was published for the case is found elsewhere.
        """
        folders: dict[str, set[str]] = {}
        for file in self.files:
            if (case := _label(file).lower()) in chbmit.PUBLISHED_SEIZURES:
                above = file.folder.split("/")[0]  # the subject's whole folder, even if the source is one file of it
                folders.setdefault(case, set()).add(above)
        complete = set()
        for case, tops in folders.items():
            try:
                found = sum(_count(self._listing.path(place)) for top in tops for place in self._events(top, case))
            except BadFileError:  # the folder cannot be listed
                continue
            if found == chbmit.PUBLISHED_SEIZURES[case]:
                complete.add(case)
        return complete

    def _events(self, folder: str, case: str) -> list[str]:
        places = self._listing.walk(self._place(folder), lambda name: name.lower().endswith("_events.tsv"))
        return [place for place in places if posixpath.basename(place).lower().startswith(f"sub-{case}_")]

    def _participant(self, file: SourceFile) -> dict[str, str]:
        rows, label = self._participants[0], _label(file).lower()
        return rows.get(label) or rows.get(label.lstrip("0"), {})  # a spreadsheet drops the zeros of a bare number

    @cached_property
    def _participants(self) -> tuple[dict[str, dict[str, str]], BadFileError | None]:
        try:
            path = self._find("", "participants.tsv")
            rows = read_facts(path, "participant_id", _PARTICIPANT_TITLES, others=True) if path else {}
        except BadFileError as error:
            return {}, error
        return {key.removeprefix("sub-"): row for key, row in rows.items()}, None


def _entities(file: SourceFile) -> Entities:
    """Those of its name, and the subject and session of its folders where the name lacks them."""
    folders = (folder.partition("-") for folder in file.folder.split("/")[:2])
    found = {key.lower(): value for key, _, value in folders if key.lower() in ("sub", "ses")}
    has_suffix = "-" not in file.stem.rpartition("_")[2] and "_" in file.stem
    return found | entities_of(file.stem if has_suffix else f"{file.stem}_")


def _label(file: SourceFile) -> str:
    return _entities(file).get("sub", "")


def _modality(file: SourceFile) -> str:
    return "ieeg" if file.stem.lower().endswith("_ieeg") or file.folder.lower().endswith("/ieeg") else "eeg"


def _read_sessions(path: UPath) -> dict[str, dict[str, str]]:
    return read_facts(path, "session_id", _SESSION_TITLES, others=True)


def _one_after_another(seizures: Iterable[Seizure], notes: list[str]) -> list[Seizure]:
    """Of a cluster, a seizure may be marked as lasting into the next. They stay two, and cover the same time."""
    ordered = sorted(seizures)
    for index, (first, second) in enumerate(pairwise(list(ordered))):
        if first.onset + SAME_ONSET_SECONDS < second.onset < end_of(first) < end_of(second):
            ordered[index] = between(first.onset, second.onset, first.type)
    if ordered != sorted(seizures):
        notes.append("a seizure that is marked as lasting into the next one ends where that begins")
    return ordered


def _count(path: UPath) -> int:
    events = events_if_any(path, Context(), [])
    return len(events.seizures) if events else 0
