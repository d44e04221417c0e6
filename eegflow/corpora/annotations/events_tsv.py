"""The `events.tsv` files of BIDS, in SzCORE's form and in others."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import lru_cache
from typing import Any, Self

from upath import UPath

from eegflow.core.errors import BadFileError
from eegflow.core.paths import PathLike, as_path
from eegflow.core.recording import Segment, Seizure
from eegflow.corpora.annotations.free_text import (
    Mark,
    Meaning,
    denies_seizure,
    is_bare_edge,
    is_kind_of_seizure,
    is_other_event,
    meaning_of,
    seizures_of,
    type_in,
    unflagged,
)
from eegflow.corpora.annotations.seizures import is_background, known_type, says_free
from eegflow.corpora.annotations.sidecars import Entities, levels_in
from eegflow.corpora.annotations.table import Row, Table, is_gap, read_table
from eegflow.corpora.files.read import quoted

__all__ = ["Events", "read_events"]

NO_MARKS = "no eventType, trial_type or other column marks a seizure or background"

_TITLES = {
    "onset": "onset",
    "duration": "duration",
    "recordingDuration": "recording ?duration",
    "dateTime": "date ?time",
}
_SZCORE_COLUMNS = "eventtype", "event"
_MAIN_COLUMNS = *_SZCORE_COLUMNS, "trialtype"
_NO_WORDS = re.compile(  # columns that do not say what happened: SZ may be someone's initials
    r".*(file|path|channels?|electrodes?.*|zone|initials|diagnosis|history|indication|edby)|sample|confidence"
    r"|(annotator|rater|reviewer|scorer|reader|author|expert|technician|clinician|operator|user|subject|patient|site)"
    r"s?(id|name)?\d*"
)
_FLAG_COLUMN = re.compile(r"(is|has)?(seizure|sz|ictal)")
_CODE = re.compile(r"sz[-\w]*", re.IGNORECASE)
_EDGE = re.compile(r"(?:eeg[-_ ]?)?(?:(onset|start|begin)|offset|end|stop)", re.IGNORECASE)
_WORDS_IN_A_NAME = 6  # a level's description that is longer is prose


@dataclass(frozen=True)
class Events:
    seizures: tuple[Seizure, ...]  # they may overlap
    duration: float | None  # of the recording
    start: datetime | None


@dataclass(frozen=True)
class Context:
    """What a data set knows besides the table."""

    levels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # what each column's codes stand for
    duration: float | None = None
    is_ictal: bool = False  # its task says so, which makes a bare `onset` that of a seizure

    @classmethod
    def of(cls, entities: Entities, events_json: Mapping[str, Any], duration: float | None) -> Self:
        return cls(levels_in(events_json), duration, meaning_of(entities.get("task", "")) is Meaning.SEIZURE)


def read_events(path: PathLike) -> Events:
    """Read detections or SzCORE's annotations as written: in the file's order, and even without a length.

    A file with a fault or a row of unclear meaning raises BadFileError.
    """
    table, notes = _table(as_path(path)), list[str]()
    marks, unknown = _marks(table, Context())
    meanings = {mark.meaning for _, mark in marks}
    if unknown and _is_coded(table):
        row, word = unknown[0]
        raise table.fault(row, _unknown(word) if word else "eventType is missing")
    if table.rows and not marks:
        raise BadFileError(path, NO_MARKS)
    if meanings <= {Meaning.SEIZURE, Meaning.BACKGROUND, Meaning.FREE} and _is_coded(table):
        plain = [(row, mark) for row, mark in marks if mark.meaning is Meaning.SEIZURE]
        return _events(table, [Seizure(mark.onset, table.seconds(row, "duration"), mark.type) for row, mark in plain])
    seizures = seizures_of([mark for _, mark in marks], (), notes)
    if notes:
        raise BadFileError(path, notes[-1])
    return _events(table, seizures or [])


def events_if_any(path: UPath, context: Context, notes: list[str]) -> Events | None:
    """Read annotations. None, with a note, unless they show a seizure or say that there is none."""
    try:
        table = _table(path)
        marks, unknown = _marks(table, context)
        events = _events(table, []) if marks else None
    except BadFileError as error:
        notes.append(f"its events are not used as labels: {error.cause}")
        return None
    if events is None:
        notes.append(NO_MARKS if table.rows else "its table of events has no rows, which does not say seizure-free")
        return None
    duration = context.duration or events.duration or (math.inf if unknown else 0)
    seizures = seizures_of([mark for _, mark in marks], [Segment(0, duration)] if duration else [], notes)
    is_quiet = all(mark.meaning is Meaning.BACKGROUND for _, mark in marks)
    if unknown and (is_quiet or (seizures and _is_coded(table))):
        outcome = ", so its events are not used as labels" if seizures is None else ""
        notes.append(_unknown(unknown[0][1] or "n/a") + outcome)
    return None if seizures is None else replace(events, seizures=tuple(seizures))


def _unknown(word: str) -> str:
    return f"the event {quoted(word)} is neither bckg nor a type of seizure"


def _table(path: UPath) -> Table:
    return read_table(path, _TITLES, ["onset", "duration"], ["onset", "duration", "recordingDuration"], others=True)


def _events(table: Table, seizures: list[Seizure]) -> Events:
    durations = {table.seconds(row, "recordingDuration") for row in table.rows if row["recordingDuration"]}
    if len(durations) > 1 or min(durations, default=0) < 0:
        shown = " and ".join(f"{duration:.10g}" for duration in sorted(durations)[:2])
        raise BadFileError(table.path, f"recordingDuration is given as {shown} s")
    try:
        start = datetime.fromisoformat(next(row["dateTime"] for row in table.rows if row["dateTime"]))
    except (StopIteration, ValueError):  # only metadata, which spreadsheets often respell
        start = None
    return Events(tuple(seizures), min(durations, default=None), start)


@lru_cache(4096)
def _key(title: str) -> str:
    return re.sub(r"[\W_]", "", title.lower())


def _is_coded(table: Table) -> bool:
    """Whether it has SzCORE's column, in which every word should be one of a vocabulary."""
    keys = set(map(_key, table.others))
    return "trialtype" not in keys and not keys.isdisjoint(_MAIN_COLUMNS)


def _marks(table: Table, context: Context) -> tuple[list[tuple[Row, Mark]], list[tuple[Row, str]]]:
    """The rows that speak of seizures or their absence, and those of unknown meaning with their word."""
    titles = [title for title in table.others if not _NO_WORDS.fullmatch(_key(title))]
    titles.sort(key=lambda title: (*_MAIN_COLUMNS, _key(title)).index(_key(title)))
    ranks = {title: rank for rank, title in enumerate(titles)}
    has_main = any(_key(title) in _MAIN_COLUMNS for title in titles)
    marks, unknown, freeing = [], [], []
    for row in table.rows:
        filled = sorted((title for title in row.others if title in ranks), key=ranks.__getitem__)
        cells = [_cell(title, row.others[title], context) for title in filled if not is_gap(row.others[title])]
        meaning = _meaning(cells, context, is_point=not row["duration"].strip("0.,"))
        if meaning is Meaning.BACKGROUND:
            try:
                onset, length = table.seconds(row, "onset"), table.seconds(row, "duration")
            except BadFileError:
                onset = length = 0
            marks.append((row, Mark(onset, meaning, length, "")))
            freeing += [row] if any(_frees(cell, onset) for cell in cells) else []
        elif meaning is not Meaning.OTHER:
            length = table.seconds(row, "duration") if row["duration"] else 0.0
            if length < 0:
                raise table.fault(row, f"the duration, {quoted(row['duration'])}, is negative")
            type = next((cell.type for cell in cells if cell.type != "sz"), "sz")
            marks.append((row, Mark(table.seconds(row, "onset"), meaning, length, type)))
        elif not any(cell.rules_out for cell in (filter(lambda cell: cell.is_main, cells) if has_main else cells[:1])):
            unknown.append((row, cells[0].text if cells else ""))
    if freeing and not unknown:
        marks.append((freeing[0], Mark(0, Meaning.FREE, 0, "")))
    return marks, unknown


@dataclass(frozen=True)
class _Cell:
    text: str
    column: str
    meaning: Meaning
    type: str
    rules_out: bool  # it names something that is known to be no seizure

    @property
    def is_main(self) -> bool:
        return self.column in _MAIN_COLUMNS


def _frees(cell: _Cell, onset: float) -> bool:
    """Whether it speaks for the whole recording.

    SzCORE gives one without seizures a row of `bckg` at its start, of any length, unless it has a check of impedance.
    """
    word = cell.text.lower()
    return says_free(word) or (cell.column in _SZCORE_COLUMNS and (word == "impd" or (word == "bckg" and onset <= 1)))


def _cell(title: str, text: str, context: Context) -> _Cell:
    cell = _understood(_key(title), text[:500])
    if cell.meaning is Meaning.OTHER and not cell.rules_out and (level := context.levels.get(title, {}).get(text)):
        cell = _understood(_key(title), level[:500])
        if cell.meaning < Meaning.DOUBTFUL and len(level.split()) > _WORDS_IN_A_NAME:
            return _Cell(text, cell.column, Meaning.DOUBTFUL, "sz", False)
    return cell


@lru_cache(4096)
def _understood(column: str, text: str) -> _Cell:
    word = unflagged(text) if _FLAG_COLUMN.fullmatch(column) else text
    meaning, type = meaning_of(word), "sz"
    if column in _SZCORE_COLUMNS and (is_background(word) or word.lower() == "impd"):
        meaning = Meaning.BACKGROUND
    elif (
        column in _MAIN_COLUMNS
        and _CODE.fullmatch(word)
        and not denies_seizure(word)
        and meaning in (Meaning.SEIZURE, Meaning.OTHER)
    ):
        meaning, type = Meaning.SEIZURE, known_type(word) or word.replace("-", "_")
    elif meaning < Meaning.DOUBTFUL or (column.endswith("type") and is_kind_of_seizure(word)):
        type = type_in(word)
    rules_out = meaning is Meaning.OTHER and (is_other_event(word) or denies_seizure(word))
    return _Cell(text, column, meaning, type, rules_out)


def _meaning(cells: list[_Cell], context: Context, is_point: bool) -> Meaning:
    """That of the first cell that has one, unless another contradicts it or says which edge of a seizure it is."""
    said = [cell for cell in cells if cell.meaning is not Meaning.OTHER]
    edge = next(filter(None, (_EDGE.fullmatch(cell.text) for cell in cells)), None)
    bare_edge = None if edge is None else Meaning.ONSET if edge[1] else Meaning.END
    is_ruled_out = any(cell.rules_out and cell.is_main for cell in cells)
    if not said:
        if bare_edge is not None and context.is_ictal and _EDGE.fullmatch(cells[0].text):
            return bare_edge
        return Meaning.DOUBTFUL if cells and is_bare_edge(cells[0].text) else Meaning.OTHER
    first, meanings = said[0], {cell.meaning for cell in said}
    if first.meaning is Meaning.BACKGROUND:
        if is_ruled_out and not first.is_main:
            return Meaning.OTHER
        return Meaning.DOUBTFUL if min(meanings) < Meaning.DOUBTFUL else first.meaning
    if is_ruled_out and not first.is_main:
        return Meaning.REMARK
    if any(cell.is_main and cell.meaning is Meaning.BACKGROUND for cell in said):
        return Meaning.DOUBTFUL
    if first.meaning is Meaning.SEIZURE and is_point:
        edges = (cell.meaning for cell in said if cell.meaning in (Meaning.ONSET, Meaning.END))
        return next(edges, first.meaning if bare_edge is None else bare_edge)
    return first.meaning
