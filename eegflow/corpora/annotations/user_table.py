"""A user's own table of seizures: file, onset, and end or duration, with subject and type if wanted."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from upath import UPath

from eegflow.core.errors import BadFileError
from eegflow.core.recording import Header, Seizure
from eegflow.corpora.annotations import user_table_labels
from eegflow.corpora.annotations.keys import EVENT, KEY_TITLES, FileIndex, subject_key
from eegflow.corpora.annotations.seizures import between
from eegflow.corpora.annotations.table import Row, Table, read_table
from eegflow.corpora.files.listing import SourceFile
from eegflow.corpora.files.read import quoted

_TITLES = KEY_TITLES | user_table_labels.TITLES
_LATER_ONSET = re.compile(rf"(({EVENT})?(onset|start|begin)( ?time)? ?\d+|{EVENT}\d+ (onset|start|begin))( .*)?")


@dataclass
class TableEntry:
    """What the table says of one recording. A row without times says that it is seizure-free."""

    table: UPath
    subject: str = ""
    says_free: bool = False  # a row does, which counts unless another has a seizure
    has_failed_times: bool = False  # a row has a spreadsheet's error for them
    rows: list[tuple[int, Seizure, bool]] = field(default_factory=list)  # line, seizure, whether written as h:mm:ss

    def checked(self, header: Header, notes: list[str]) -> list[Seizure] | None:
        if self.has_failed_times:
            notes.append("the table has #N/A for its times; give them, or leave them empty if it is seizure-free")
            return None
        if not self.rows and not self.says_free:
            notes.append("the table lists only other events for it; a row without times means seizure-free")
            return None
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


def read_entries(path: UPath, files: Sequence[SourceFile], notes: list[str]) -> dict[SourceFile, TableEntry]:
    """Names in the table are only ever compared with the files that were found; none is opened."""
    table = read_table(path, _TITLES, ["file", "onset", "end or duration"], timed=["onset", "end", "duration"])
    if later := next(filter(_LATER_ONSET.fullmatch, table.titles), None):
        raise BadFileError(path, f"the column {quoted(later)} holds further seizures; give each a row of its own")
    index, words = FileIndex(files, table.rows), user_table_labels.Words(table)
    entries: dict[SourceFile, TableEntry] = {}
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
        seizure = _seizure(table, row, word := words.type_of(row))
        if file is None:
            absent.append(row)
            continue
        entry = entries.setdefault(file, TableEntry(path))
        if row["subject"]:
            subject = spellings.setdefault(subject_key(row["subject"]), " ".join(row["subject"].split()))
            if entry.subject not in ("", subject):
                raise table.fault(row, f"{file.name} is given to both {quoted(entry.subject)} and {quoted(subject)}")
            entry.subject = subject
        if seizure:
            entry.rows.append((row.line, seizure, ":" in row["onset"]))
        elif word is not None and not {"onset", "end", "duration"}.isdisjoint(row.failed):
            entry.has_failed_times = True
        elif not (row["onset"] and words.names_another_event(row)):
            entry.says_free = True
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
