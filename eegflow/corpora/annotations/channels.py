"""Corrections to a header's channels, from a user's table or from BIDS's `channels.tsv`."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

from upath import UPath

from eegflow.core.errors import BadFileError
from eegflow.core.text import some
from eegflow.corpora.annotations.keys import KEY_TITLES, FileIndex, SubjectIndex
from eegflow.corpora.annotations.table import Row, Table, read_table
from eegflow.corpora.files import limits
from eegflow.corpora.files.listing import SourceFile, folded
from eegflow.corpora.files.read import quoted
from eegflow.corpora.units import voltage_of

_BIDS_TITLES = {"name": "name", "unit": "units?", "type": "type", "status": "status"}
_TITLES = {
    "file": KEY_TITLES["file"],
    "subject": KEY_TITLES["subject"],
    "name": "name > (channel|ch|old|original) ?(name|label) > channel|label > electrode|contact",
    "rename": "renamed?( to| as)?|new ?(name|label)",
    "unit": "units?",
    "type": "(channel |ch )?type",
    "status": "(channel )?status",
}
_TYPES = (
    "EEG SEEG ECOG DBS ECG EMG EOG HEOG VEOG EYEGAZE GSR MISC PPG PUPIL REF RESP SYSCLOCK TEMP TRIG AUDIO ADC DAC OTHER"
)
_TYPE_NAMES = {name: name for name in _TYPES.split()}
_TYPE_NAMES |= {"EKG": "ECG", "STIM": "TRIG", "TRIGGER": "TRIG", "SCALP": "EEG", "DEPTH": "SEEG"}
_TYPE_NAMES |= {"GRID": "ECOG", "STRIP": "ECOG"}
_IS_BAD = {"good": False, "ok": False, "bad": True}
_DECORATION = re.compile(r"^(eeg|seeg|ecog|pol) |-(ref|le|avg|ar)$")
_LABEL_CHARACTERS = 16  # all that EDF keeps of a name

_Key = TypeVar("_Key")
_Scope = SourceFile | str  # what a row holds for: a file, a subject, or "" for all


@dataclass(frozen=True)
class Correction:
    """What a table says of one channel. None leaves it as the header has it."""

    rename: str | None = None
    unit: str | None = None  # of the values that the file holds: nV, uV, mV, V, or the table's own text
    type: str | None = None  # BIDS's, in capitals
    bad: bool | None = None

    def over(self, other: "Correction") -> "Correction":
        """This one, with the other's word wherever it is silent."""
        bad = other.bad if self.bad is None else self.bad
        return Correction(self.rename or other.rename, self.unit or other.unit, self.type or other.type, bad)


class _Labels:
    """Finds the channels that a name means: as written, else in any case, else without `EEG ` and `-Ref`."""

    def __init__(self, labels: Sequence[str]) -> None:
        self._by_form: list[dict[str, list[int]]] = [{}, {}, {}]
        for index, label in enumerate(labels):
            for found, form in zip(self._by_form, _forms(label), strict=True):
                found.setdefault(form, []).append(index)

    def match(self, name: str) -> list[int]:
        return next((found[form] for found, form in zip(self._by_form, _forms(name), strict=True) if form in found), [])


@lru_cache(8192)
def _forms(name: str) -> tuple[str, str, str]:
    plain = " ".join(folded(name).split())
    return name, plain, re.sub(r"(?<=[a-z])0+(?=\d)", "", _DECORATION.sub("", plain).replace(" ", "").rstrip("."))


def read_bids_channels(path: UPath) -> list[tuple[str, Correction]]:
    """Each name of a `channels.tsv`, in order, with what it says."""
    table = read_table(path, _BIDS_TITLES, ["name"])
    if len(table.rows) > limits.SIGNALS:
        raise BadFileError(path, f"more channels than the limit of {limits.SIGNALS}")
    return [(row["name"], _correction(table, row)) for row in table.rows if row["name"]]


def matched(
    listed: Sequence[tuple[str, Correction]], labels: Sequence[str], notes: list[str]
) -> tuple[Correction, ...]:
    """The rows of a `channels.tsv`, as one correction for each of a header's labels."""
    index, found = _Labels(labels), dict[int, Correction]()
    absent = []
    for name, correction in listed:
        # MNE numbers the repeats of a name, and the EDF that it writes cuts a long one short.
        places = index.match(name) or index.match(re.sub(r"-\d$", "", name)) or index.match(name[:_LABEL_CHARACTERS])
        if free := [place for place in places if place not in found]:
            found[free[0]] = correction
        elif name.strip("-.0123456789") or name.isdigit():  # not a placeholder
            absent.append(name)
    if absent:
        notes.append(f"channels.tsv lists channels that the recording lacks: {some([quoted(name) for name in absent])}")
    return tuple(found.get(place, Correction()) for place in range(len(labels)))


class ChannelTable:
    """A user's table. A row for a file wins over one for its subject, and that over one for every recording."""

    def __init__(self, path: UPath, subjects: dict[SourceFile, str]) -> None:
        self._table = table = read_table(path, _TITLES, ["name", "rename or unit or type or status"])
        self._subjects = subjects
        self._rows: dict[_Scope, list[tuple[Row, Correction]]] = {}
        self._known: dict[tuple[tuple[_Scope, ...], tuple[str, ...]], tuple[Correction, ...]] = {}
        self._unused: dict[int, Row] = {}
        files, people = FileIndex(list(subjects), table.rows), SubjectIndex(subjects.values())
        for row in table.rows:
            if not row["name"]:
                raise table.fault(row, "the channel's name is missing; give it on every row")
            if (correction := _correction(table, row)) == Correction():
                continue
            if row["type"] and row["type"].upper() not in _TYPE_NAMES:
                raise table.fault(row, f"the type {quoted(row['type'])} is none of {_TYPES.replace(' ', ', ')}")
            self._unused[row.line] = row
            if (scope := self._scope(row, files, people)) is not None:
                self._rows.setdefault(scope, []).append((row, correction))
        for rows in self._rows.values():
            self._joined((row["name"], row, correction) for row, correction in rows)

    def corrections(self, file: SourceFile, labels: Sequence[str]) -> tuple[Correction, ...]:
        """One for each label. Rows that disagree, or give two channels one name, raise BadFileError."""
        scopes = tuple(scope for scope in dict.fromkeys(("", self._subjects[file], file)) if scope in self._rows)
        if (key := (scopes, tuple(labels))) not in self._known:
            self._known[key] = self._corrections(*key)
        return self._known[key]

    def _corrections(self, scopes: tuple[_Scope, ...], labels: tuple[str, ...]) -> tuple[Correction, ...]:
        index, found = _Labels(labels), [Correction()] * len(labels)
        for scope in scopes:
            hits = [(place, *pair) for pair in self._rows[scope] for place in index.match(pair[0]["name"])]
            for _, row, _ in hits:
                self._unused.pop(row.line, None)
            for place, correction in self._joined(hits).items():
                found[place] = correction.over(found[place])
        renamed = {(label, folded(fix.rename or label)) for label, fix in zip(labels, found, strict=True)}
        holders = Counter(new for _, new in renamed)
        if twice := next((fix.rename for fix in found if fix.rename and holders[folded(fix.rename)] > 1), None):
            raise BadFileError(self._table.path, f"two channels would be named {quoted(twice)}; rename the other too")
        return tuple(found)

    def notes(self) -> list[str]:
        """The rows that matched nothing, once every recording has been asked about."""
        if not self._unused:
            return []
        rows = some([f"line {line} ({_about(row)})" for line, row in self._unused.items()])
        return [f"{self._table.path.name}: {len(self._unused)} of its rows match no channel of this source: {rows}"]

    def _scope(self, row: Row, files: FileIndex, people: SubjectIndex) -> _Scope | None:
        if row["file"]:
            return files.match(self._table, row)
        if not row["subject"]:
            return ""
        if len(found := people.match(row["subject"])) > 1:
            raise self._table.fault(row, f"{quoted(row['subject'])} could be {found[0]} or {found[1]}")
        return found[0] if found else None

    def _joined(self, hits: Iterable[tuple[_Key, Row, Correction]]) -> dict[_Key, Correction]:
        joined: dict[_Key, Correction] = {}
        for channel, row, correction in hits:
            earlier = joined.get(channel, Correction())
            if correction.over(earlier) != earlier.over(correction):
                raise self._table.fault(row, f"it disagrees with an earlier row about {quoted(row['name'])}")
            joined[channel] = correction.over(earlier)
        return joined


def _correction(table: Table, row: Row) -> Correction:
    status, type = row["status"].lower(), row["type"].upper()
    if status and status not in _IS_BAD:
        raise table.fault(row, f"the status {quoted(row['status'])} is neither good nor bad")
    unit = voltage_of(row["unit"]) or row["unit"]
    return Correction(row["rename"] or None, unit or None, _TYPE_NAMES.get(type, type) or None, _IS_BAD.get(status))


def _about(row: Row) -> str:
    return " of ".join(quoted(text) for text in (row["name"], row["file"] or row["subject"]) if text)
