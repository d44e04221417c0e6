"""The headers of a reference's recordings, with the marks of the annotation-only files beside them."""

from collections.abc import Iterable

from upath import UPath

from eegflow.core.errors import BadFileError
from eegflow.core.recording import Header
from eegflow.corpora import SourceFile, open_recording
from eegflow.corpora.formats.edf_annotations import MarkFile
from eegflow.corpora.formats.edf_header import ONLY_ANNOTATIONS
from eegflow.corpora.formats.mark_files import read_with_partner, with_marks


class MarkedHeaders:
    """A folder is opened only when one of its files is asked for, and each header is given once."""

    def __init__(self, files: Iterable[SourceFile]) -> None:
        self._unopened: dict[UPath, list[SourceFile]] = {}
        for file in files:
            self._unopened.setdefault(file.path.parent, []).append(file)
        self._found: dict[UPath, Header | BadFileError] = {}
        self._marks: dict[tuple[UPath, str], list[MarkFile]] = {}  # by the recording's folder and stem

    def of(self, file: SourceFile, notes: list[str]) -> Header:
        """Raises BadFileError, whose cause is just ONLY_ANNOTATIONS for marks that found their recording."""
        self._open(self._unopened.pop(file.path.parent, []))
        if isinstance(found := self._found.pop(file.path), BadFileError):
            raise found
        marks = self._marks.get((file.path.parent, file.stem))
        return with_marks(found, marks, notes) if marks else found

    def _open(self, files: list[SourceFile]) -> None:
        headers: dict[str, Header] = {}
        marking, stems = [], set()
        for file in files:
            try:
                with open_recording(file.path) as recording:
                    self._found[file.path] = recording.header
                    headers.setdefault(file.stem, recording.header)
            except BadFileError as error:
                self._found[file.path] = error
                if error.cause == ONLY_ANNOTATIONS:
                    marking.append(file)
                    continue
            stems.add(file.stem)
        for file in marking:
            try:
                marks, stem = read_with_partner(file.path, file.stem, headers, stems)
                self._marks.setdefault((file.path.parent, stem), []).append(marks)
            except BadFileError as error:
                self._found[file.path] = error
