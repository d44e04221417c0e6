"""A user's own table of seizures: file, onset, and end or duration, with subject and type if wanted."""

import posixpath
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from upath import UPath

from eegflow.core.errors import BadFileError
from eegflow.core.recording import Header, Seizure
from eegflow.corpora import lab_words
from eegflow.corpora.files import quoted
from eegflow.corpora.listing import SourceFile, folded
from eegflow.corpora.seizures import between
from eegflow.corpora.table import Row, Table, read_table

_EVENT = "(seizure|sz|event) ?"
_TITLES = {
    "file": "(edf |eeg )?(file ?(name|path)?|path) > edf|(recording|record)( name| id| file)?",
    "onset": f"{_EVENT}(onset|start|begin)( ?time)? > onset( ?time)? > (start|begin)( ?time)?|from",
    "end": f"{_EVENT}(end|stop|offset)( ?time)? > (end|stop|offset)( ?time)?|to",
    "duration": f"{_EVENT}(duration|length) > duration|dur > length",
    "subject": "(subject|patient|participant|person) ?(id|code|no|number)? > case( id)?|subj|sub|pid",
    **lab_words.TITLES,
}
_LATER_ONSET = re.compile(rf"(({_EVENT})?(onset|start|begin)( ?time)? ?\d+|{_EVENT}\d+ (onset|start|begin))( .*)?")


@dataclass
class Entry:
    """What the table says of one recording. A row without times says that it is seizure-free."""

    table: UPath
    subject: str = ""
    rows: list[tuple[int, Seizure, bool]] = field(default_factory=list)  # line, seizure, whether written as h:mm:ss

    def checked(self, header: Header, notes: list[str]) -> list[Seizure]:
        clock = header.clock
        start = clock.hour * 3600 + clock.minute * 60 + clock.second if clock else 0
        for line, seizure, like_clock in self.rows:
            if seizure.onset >= header.duration:
                cause = f"the onset, {seizure.onset:.10g} s, is past the {header.duration:.10g} s of its recording"
                raise BadFileError(self.table, f"line {line}: {cause}; times count from the recording's start")
            if like_clock and start and (seizure.onset - start) % 86400 < header.duration:
                notes.append(
                    f"line {line} of the table was read as time since the start, but would fit as a time of day"
                )
        return [seizure for _, seizure, _ in self.rows]


def read_entries(path: UPath, files: Sequence[SourceFile], notes: list[str]) -> dict[SourceFile, Entry]:
    """Names in the table are only ever compared with the files that were found; none is opened."""
    table = read_table(path, _TITLES, ["file", "onset", "end or duration"], timed=["onset", "end", "duration"])
    if later := next(filter(_LATER_ONSET.fullmatch, table.titles), None):
        raise BadFileError(path, f"the column {quoted(later)} holds further seizures; give each a row of its own")
    index, words = _FileIndex(files, table.rows), lab_words.Words(table)
    entries: dict[SourceFile, Entry] = {}
    spellings: dict[str, str] = {}
    absent: list[Row] = []
    for row in table.rows:
        if not row["file"]:
            if len(row.cells) == 1 and "onset" not in row.cells:  # a sum or a remark below the table
                continue
            raise table.fault(row, "the file is missing; name it on every row")
        file = index.match(table, row)
        if file is None and (not row["onset"] or row["file"].lower().rstrip(":") in ("total", "sum", "mean")):
            continue  # a footnote, or a quiet recording that is not here
        seizure = _seizure(table, row, words.type_of(row))
        if file is None:
            absent.append(row)
            continue
        entry = entries.setdefault(file, Entry(path))
        if row["subject"]:
            subject = spellings.setdefault(subject_key(row["subject"]), " ".join(row["subject"].split()))
            if entry.subject not in ("", subject):
                raise table.fault(row, f"{file.name} is given to both {quoted(entry.subject)} and {quoted(subject)}")
            entry.subject = subject
        if seizure:
            entry.rows.append((row.line, seizure, ":" in row["onset"]))
    if absent:
        first = f"line {absent[0].line}, {quoted(absent[0]['file'])}"
        notes.append(f"{path.name}: {len(absent)} of its rows name no recording of this source (the first: {first})")
    elif not entries:
        notes.append(f"{path.name} names no recording of this source")
    notes += [f"{path.name}: {note}" for note in words.notes()]
    if brief := [line for entry in entries.values() for line, seizure, _ in entry.rows if seizure.duration < 1]:
        notes.append(
            f"{path.name}: {len(brief)} of its seizures last under a second (the first: line {min(brief)}); "
            "times are read as seconds unless a title names a unit"
        )
    return entries


def subject_key(subject: str) -> str:
    """One key for `P01`, `p1` and `P-01`: people and spreadsheets respell ids, and two ids for a person leak."""
    return " ".join(part.lstrip("0") or "0" for part in re.findall(r"\d+|[^\W\d_]+", folded(subject))) or subject


def _seizure(table: Table, row: Row, word: str | None) -> Seizure | None:
    if word is None:
        return None
    if not (row["onset"] or row["end"] or row["duration"]):
        if word:
            raise table.fault(row, f"the {quoted(word)} has no times; leave the type empty for a seizure-free file")
        return None
    onset = table.seconds(row, "onset")
    if row["end"] or "duration" not in table.columns:
        end = table.seconds(row, "end")
        if row["duration"] and abs(onset + table.seconds(row, "duration") - end) > 1:
            raise table.fault(
                row, f"the end, {quoted(row['end'])}, and the duration, {quoted(row['duration'])}, disagree"
            )
    else:
        end = onset + table.seconds(row, "duration")
    if onset < 0:
        raise table.fault(row, f"the onset, {quoted(row['onset'])}, is negative")
    if end <= onset:
        hint = "; leave the times empty for a seizure-free file" if end == 0 else ""
        raise table.fault(row, f"the seizure ends at {end:.10g} s, not after its onset at {onset:.10g} s{hint}")
    return between(onset, end, word or "sz")


class _FileIndex:
    """Finds the file that a name means: a path from anywhere, a bare name, or a stem."""

    def __init__(self, files: Sequence[SourceFile], rows: Sequence[Row]) -> None:
        self._subjects = {subject_key(subject) for subject in {row["subject"] for row in rows} if subject}
        foreign = {parts for parts in map(_parts, {row["file"] for row in rows}) if _is_absolute(parts)}
        self._foreign_endings = Counter(parts[-depth:] for parts in foreign for depth in range(1, len(parts[:30])))
        self._by_ending: dict[tuple[str, ...], list[SourceFile]] = {}
        for file in files:
            parts = _parts(file.path.path)
            stem = posixpath.splitext(parts[-1])[0]
            for name in {parts[-1], stem, stem.lstrip("0") if stem.isdigit() else stem}:  # spreadsheets drop zeros
                for depth in range(1, len(parts) + 1):
                    self._by_ending.setdefault((*parts[-depth:-1], name), []).append(file)

    def match(self, table: Table, row: Row) -> SourceFile | None:
        parts = _parts(row["file"])
        found = self._by_ending.get(parts, [])
        if not found:  # a path on the machine where the table was written
            endings = (parts[-depth:] for depth in range(min(len(parts) - 1, 30), 0, -1))
            found = next((files for ending in endings if (files := self._ending_at_root(ending, parts))), [])
        if len(found) == len(parts) == 1 and self._is_anothers(found[0], row["subject"]):
            return None
        if len(found) > 1:
            whole = [file for file in found if _parts(file.relative) == parts]
            subject = subject_key(row["subject"])
            owned = [file for file in found if subject in map(subject_key, file.folder.split("/"))] if subject else []
            found = owned or whole or found
        if len(found) > 1:
            first, second = (file.relative for file in found[:2])
            raise table.fault(row, f"{quoted(row['file'])} could be {first} or {second}; give its folder and extension")
        return found[0] if found else None

    def _is_anothers(self, file: SourceFile, subject: str) -> bool:
        """Whether it lies in another subject's folder: p1's `a.edf` is not p2's, even while p1's folder is absent."""
        folders = {subject_key(folder) for folder in _parts(file.path.path)[-file.relative.count("/") - 2 : -1]}
        return bool(subject and subject_key(subject) not in folders and folders & self._subjects)

    def _ending_at_root(self, ending: tuple[str, ...], parts: tuple[str, ...]) -> list[SourceFile]:
        """Files whose whole path from the root is in the ending, so that `p2/a.edf` never means `p1/a.edf`."""
        if ".." in parts or self._foreign_endings[ending] > 1 or (len(ending) == 1 and not _is_absolute(parts)):
            return []
        return [file for file in self._by_ending.get(ending, []) if file.relative.count("/") < len(ending)]


def _is_absolute(parts: tuple[str, ...]) -> bool:
    return parts[0] == "" or parts[0].endswith(":")


def _parts(name: str) -> tuple[str, ...]:
    first, *rest = folded(name).replace("\\", "/").split("/")
    return tuple(part for part in (first, *filter(None, rest)) if part != ".") or ("",)
