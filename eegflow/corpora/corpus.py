"""What every corpus reader has in common."""

import posixpath
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, TypeVar

from upath import UPath

from eegflow.core.errors import BadFileError
from eegflow.core.recording import Header, Labels, Seizure
from eegflow.corpora.lab_table import Entry
from eegflow.corpora.listing import Listing, SourceFile
from eegflow.corpora.seizures import tidy

Parsed = TypeVar("Parsed")


class Corpus(ABC):
    """The signal files below one root, and the way to their labels."""

    kind: ClassVar[str]

    def __init__(self, listing: Listing, root: str, places: Iterable[str]) -> None:
        self._listing = listing
        self._root = root
        self._parsed: dict[str, Any] = {}
        self.root = listing.path(root)
        skip = len(root.rstrip("/")) + 1
        self.files = [SourceFile(listing.path(place), place[skip:], *listing.stat(place)) for place in sorted(places)]
        self.entries: dict[str, Entry] = {}  # what the user's table says, by each file's relative path
        self.notes: list[str] = []
        self.unreadable: dict[str, str] = {}  # folders that may hold more recordings, with causes

    @staticmethod
    @abstractmethod
    def levels(folders: list[str], name: str) -> int | None:
        """How many of a file's folders, nearest first, lie below the root; None if it is not of this corpus."""

    @abstractmethod
    def subject(self, file: SourceFile) -> tuple[str, bool]:
        """The person, and whether that id holds in every source."""

    @abstractmethod
    def seizures(self, file: SourceFile, header: Header, notes: list[str]) -> Iterable[Seizure] | None:
        """The seizures in the corpus's annotation files, or None where there are none for this recording."""

    def split(self, file: SourceFile) -> str:
        return ""

    def trusts_start(self, header: Header) -> bool:
        """De-identified files are commonly dated 1 January, or before there was digital EEG."""
        start = header.start
        return start is not None and start.year > 1970 and (start.month, start.day) != (1, 1)

    def remarks(self) -> list[str]:
        """What a user should know about the corpus as a whole."""
        return []

    def label(self, file: SourceFile, header: Header) -> Labels:
        """Read a recording's annotation files, never its signal file. A bad one raises BadFileError."""
        notes: list[str] = []
        subject, is_global = self.subject(file)
        entry = self.entries.get(file.relative)
        found = entry.checked(header, notes) if entry else self.seizures(file, header, notes)
        if found is None:  # also for a lab's EDF+ file that happens to be named like a corpus's
            found = header.seizures
        seizures = None if found is None else tidy(found, header.duration, notes)
        return Labels(subject, is_global, seizures, self.split(file), self.trusts_start(header), tuple(notes))

    def _place(self, folder: str) -> str:
        return posixpath.join(self._root, folder) if folder else self._root

    def _find(self, folder: str, name: str) -> UPath | None:
        return self._listing.find(self._place(folder), name)

    def _find_near(self, file: SourceFile, name: str) -> UPath | None:
        """A patient's list of seizures, which people also gather at the root."""
        return self._find(file.folder, name) or self._find("", name)

    def _once(self, parse: Callable[[UPath], Parsed], path: UPath) -> Parsed:
        """Parse a file that many recordings share, or fail on it, only once."""
        key = str(path)
        if key not in self._parsed:
            try:
                self._parsed[key] = parse(path)
            except BadFileError as error:
                self._parsed[key] = error
        if isinstance(found := self._parsed[key], BadFileError):
            raise BadFileError(found.path, found.cause)
        return found
