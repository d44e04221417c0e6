"""What every corpus reader has in common."""

import posixpath
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from datetime import datetime
from typing import Any, ClassVar, TypeVar

from upath import UPath

from eegflow.core.errors import BadFileError
from eegflow.core.recording import Header, Labels, Seizure
from eegflow.corpora.annotations.channels import ChannelTable, Correction
from eegflow.corpora.annotations.facts import read_facts
from eegflow.corpora.annotations.free_text import DISAGREE, may_have_seizures, tell_of_unclear_marks
from eegflow.corpora.annotations.seizures import tidy
from eegflow.corpora.annotations.user_table import TableEntry
from eegflow.corpora.files.listing import Listing, SourceFile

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
        self.entries: dict[str, TableEntry] = {}  # what the user's table says, by each file's relative path
        self.channel_table: ChannelTable | None = None  # one for all the corpora of a scan
        self.notes: list[str] = []
        self.left_out: set[str] = set()  # the paths of copies and of other signals
        self.unreadable: dict[str, str] = {}  # folders that may hold more recordings, with causes

    @staticmethod
    @abstractmethod
    def levels(folders: list[str], name: str) -> int | None:
        """How many of a file's folders, nearest first, lie below the root; None if it is not of this corpus.

        All is in lower case, and the name of a recording in any format ends in `.edf`.
        """

    @abstractmethod
    def subject(self, file: SourceFile) -> tuple[str, bool]:
        """The person, and whether that id holds in every source."""

    @abstractmethod
    def seizures(self, file: SourceFile, header: Header, notes: list[str]) -> Iterable[Seizure] | None:
        """The seizures in the corpus's annotation files, or None where there are none for this recording."""

    def split(self, file: SourceFile) -> str:
        return ""

    def facts(self, file: SourceFile) -> dict[str, str]:
        """What else the corpus says of a recording or its person, such as a task or an age."""
        return {}

    def start(self, file: SourceFile, header: Header) -> datetime | None:
        """When the recording began, which a corpus may know better than the header."""
        return header.start

    def trusts_start(self, file: SourceFile, header: Header) -> bool:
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
        # The file's own marks come next, but do not outweigh a seizure that was not understood, and their
        # "no seizures" outweighs nothing.
        if found is None and (not notes or (header.seizures and not tell_of_unclear_marks(notes))):
            found = header.seizures
        elif found is not None and not entry and not (found := list(found)) and may_have_seizures(header):
            notes.append(DISAGREE)
            found = None
        self._check(file, header, notes)
        seizures = None if found is None else tidy(found, header.duration, notes)
        is_trusted = self.trusts_start(file, header)
        return Labels(subject, is_global, seizures, self.split(file), is_trusted, tuple(notes))

    def corrections(self, file: SourceFile, header: Header, notes: list[str]) -> tuple[Correction, ...]:
        """One for each of the header's channels: the user's table over the corpus's. A bad one raises BadFileError."""
        own = self._own_corrections(file, header, notes)
        if self.channel_table is None:
            return own
        given = self.channel_table.corrections(file, [channel.label for channel in header.channels])
        return tuple(map(Correction.over, given, own))

    def _check(self, file: SourceFile, header: Header, notes: list[str]) -> None:  # noqa: B027
        """Note where the corpus's own description of a recording does not fit it."""

    def _own_corrections(self, file: SourceFile, header: Header, notes: list[str]) -> tuple[Correction, ...]:
        return (Correction(),) * len(header.channels)

    def _place(self, folder: str) -> str:
        return posixpath.join(self._root, folder) if folder else self._root

    def _find(self, folder: str, name: str) -> UPath | None:
        return self._listing.find(self._place(folder), name)

    def _find_near(self, file: SourceFile, name: str) -> UPath | None:
        """A patient's list of seizures, which people also gather at the root."""
        return self._find(file.folder, name) or self._find("", name)

    def _facts_in(self, name: str, titles: dict[str, str]) -> tuple[dict[str, dict[str, str]], list[str]]:
        """The rows of a table of people at the root, by their `id`, and a note if it cannot be read."""
        if name not in self._parsed:
            try:
                path = self._find("", name)
                self._parsed[name] = read_facts(path, "id", titles, others=False) if path else {}, []
            except BadFileError as error:
                self._parsed[name] = {}, [f"the people's ages and sexes are unknown: {error}"]
        return self._parsed[name]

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
