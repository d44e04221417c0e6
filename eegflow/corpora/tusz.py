"""The TUH EEG Seizure Corpus, v1 and v2."""

import posixpath
import re
from bisect import bisect_left, bisect_right
from collections.abc import Callable

from upath import UPath

from eegflow.core.errors import BadFileError
from eegflow.core.recording import Header, Seizure
from eegflow.corpora.annotations.seizures import TUSZ_TYPES, between, end_of, main_type, merged
from eegflow.corpora.annotations.table import read_table
from eegflow.corpora.base import Corpus
from eegflow.corpora.files.listing import SourceFile
from eegflow.corpora.files.read import quoted, read_lines

SIMULATED_MARKER = "SIMULATED.txt"

_NAME = re.compile(r"(\d{8}|[a-z]{8})_s\d{2,4}_t\d{2,4}(\D.*)?\.edf")
_SPLITS = ("train", "dev", "dev_test", "eval")
_MONTAGE = r"0\d_tcp_\w+"
_OTHER_LABELS = re.compile(
    r"\(?null\)?|bckg|spsw|gped|pled|eybl|artf|nesz|intr|slow|calb|hphs|trip"
    r"|(eyem|chew|shiv|musc|elpp|elst|elec)(_(eyem|chew|shiv|musc|elpp|elst|elec))?"
)
_ARTEFACTS = re.compile(r"(eyem|chew|shiv|musc|elpp|elst|elec)(_\w+)?")
# In the TUH Artifact corpus, STEM.csv has only the artefacts, and STEM_seiz.csv the seizures.
_ENDINGS = ".csv_bi", ".tse_bi", "_seiz.csv", ".tse", ".lbl_bi", ".csv", ".lbl"
_CSV_TITLES = {"start": "start( ?time)?", "stop": "(stop|end)( ?time)?", "label": "label"}
_NUMBER = re.compile(r"[-+]?\d{1,12}([.,]\d*)?(e[-+]?\d\d?)?", re.ASCII)


class Tusz(Corpus):
    kind = "tusz"

    @staticmethod
    def levels(folders: list[str], name: str) -> int | None:
        if not _NAME.fullmatch(name):
            return None
        # Both versions in one order. Any level may be missing from a copy of part of the corpus.
        levels = 0
        for pattern in (_MONTAGE, r"s\d{2,4}(_[\d_]+)?", name[:8], r"\d{3}", _MONTAGE, "|".join(_SPLITS), "edf"):
            if levels < len(folders) and re.fullmatch(pattern, folders[levels]):
                levels += 1
        return levels

    def subject(self, file: SourceFile) -> tuple[str, bool]:
        return file.name[:8].lower(), True

    def split(self, file: SourceFile) -> str:
        return next((folder for folder in file.folder.lower().split("/") if folder in _SPLITS), "")

    def trusts_start(self, file: SourceFile, header: Header) -> bool:
        return False  # dates are those of archiving, or 1 January

    def remarks(self) -> list[str]:
        splits: dict[str, set[str]] = {}
        for file in self.files:
            splits.setdefault(self.subject(file)[0], set()).add(self.split(file))
        shared = sorted(subject for subject, found in splits.items() if len(found - {""}) > 1)
        notes = [f"patients in more than one official split: {', '.join(shared)}"] if shared else []
        return ["these recordings are simulated", *notes] if self._find("", SIMULATED_MARKER) else notes

    def seizures(self, file: SourceFile, header: Header, notes: list[str]) -> list[Seizure] | None:
        """Times come from the two-class file, which covers the whole head, and types from the detailed one."""
        for times in filter(None, (self._first(file, ending) for ending in _ENDINGS)):
            if (seizures := _parser(times)(times)) is not None:
                break
            notes.append(f"its {times.suffix} file marks no seizure, but does not say that there is none")
        else:
            return None
        if not times.name.lower().endswith((".csv_bi", ".tse_bi")):
            # One seizure has a row for each pair of electrodes, and for each type that it passes through.
            seizures = merged(seizures, touching=True) + [seizure for seizure in seizures if not seizure.duration]
        types = self._first(file, "_seiz.csv", ".csv", ".tse", ".lbl")
        if types is None or types == times:
            return seizures
        try:
            rows = _parser(types)(types) or []
        except BadFileError as error:
            if seizures:
                notes.append(f"seizure types are unknown, since {types.name} is unreadable: {error.cause}")
            return seizures
        if rows and not seizures:
            notes.append(f"{types.name} marks a seizure, but {times.name} does not; neither is used")
            return None
        return _with_types(seizures, rows)

    def _first(self, file: SourceFile, *extensions: str) -> UPath | None:
        return self._listing.find(self._place(file.folder), *(file.stem + ending for ending in extensions))


def _with_types(seizures: list[Seizure], rows: list[Seizure]) -> list[Seizure]:
    stretches = merged(seizures)
    onsets, ends = [stretch.onset for stretch in stretches], [end_of(stretch) for stretch in stretches]
    overlaps: list[list[Seizure]] = [[] for _ in stretches]
    united = (row for type in sorted({row.type for row in rows}) for row in merged(r for r in rows if r.type == type))
    for row in united:
        for index in range(bisect_right(ends, row.onset), bisect_left(onsets, end_of(row))):
            overlaps[index].append(between(max(row.onset, onsets[index]), min(end_of(row), ends[index]), row.type))
    types = [main_type(rows) for rows in overlaps]
    typed = []
    for seizure in seizures:
        type = types[bisect_right(onsets, seizure.onset) - 1]
        typed.append(Seizure(seizure.onset, seizure.duration, seizure.type if type == "sz" else type))
    return typed


def _parser(path: UPath) -> Callable[[UPath], list[Seizure] | None]:
    return {".csv": read_csv, ".tse": read_tse, ".lbl": read_lbl}[posixpath.splitext(path.name.lower())[1][:4]]


def _event(path: UPath, line: int, start: float, stop: float, label: str) -> list[Seizure]:
    """The row's seizure, if it is one."""
    label = label.lower()
    if label not in TUSZ_TYPES:
        if _OTHER_LABELS.fullmatch(label):
            return []
        raise BadFileError(path, f"line {line}: {quoted(label)} is not a label of TUSZ")
    if not 0 <= start <= stop:
        raise BadFileError(path, f"line {line}: a seizure cannot run from {start:.10g} to {stop:.10g} s")
    return [between(start, stop, TUSZ_TYPES[label])]


def _if_told(seizures: list[Seizure], labels: set[str]) -> list[Seizure] | None:
    """A recording is seizure-free by a row of background, unless that only means the absence of an artefact."""
    return seizures if seizures or ("bckg" in labels and not any(map(_ARTEFACTS.fullmatch, labels))) else None


def _number(path: UPath, line: int, text: str) -> float:
    if not _NUMBER.fullmatch(text):
        raise BadFileError(path, f"line {line}: {quoted(text)} is not a number")
    return float(text.replace(",", "."))


def read_csv(path: UPath) -> list[Seizure] | None:
    table = read_table(path, _CSV_TITLES, _CSV_TITLES, timed=["start", "stop"])
    seizures = []
    for row in table.rows:
        seizures += _event(path, row.line, table.seconds(row, "start"), table.seconds(row, "stop"), row["label"])
    return _if_told(seizures, {row["label"].lower() for row in table.rows})


def _statements(path: UPath) -> list[tuple[int, str]]:
    lines = (
        (number, line.partition("#")[0].strip(' \t;,"').lower()) for number, line in enumerate(read_lines(path), 1)
    )
    return [(number, line) for number, line in lines if line and not line.startswith("version")]


def read_tse(path: UPath) -> list[Seizure] | None:
    statements = _statements(path)
    if not statements:
        raise BadFileError(path, "the file has no rows, although they always cover the recording")
    seizures, labels = [], set()
    for line, text in statements:
        cells = re.findall(r'[^\s;"]+', text)
        if len(cells) < 3:
            raise BadFileError(path, f"line {line}: {quoted(text)} is not a start, a stop and a label")
        label = cells[2]
        if len(cells) > 4:  # several labels, each with its probability
            weights = [_number(path, line, cell) for cell in cells[3::2]]
            label = cells[2 + 2 * weights.index(max(weights))]
        seizures += _event(path, line, _number(path, line, cells[0]), _number(path, line, cells[1]), label)
        labels.add(label)
    return _if_told(seizures, labels)


def read_lbl(path: UPath) -> list[Seizure] | None:
    symbols: dict[str, dict[str, str]] = {}
    seizures, labels = [], set()
    for line, text in _statements(path):
        key, _, value = re.sub(r"""[\s{}\[\]'";]""", "", text).partition("=")
        if key.startswith("symbols"):
            pairs = (pair.partition(":") for pair in value.split(","))
            symbols[key.removeprefix("symbols")] = {index: name for index, _, name in pairs}
        elif key == "label":
            level, *cells = value.split(",")
            names = symbols.get(level, {})
            if not names or len(cells) != 4 + len(names):
                raise BadFileError(path, f"line {line}: the label does not give one probability for each symbol")
            start, stop, _, *weights = (_number(path, line, cell) for cell in cells[1:])
            label = names.get(str(weights.index(max(weights))), "")
            seizures += _event(path, line, start, stop, label)
            labels.add(label)
        elif not key.startswith(("montage", "number_of_levels", "level")):
            raise BadFileError(path, f"line {line}: {quoted(text)} is not a statement of this format")
    if not labels:
        raise BadFileError(path, "the file has no labels")
    return _if_told(seizures, labels)
