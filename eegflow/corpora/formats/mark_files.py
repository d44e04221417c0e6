"""EDF+ files that hold only annotations, and the recordings that they annotate."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime, time
from os.path import commonprefix

from upath import UPath

from eegflow.core.errors import BadFileError
from eegflow.core.recording import Header
from eegflow.corpora.annotations.free_text import DISAGREE, Mark, Meaning, may_have_seizures, seizures_of
from eegflow.corpora.formats.edf_annotations import MarkFile, read_mark_file
from eegflow.corpora.formats.edf_header import ONLY_ANNOTATIONS

# After a recording's name, a number, a lone letter or the rest of a word makes the name of another recording.
_OTHER_NAME = re.compile(r"[\W_]*(\d|[A-Za-z](?![A-Za-z]))|(?!ann|event|mark|scor|label|hyp|seiz|sz)[a-z]")


def named_in(stem: str, others: Iterable[str]) -> str | None:
    """The longest of the recordings' stems that begins this one."""
    named = (other for other in others if stem.startswith(other) and not _OTHER_NAME.match(stem[len(other) :]))
    return max(named, key=len, default=None)


def read_with_partner(
    path: UPath, stem: str, headers: Mapping[str, Header], stems: Iterable[str]
) -> tuple[MarkFile, str]:
    """A file's marks, and the recording whose name begins its own, else the one that starts with it.

    `headers` are those of the folder's recordings, by stem. `stems` include the ones that could not be read.
    """
    if (named := named_in(stem, stems)) and named not in headers:
        raise BadFileError(path, f"{ONLY_ANNOTATIONS}, and its recording {named} was not taken")
    marks = read_mark_file(path)
    if (partner := named_in(stem, headers) or _started_with(stem, marks, headers)) is None:
        raise BadFileError(path, f"{ONLY_ANNOTATIONS}; begin its name with that of its recording, beside it")
    return marks, partner


def _started_with(stem: str, marks: MarkFile, headers: Mapping[str, Header]) -> str | None:
    timed = [other for other, header in headers.items() if header.start and _lead(marks, header, strict=True) == 0]
    shared = {other: len(commonprefix([stem, other])) for other in timed}  # noqa: RUF071
    best = [other for other, length in shared.items() if length == max(shared.values())]
    return best[0] if len(best) == 1 else None


def with_marks(header: Header, files: Sequence[MarkFile], notes: list[str]) -> Header:
    """The header as if its file held these marks too."""
    marks: list[Mark] = []
    for file in files:
        lead = _lead(file, header)
        if file.marks and abs(lead) > header.duration:
            notes.append("its file of annotations has a start far from its own, so its annotations are not used")
            return replace(header, seizures=None)
        late = header.clock.microsecond / 1e6 if header.clock else 0.0  # headers give whole seconds
        marks += [replace(mark, onset=round(mark.onset + lead - late, 9)) for mark in file.marks]
    said: list[str] = []
    found = seizures_of(marks, header.segments, said)
    if found == [] and header.seizures is None and may_have_seizures(header):
        notes.append(DISAGREE)
        return header
    notes += said
    if found is None:
        is_unclear = any(mark.meaning < Meaning.BACKGROUND for mark in marks)
        return replace(header, seizures=None, notes=(*header.notes, *said)) if is_unclear else header
    return replace(header, seizures=(*(header.seizures or ()), *found))


def _lead(marks: MarkFile, header: Header, strict: bool = False) -> float:
    """Seconds from the recording's start to that of the marks. Without a date, a start at midnight says nothing."""
    if marks.clock is None or header.clock is None or (marks.day is None and marks.clock == time()):
        return float("nan") if strict else 0.0
    own, other = (marks.day, header.start.date()) if marks.day and header.start else (date.min, date.min)
    start = datetime.combine(other, header.clock.replace(microsecond=0))
    return (datetime.combine(own, marks.clock) - start).total_seconds()
