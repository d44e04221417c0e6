"""The Siena Scalp EEG Database, whose lists give seizures as times of day."""

import re
from dataclasses import dataclass, field

from upath import UPath

from eegflow.core.errors import BadFileError
from eegflow.core.recording import Header, Seizure
from eegflow.corpora.annotations.seizures import between
from eegflow.corpora.annotations.table import read_table
from eegflow.corpora.base import Corpus
from eegflow.corpora.files.listing import SourceFile
from eegflow.corpora.files.read import quoted, read_lines

PATIENT = re.compile(r"pn\d\d", re.ASCII)
# Errors of the published lists that no rule can mend: (file, which time, as printed) and what is meant.
ERRATA = {("pn00-3.edf", "end", "19.29.29"): "18.29.29"}  # as printed, it is half an hour after the recording stops

_NAME = re.compile(r"pn\d\d-\d+(\.\d+)*\.edf", re.ASCII)
_CLOCK = re.compile(r"(?<![\d.:])(\d ?\d?)[.:](\d\d)[.:](\d\d)(?![.:,]?\d)( ?[ap]m)?", re.ASCII)
_KEY = re.compile(r"(file name|registration start time|(?:seizure ?\d* ?)?(start|end) time) ?:?(.*)")
_TYPES = {"ias": "sz_foc_ia", "wias": "sz_foc_a", "fbtc": "sz_foc_f2b"}
_INFO_TITLES = {"id": "patient ?id", "sex": "gender|sex", "age": "age( years)?"}
_INFO_TITLES |= {"localization": "localization", "lateralization": "lateralization"}
_DAY = 86400


class Siena(Corpus):
    kind = "siena"

    @staticmethod
    def levels(folders: list[str], name: str) -> int | None:
        if folders and PATIENT.fullmatch(folders[0]) and name.startswith(f"{folders[0]}-") and name.endswith(".edf"):
            return 1
        return 0 if _NAME.fullmatch(name) else None

    def subject(self, file: SourceFile) -> tuple[str, bool]:
        return file.name[:4].upper(), True

    def facts(self, file: SourceFile) -> dict[str, str]:
        return self._facts_in("subject_info.csv", _INFO_TITLES)[0].get(file.name[:4].lower(), {})

    def remarks(self) -> list[str]:
        return self._facts_in("subject_info.csv", _INFO_TITLES)[1]

    def trusts_start(self, file: SourceFile, header: Header) -> bool:
        return False  # the dates were replaced

    def seizures(self, file: SourceFile, header: Header, notes: list[str]) -> list[Seizure] | None:
        patient = self.subject(file)[0]
        path = self._find_near(file, f"Seizures-list-{patient}.txt")
        entry = self._once(read_list, path).get(f"{file.stem.lower()}.edf") if path else None
        if path is None or entry is None:
            return None
        type = "sz"
        if info := self._find("", "subject_info.csv"):
            try:
                type = self._once(_read_types, info).get(patient, "sz")
            except BadFileError as error:
                notes.append(f"the seizure type is unknown, since {info.name} is unreadable: {error.cause}")
        return [between(onset, end, type) for onset, end in entry.offsets(path, header, notes)]


@dataclass
class _Entry:
    """One file's lines in a list. They are judged on use, so that a fault costs only that file."""

    name: str
    line: int
    registered: set[int] = field(default_factory=set)
    times: list[tuple[int, str, str]] = field(default_factory=list)  # line, start or end, value

    def offsets(self, path: UPath, header: Header, notes: list[str]) -> list[tuple[float, float]]:
        if [edge for _, edge, _ in self.times] != ["start", "end"] * max(1, len(self.times) // 2):
            raise BadFileError(path, f"line {self.line}: the seizures of {self.name} lack a start or an end")
        start = self._start(path, header, notes)
        offsets = [(self._clock(path, *time, notes) - start) % _DAY for time in self.times]
        pairs = list(zip(offsets[::2], offsets[1::2], strict=True))
        for (line, _, _), (onset, end) in zip(self.times[::2], pairs, strict=True):
            # Every file has a seizure, so one that does not fit means a wrong clock, and must not pass as quiet.
            if not (onset < header.duration and onset < end <= header.duration + 60):
                recorded = f"the {header.duration:.10g} s that {self.name} records from {_shown(start)}"
                raise BadFileError(path, f"line {line}: the seizure does not fit into {recorded}")
        return pairs

    def _start(self, path: UPath, header: Header, notes: list[str]) -> float:
        if header.clock is None:
            if len(self.registered) != 1:
                raise BadFileError(
                    path, f"line {self.line}: neither the list nor the header of {self.name} has a start"
                )
            notes.append("seizure times count from the list's registration start, since the header has none")
            return min(self.registered)
        clock = header.clock
        start = clock.hour * 3600 + clock.minute * 60 + clock.second
        if others := self.registered - {start}:
            notes.append(
                f"the list's registration start ({_shown(min(others))}) and the EDF header's ({_shown(start)}) "
                "disagree; seizure times count from the header's"
            )
        return start + clock.microsecond / 1e6

    def _clock(self, path: UPath, line: int, edge: str, text: str, notes: list[str]) -> int:
        clocks = _clocks(text)
        if not clocks:
            raise BadFileError(path, f"line {line}: {quoted(text)} is not a time of day")
        if meant := ERRATA.get((self.name, edge, _shown(clocks[0]))):
            notes.append(f"the list's {edge} time {_shown(clocks[0])} is a known error, and was read as {meant}")
            return _clocks(meant)[0]
        if len(clocks) > 1:
            notes.append(
                f"the list gives two {edge} times, {_shown(clocks[0])} and {_shown(clocks[1])}; the first is used"
            )
        return clocks[0]


def _clocks(text: str) -> list[int]:
    """Each time of day in a text, in seconds; none if one of them is impossible."""
    clocks = []
    for hours, minutes, seconds, half in _CLOCK.findall(text):
        hour = int(hours.replace(" ", ""))
        if hour > 24 or int(minutes) > 59 or int(seconds) > 59:
            return []
        if half:
            hour = hour % 12 + 12 * ("p" in half)
        clocks.append((hour * 3600 + int(minutes) * 60 + int(seconds)) % _DAY)
    return clocks


def _shown(clock: float) -> str:
    minutes, seconds = divmod(int(clock), 60)
    return f"{minutes // 60:02}.{minutes % 60:02}.{seconds:02}"


def read_list(path: UPath) -> dict[str, _Entry]:
    """Each file's entry. A seizure that names no file is in the one named last."""
    entries: dict[str, _Entry] = {}
    entry = None
    for line, text in enumerate(read_lines(path), 1):
        found = _KEY.fullmatch(" ".join(text.lower().replace('"', "").split()).strip(" ,;"))
        if not found:
            continue
        key, edge, value = found[1], found[2], found[3].strip(" ,;")
        if key == "file name":
            name = _mended(value)
            entry = entries.setdefault(name, _Entry(name, line))
        elif entry is None:
            raise BadFileError(path, f"line {line}: a time comes before any 'File name:'")
        elif edge:
            entry.times.append((line, edge, value))
        else:
            entry.registered.update(_clocks(value)[:1])
    if not entries:
        raise BadFileError(path, "no line begins 'File name:'")
    return entries


def _mended(name: str) -> str:
    """The lists write a letter O for a zero, and drop the number where a patient has one file."""
    stem = name.replace(" ", "").replace("o", "0").removesuffix(".edf").rstrip("-")
    return f"{stem}.edf" if "-" in stem else f"{stem}-1.edf"


def _read_types(path: UPath) -> dict[str, str]:
    table = read_table(path, {"patient_id": "patient ?id", "seizure": "seizure"}, ["patient_id", "seizure"])
    return {row["patient_id"].upper(): _TYPES.get(row["seizure"].lower().rstrip("."), "sz") for row in table.rows}
