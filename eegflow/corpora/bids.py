"""BIDS data sets, in the form of SzCORE and in that of NEMAR."""

import posixpath
import re
from functools import cached_property

from upath import UPath

from eegflow.core.errors import BadFileError
from eegflow.core.recording import Header, Seizure
from eegflow.corpora import chbmit, siena
from eegflow.corpora.corpus import Corpus
from eegflow.corpora.events import events_if_any
from eegflow.corpora.listing import SourceFile
from eegflow.corpora.table import Row, read_table

_NAME = re.compile(r"(sub-[^_]+)_(.+_)?i?eeg\.[eb]df")
_COPIES = re.compile(r"/(derivatives|sourcedata)(?=/)")
_OTHER_SIGNALS = re.compile(r"/sub-[^/]+_(ecg|emg|eog|mov|motion|physio)\.[eb]df$", re.IGNORECASE)
_PARTICIPANT_TITLES = {"participant_id": "participant ?id", "tuh": "tuh ?id", "split": "split"}


def is_other_signal(place: str, roots: set[str]) -> bool:
    """Whether a file is of the heart, muscles or movement, which these data sets keep beside the EEG."""
    return bool(_OTHER_SIGNALS.search(place)) and any(place.startswith(f"{root}/") for root in roots)


def is_copy(place: str, roots: set[str]) -> bool:
    """Whether a file lies where one of these data sets keeps other versions of its recordings."""
    return any(place[: found.start()] in roots for found in _COPIES.finditer(place))


class Bids(Corpus):
    kind = "bids"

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
        tuh = self._participant(file)["tuh"].lower()
        if re.fullmatch(r"[a-z]{8}|\d{1,8}", tuh):
            return tuh.zfill(8), True
        return f"sub-{label}", False

    def split(self, file: SourceFile) -> str:
        return self._participant(file)["split"].lower()

    def remarks(self) -> list[str]:
        fault = self._participants[1]
        return [f"splits and TUH ids are unknown: {fault}"] if fault else []

    def seizures(self, file: SourceFile, header: Header, notes: list[str]) -> tuple[Seizure, ...] | None:
        if path := self._find(file.folder, file.stem.rpartition("_")[0] + "_events.tsv"):
            events = events_if_any(path, notes)
            return None if events is None else events.seizures
        if (case := _label(file).lower()) in self._complete_cases:
            notes.append(f"taken as seizure-free: other files hold all the published seizures of {case}")
            return ()
        return None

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
            except BadFileError:  # it is reported with its own recording
                continue
            if found == chbmit.PUBLISHED_SEIZURES[case]:
                complete.add(case)
        return complete

    def _events(self, folder: str, case: str) -> list[str]:
        places = self._listing.walk(self._place(folder), lambda name: name.lower().endswith("_events.tsv"))
        return [place for place in places if posixpath.basename(place).lower().startswith(f"sub-{case}_")]

    def _participant(self, file: SourceFile) -> Row:
        return self._participants[0].get(_label(file).lower(), Row(0, {}))

    @cached_property
    def _participants(self) -> tuple[dict[str, Row], BadFileError | None]:
        try:
            path = self._find("", "participants.tsv")
            rows = read_table(path, _PARTICIPANT_TITLES, ["participant_id"]).rows if path else []
        except BadFileError as error:
            return {}, error
        return {row["participant_id"].lower().removeprefix("sub-"): row for row in rows}, None


def _label(file: SourceFile) -> str:
    return file.name.partition("_")[0][len("sub-") :]


def _count(path: UPath) -> int:
    events = events_if_any(path, [])
    return len(events.seizures) if events else 0
