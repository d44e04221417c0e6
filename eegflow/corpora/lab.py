"""A lab's own folder of recordings."""

from collections.abc import Iterable
from functools import cached_property

from eegflow.core.recording import Header
from eegflow.corpora.annotations.keys import subject_key
from eegflow.corpora.base import Corpus
from eegflow.corpora.files.listing import Listing, SourceFile
from eegflow.corpora.people import people_of


class Lab(Corpus):
    kind = "edf"

    def __init__(self, listing: Listing, root: str, places: Iterable[str]) -> None:
        super().__init__(listing, root, places)
        self._all_files = self.files
        self.beside: set[str] = set()  # the folders below it whose recordings are those of other sources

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
        people = people_of(self.beside.union(file.folder for file in self._all_files))
        folders = {file.relative: people[file.folder] for file in self._all_files}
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
