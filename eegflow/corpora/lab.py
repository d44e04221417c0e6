"""A lab's own folder of EDF, EDF+ or BDF files."""

import re
from collections.abc import Iterable
from functools import cached_property

from eegflow.core.recording import Header
from eegflow.corpora.corpus import Corpus
from eegflow.corpora.lab_table import subject_key
from eegflow.corpora.listing import Listing, SourceFile

# Folders that sort recordings by something other than the person. One person may be in several of them.
_NOT_A_PERSON = re.compile(
    r"([eb]dfs?|i?eegs?|data|raw|files|recordings?|records|exports?|patients|subjects|incoming|inbox|new|old|archive"
    r"|backup|copy|train(ing)?|test(ing)?|dev|eval|val(idation)?|non?|seizures?|sz|free"
    r"|ictal|pre|post|inter|(ab)?normal|background|baseline|cases|controls|healthy|epilepsy|sleep|awake"
    r"|routine|[-_ ])+"
    r"|(ses|session|visit|day|night|week|run|batch|part|disk|site|ward|rec|recording|eeg)[-_ ]?(\d+|[a-z])"
    r"|(19[89]|20[0-4])\d([-_. ]?[01]\d([-_. ]?[0-3]\d)?)?|[0-3]\d[-_.][0-3]\d[-_.](19|20)?\d\d"
)
_PLAINLY_A_PERSON = re.compile(r"(patient|participant|subject|pat|sub)[-_ ]*(\d+|[-_ ][a-z]{1,2}\d*)", re.IGNORECASE)
_DATE_FOLDER = re.compile(r"[01]\d|[0-3]\d")


class Lab(Corpus):
    kind = "edf"

    def __init__(self, listing: Listing, root: str, places: Iterable[str]) -> None:
        super().__init__(listing, root, places)
        self._all_files = self.files

    @staticmethod
    def levels(folders: list[str], name: str) -> None:
        return None  # no layout shows the root

    def subject(self, file: SourceFile) -> tuple[str, bool]:
        return self._subjects[file.relative], False

    def seizures(self, file: SourceFile, header: Header, notes: list[str]) -> None:
        return None  # only the table and the file's own annotations say anything

    def remarks(self) -> list[str]:
        notes = []
        if unknown := sum(not subject for subject in self._subjects.values()):
            notes.append(
                f"{unknown} of {len(self.files)} recordings have no subject, so folds cannot keep their people apart; "
                "give each patient a folder, or the table a subject column"
            )
        by_folder = {self._subjects[file.relative] for file in self.files if not self._stated(file)} - {""}
        if by_folder and not any(map(self._stated, self.files)):
            shown = ", ".join(sorted(by_folder)[:3]) + (", ..." if len(by_folder) > 3 else "")
            notes.append(f"each folder is taken as one person: {shown}")
        tables = [name for name in self._listing.names(self._root) if name.lower().endswith((".csv", ".tsv", ".xlsx"))]
        if tables and not self.entries:
            notes.append(f"if {tables[0]} lists the seizures, name it with --annotations")
        if self.entries and (unnamed := len(self.files) - len(self.entries)):
            notes.append(f"the table leaves out {unnamed} of the recordings; a row without times means seizure-free")
        return notes

    def narrow(self, places: set[str]) -> None:
        """Keep only these files, with the subjects that they have in the whole folder."""
        self.files = [file for file in self.files if self._place(file.relative) in places]

    def _stated(self, file: SourceFile) -> str:
        entry = self.entries.get(file.relative)
        return entry.subject if entry else ""

    @cached_property
    def _subjects(self) -> dict[str, str]:
        """The table's subject; else the one that it gives to the rest of the file's folder; else that folder's name."""
        spellings: dict[str, str] = {}
        in_folder: dict[str, set[str]] = {}
        names = {name for file in self._all_files for name in file.folder.split("/")}
        id_lengths = {len(name) for name in names if name.isdigit() and not _NOT_A_PERSON.fullmatch(name)} - {1, 2}
        folders = {file.relative: _person_folder(file, id_lengths) for file in self._all_files}
        for file in self._all_files:
            if stated := self._stated(file):
                spellings[subject_key(stated)] = stated
                in_folder.setdefault(subject_key(folders[file.relative]), set()).add(stated)
        subjects = {}
        for file in self._all_files:
            folder = folders[file.relative]
            neighbours = in_folder.get(key := subject_key(folder), set())
            if stated := self._stated(file):
                subjects[file.relative] = stated
            elif not folder or len(neighbours) > 1:
                subjects[file.relative] = ""
            else:
                subjects[file.relative] = min(neighbours) if neighbours else spellings.setdefault(key, folder)
        return subjects


def _person_folder(file: SourceFile, id_lengths: set[int]) -> str:
    """The highest folder that could be a person's. Too high a one joins people, which is safer than splitting one."""
    if named := next(filter(_PLAINLY_A_PERSON.fullmatch, file.folder.split("/")), None):
        return named
    in_date = False
    for folder in file.folder.split("/"):
        if folder.isdigit() and len(folder) in id_lengths:  # beside 1001, the folder 2001 is no year
            return folder
        if not (_NOT_A_PERSON.fullmatch(folder.lower()[:40]) or (in_date and _DATE_FOLDER.fullmatch(folder))):
            return folder
        in_date = folder[0].isdigit()
    return ""
