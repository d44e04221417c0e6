"""The `events.tsv` files of BIDS, in SzCORE's form and in others."""

import re
from dataclasses import dataclass
from datetime import datetime

from upath import UPath

from eegflow.core.errors import BadFileError
from eegflow.core.recording import Seizure
from eegflow.corpora.files import PathLike, as_path, quoted
from eegflow.corpora.seizures import is_background, known_type
from eegflow.corpora.table import Row, Table, read_table
from eegflow.corpora.wording import Mark, Meaning, meaning_of, seizures_of, type_in

__all__ = ["Events", "read_events"]

_TITLES = {
    "onset": "onset",
    "duration": "duration",
    "eventType": "event ?type > event",
    "trial_type": "trial ?type",
    "recordingDuration": "recording ?duration",
    "dateTime": "date ?time",
}


@dataclass(frozen=True)
class Events:
    seizures: tuple[Seizure, ...]  # as written: in the file's order, and they may overlap or have no length
    duration: float | None  # of the recording
    start: datetime | None


def read_events(path: PathLike) -> Events:
    """Read an SzCORE event file. One with a fault or a row of unclear meaning raises BadFileError."""
    notes: list[str] = []
    events = events_if_any(as_path(path), notes)
    if events is None or notes:
        raise BadFileError(path, notes[-1])
    return events


def events_if_any(path: UPath, notes: list[str]) -> Events | None:
    """None, with a note, for the events of some other task."""
    table = read_table(path, _TITLES, ["onset", "duration"], timed=["onset", "duration", "recordingDuration"])
    seizures = _szcore_seizures(table, notes) if "eventType" in table.columns else _worded_seizures(table, notes)
    if seizures is None:
        return None
    durations = {table.seconds(row, "recordingDuration") for row in table.rows if row["recordingDuration"]}
    if len(durations) > 1 or min(durations, default=0) < 0:
        shown = " and ".join(f"{duration:.10g}" for duration in sorted(durations)[:2])
        raise BadFileError(path, f"recordingDuration is given as {shown} s")
    try:
        start = datetime.fromisoformat(next(row["dateTime"] for row in table.rows if row["dateTime"]))
    except (StopIteration, ValueError):  # only metadata, which spreadsheets often respell
        start = None
    return Events(tuple(seizures), min(durations, default=None), start)


def _szcore_seizures(table: Table, notes: list[str]) -> list[Seizure] | None:
    seizures, others = [], set()
    for row in table.rows:
        word = row["eventType"]
        if not word:
            raise table.fault(row, "eventType is missing")
        if is_background(word):
            continue
        is_code = re.fullmatch(r"sz[-\w]*", word, re.IGNORECASE)
        if is_code or meaning_of(word) is Meaning.SEIZURE:
            type = known_type(word) or (word.replace("-", "_") if is_code else type_in(word))
            seizures.append(Seizure(table.seconds(row, "onset"), _duration(table, row), type))
        else:
            others.add(word)
    if others:
        notes.append(f"eventType {quoted(min(others))} is neither bckg nor a type of seizure")
        if not seizures and not any(is_background(row["eventType"]) for row in table.rows):
            return None
    return seizures


def _worded_seizures(table: Table, notes: list[str]) -> list[Seizure] | None:
    marks = []
    for row in table.rows:
        if (meaning := meaning_of(row["trial_type"])) is not Meaning.OTHER:
            duration = _duration(table, row) if row["duration"] else 0.0
            marks.append(Mark(table.seconds(row, "onset"), meaning, duration, type_in(row["trial_type"])))
    if not marks:
        notes.append("no eventType or trial_type marks a seizure or background")
    return seizures_of(marks, notes)


def _duration(table: Table, row: Row) -> float:
    if (duration := table.seconds(row, "duration")) < 0:
        raise table.fault(row, f"the duration, {quoted(row['duration'])}, is negative")
    return duration
