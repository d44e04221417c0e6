"""The CHB-MIT Scalp EEG Database."""

import re
import struct
from dataclasses import dataclass, field

from upath import UPath

from eegflow.core.errors import BadFileError
from eegflow.core.recording import Header, Seizure
from eegflow.corpora.annotations.seizures import between, span
from eegflow.corpora.base import Corpus
from eegflow.corpora.files import limits
from eegflow.corpora.files.listing import SourceFile
from eegflow.corpora.files.read import quoted, read_lines, read_small

CASE = re.compile(r"chb\d\d", re.ASCII)
_NAME = re.compile(r"chb\d\d[a-c]?_\d+\+?\.edf", re.ASCII)
_TIME_KEY = re.compile(r"seizure ?\d* ?(start|end) time")
_INFO_TITLES = {"id": "case", "sex": "gender|sex", "age": "age( years)?"}
_RATE = 256
_SEIZURES_IN_CASE = (7, 3, 7, 4, 5, 10, 3, 5, 4, 7, 3, 40, 12, 8, 20, 10, 3, 6, 3, 8, 4, 3, 7, 16)
PUBLISHED_SEIZURES = {f"chb{number:02}": count for number, count in enumerate(_SEIZURES_IN_CASE, 1)}


def person(case: str) -> str:
    return "chb01" if case == "chb21" else case  # the same person, a year and a half later


class ChbMit(Corpus):
    kind = "chbmit"

    @staticmethod
    def levels(folders: list[str], name: str) -> int | None:
        if folders and CASE.fullmatch(folders[0]) and name.endswith(".edf"):
            return 1
        return 0 if _NAME.fullmatch(name) else None

    def subject(self, file: SourceFile) -> tuple[str, bool]:
        return person(_case(file)), True

    def facts(self, file: SourceFile) -> dict[str, str]:
        return self._facts_in("SUBJECT-INFO", _INFO_TITLES)[0].get(_case(file), {})

    def remarks(self) -> list[str]:
        return self._facts_in("SUBJECT-INFO", _INFO_TITLES)[1]

    def trusts_start(self, file: SourceFile, header: Header) -> bool:
        return header.start is not None  # the dates are surrogates that keep the spacing within a case

    def seizures(self, file: SourceFile, header: Header, notes: list[str]) -> list[Seizure] | None:
        case, name = _case(file), f"{file.stem.lower()}.edf"
        summary = self._find_near(file, f"{case}-summary.txt")
        marks = self._find(file.folder, f"{file.stem}.edf.seizures")
        entry = self._once(read_summary, summary).get(name) if summary else None
        if summary is None or entry is None:
            if marks:
                return read_marks(marks)
            if summary and case == "chb24" and _NAME.fullmatch(name):
                notes.append("taken as seizure-free: the summary of chb24 lists only the files with seizures")
                return []
            return None
        listed = entry.seizures(summary)
        if marks:
            try:
                marked = read_marks(marks)
            except BadFileError as error:
                notes.append(f"{marks.name} is unreadable ({error.cause}); the summary is used")
            else:
                if not listed:
                    notes.append(
                        f"{marks.name} marks a seizure ({_spans(marked)}) and the summary none; neither is used"
                    )
                    return None
                if sorted(marked) != sorted(listed):
                    notes.append(
                        f"the summary ({_spans(listed)}) and {marks.name} ({_spans(marked)}) disagree; "
                        "the summary is used"
                    )
        return listed


def _case(file: SourceFile) -> str:
    return (file.name if CASE.match(file.name.lower()) else file.folder)[:5].lower()


def _spans(seizures: list[Seizure]) -> str:
    return ", ".join(map(span, seizures[:20])) or "no seizure"


@dataclass
class _Entry:
    """One file's lines in a summary. They are judged on use, so that a fault costs only that file."""

    line: int
    counts: list[str] = field(default_factory=list)
    times: list[tuple[int, str, str]] = field(default_factory=list)  # line, start or end, value
    fault: str = ""

    def seizures(self, path: UPath) -> list[Seizure]:
        if self.fault:
            raise BadFileError(path, self.fault)
        values = []
        for index, (line, edge, text) in enumerate(self.times):  # paired by order: one published number is wrong
            if edge != ("start", "end")[index % 2]:
                raise BadFileError(path, f"line {line}: seizure starts and ends do not alternate")
            found = re.fullmatch(r"(\d{1,9}(?:[.,]\d\d?|\.\d{3,9})?) ?(?:seconds?|secs?|s)?", text, re.ASCII)
            if not found:
                raise BadFileError(path, f"line {line}: {quoted(text)} is not a number of seconds")
            values.append(float(found[1].replace(",", ".")))
            if index % 2 and values[-1] < values[-2]:
                raise BadFileError(path, f"line {line}: the seizure ends before it starts")
        if len(values) % 2 or [count.lstrip("0") or "0" for count in self.counts if count] != [str(len(values) // 2)]:
            stated = quoted(", ".join(self.counts)) if self.counts else "missing"
            cause = f"the number of seizures is {stated}, but {len(values)} starts and ends follow"
            raise BadFileError(path, f"line {self.line}: {cause}")
        return [between(onset, end) for onset, end in zip(values[::2], values[1::2], strict=True)]


def read_summary(path: UPath) -> dict[str, _Entry]:
    """Each file's entry. Clock times and lists of channels are not read: the EDF header is the better source."""
    entries: dict[str, _Entry] = {}
    entry = None
    for line, text in enumerate(read_lines(path), 1):
        key, _, value = " ".join(text.lower().replace('"', "").split()).partition(":")
        key, value = key.strip(" ,;"), value.strip(" ,;")
        if key == "file name":
            entry = _Entry(line)
            if value in entries:
                entry.fault = f"line {line}: {quoted(value)} is listed twice"
            entries[value] = entry
        elif entry and key.startswith("number of seizures"):
            entry.counts.append(value)
        elif entry and (found := _TIME_KEY.fullmatch(key)):
            entry.times.append((line, found[1], value))
    if not entries:
        raise BadFileError(path, "no line begins 'File Name:'")
    return entries


def read_marks(path: UPath) -> list[Seizure]:
    """A `.seizures` file, in WFDB's annotation format: 16-bit words, each a 6-bit code and a 10-bit value."""
    content = read_small(path)
    if len(content) > limits.MARKS_BYTES:
        raise BadFileError(
            path, f"{len(content)} bytes is past the limit of {limits.MARKS_BYTES} for a list of seizures"
        )
    edges: list[float] = []
    position = sample = 0
    try:
        while word := struct.unpack_from("<H", content, position)[0]:
            code, value = divmod(word, 1024)
            position += 2
            if code == 59:  # a long step, with its high word first
                high, low = struct.unpack_from("<hH", content, position)
                sample += high * 65536 + low
                position += 4
            elif code == 63:  # text, padded to whole words
                position += value + value % 2
            elif code < 59:
                sample += value
                if code in (32, 33):
                    if code - 32 != len(edges) % 2 or sample / _RATE < (edges[-1] if edges else 0):
                        raise BadFileError(path, "seizure starts and ends are out of order")
                    edges.append(sample / _RATE)
    except struct.error:
        raise BadFileError(path, "the file is cut short") from None
    if len(edges) % 2 or not edges:
        raise BadFileError(path, "the last seizure has no end" if edges else "it marks no seizure")
    return [between(onset, end) for onset, end in zip(edges[::2], edges[1::2], strict=True)]
