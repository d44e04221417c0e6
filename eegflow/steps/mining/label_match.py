"""Finds the people and recordings that a table's rows are about, and refuses rows that contradict each other."""

import posixpath
from collections import defaultdict
from typing import NamedTuple

from upath import UPath

from eegflow.corpora.annotations.keys import FileIndex, SubjectIndex
from eegflow.corpora.annotations.table import Row, Table
from eegflow.corpora.files.listing import SourceFile
from eegflow.corpora.files.read import quoted
from eegflow.steps.mining.label_table import span_of
from eegflow.store.catalog import Catalog, Recording
from eegflow.store.labels.stored import Label, Stretch


class Match(NamedTuple):
    row: Row
    recordings: list[Recording]
    subject: str = ""  # if the row is about a whole person
    span: tuple[float, float] | None = None


class Matcher:
    """Names in the table are only ever compared with the catalog; no file is opened."""

    def __init__(self, table: Table, catalog: Catalog, source: str | None) -> None:
        self._table = table
        self._recordings = {key: r for key, r in catalog.recordings.items() if source in (None, r.source)}
        self._of_subject: dict[str, list[Recording]] = defaultdict(list)
        for recording in self._recordings.values():
            self._of_subject[recording.subject].append(recording)
        self._subjects = SubjectIndex(self._of_subject)
        self._files = {_as_file(recording): recording for recording in self._recordings.values()}
        self._index = FileIndex(list(self._files), table.rows)
        self.matches: list[Match] = []
        self.unmatched: list[Row] = []
        for row in table.rows:
            if match := self._match(row):
                self.matches.append(match)
            elif row["file"] or row["subject"] or len(row.others) > 1:  # else a sum or a remark below the table
                self.unmatched.append(row)

    def _match(self, row: Row) -> Match | None:
        table = self._table
        if not row["file"]:
            if row["onset"]:
                raise table.fault(row, "the file is missing; name it on every row")
            subjects = self._subjects.match(row["subject"])
            if len(subjects) > 1:
                choice = f"could be {subjects[0]} or {subjects[1]}; write it so, or name the source with --source"
                raise table.fault(row, f"{quoted(row['subject'])} {choice}")
            return Match(row, self._of_subject[subjects[0]], subjects[0]) if subjects else None
        recording = self._recordings.get(row["file"])
        if recording is None:
            if (file := self._index.match(table, row)) is None:
                return None
            recording = self._files[file]
        if recording.subject and (named := self._subjects.match(row["subject"])) and recording.subject not in named:
            owner = f"is a recording of {recording.subject}, not of {quoted(row['subject'])}"
            raise table.fault(row, f"{quoted(row['file'])} {owner}")
        if (span := span_of(table, row)) and span[0] >= recording.header.duration:
            past = f"the onset, {span[0]:.10g} s, is past the {recording.header.duration:.10g} s of its recording"
            raise table.fault(row, f"{past}; times count from the recording's start")
        return Match(row, [recording], span=span)


def gather(table: Table, title: str, matches: list[Match], values: dict[int, str]) -> Label:
    """One column as a label."""
    label = Label()
    claims: dict[str, list[tuple[Stretch, Match]]] = defaultdict(list)
    for match in matches:
        if (value := values.get(match.row.line)) is not None:
            for recording in match.recordings:
                claims[recording.id].append((Stretch(*match.span or (0.0, recording.header.duration), value), match))
    for key, own in claims.items():
        merged: list[Stretch] = []
        reaching = own[0][1]  # the row that gave the last of `merged` its end
        for stretch, match in sorted(own, key=lambda claim: claim[0]):
            if not merged or stretch.onset >= merged[-1].end:
                merged.append(stretch)
            elif stretch.value != merged[-1].value:
                other = f"line {reaching.row.line} gives {quoted(merged[-1].value)}"
                about = match.subject or key + (f" at {stretch.onset:.10g} s" if match.span else "")
                raise table.fault(match.row, f"{title} is {quoted(stretch.value)} for {about}, but {other}")
            if stretch.end >= merged[-1].end:
                merged[-1], reaching = merged[-1]._replace(end=stretch.end), match
        if subject := max(match.subject for _, match in own):
            label.subjects[subject] = merged[0].value
        elif all(match.span for _, match in own):
            label.stretches[key] = merged
        else:
            label.recordings[key] = merged[0].value
    return label


def _as_file(recording: Recording) -> SourceFile:
    """Its id is its source and its path from the root, without the extension."""
    relative = recording.id.removeprefix(f"{recording.source}/") + posixpath.splitext(recording.path)[1]
    return SourceFile(UPath(recording.path), relative, recording.size, recording.mtime_ns)
