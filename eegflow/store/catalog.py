"""The catalog: every recording with its labels, in one Parquet file that is replaced whole."""

import hashlib
import json
import sys
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime, time
from functools import lru_cache
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from eegflow.core.errors import DamagedStoreError, UsageError
from eegflow.core.recording import Channel, Header, Segment, Seizure
from eegflow.store.safety.spare import CHECKSUM_KEY, HINT, SPARE, UNSEALED, check_seal, swap_with_spare
from eegflow.store.version import FORMAT_KEY, FORMAT_VERSION, check_format
from eegflow.store.workspace import CATALOG, Workspace

CENSUS_LINE = (
    "{n_recordings} recordings ({n_unlabelled} unlabelled), {n_subjects} subjects, {hours:.1f} h, {n_seizures} seizures"
)
ROWS_AT_ONCE = 256

_SHARING_NUMBERS = json.JSONDecoder(parse_float=lru_cache(float), parse_int=lru_cache(int))
_TEXT, _SECONDS = pa.string(), pa.float64()
_SEIZURES = pa.list_(pa.struct([("onset", _SECONDS), ("duration", _SECONDS), ("type", _TEXT)]))
_PLAIN: dict[str, pa.DataType] = {
    **dict.fromkeys(["id", "source", "corpus", "path", "fingerprint", "signal", "subject", "split"], _TEXT),
    "size": pa.int64(),
    "mtime_ns": pa.int64(),
    "start_trusted": pa.bool_(),
    "sign": _TEXT,
    "reading": _TEXT,
    "spreads": pa.binary(),
}
_SCHEMA = pa.schema(
    {
        **_PLAIN,
        "seizures": _SEIZURES,
        "notes": pa.list_(_TEXT),
        "channels": _TEXT,
        "dtype": _TEXT,
        "segments": pa.list_(pa.struct([("onset", _SECONDS), ("duration", _SECONDS)])),
        "start": _TEXT,
        "clock": _TEXT,
        "file_seizures": _SEIZURES,
        "file_notes": pa.list_(_TEXT),
        "file_channels": _TEXT,
        "file_start": _TEXT,
        "file_clock": _TEXT,
        "mark_files": pa.list_(_TEXT),
        "companions": pa.list_(_TEXT),
        "facts": pa.map_(_TEXT, _TEXT),
    }
)


@dataclass(frozen=True)
class Recording:
    id: str
    source: str
    corpus: str
    path: str  # where its file was last seen, with the next two as they were then
    size: int
    mtime_ns: int
    fingerprint: str  # of the content of its files
    signal: str  # its folder among the workspace's signals
    header: Header  # with what the corpus and the user's table correct
    subject: str  # empty where the person is unknown
    split: str
    start_trusted: bool
    seizures: tuple[Seizure, ...] | None
    notes: tuple[str, ...]
    facts: Mapping[str, str] = field(default_factory=dict)  # what the corpus says of it, such as its task or the age
    file_header: Header | None = None  # as the file has it, where that is not `header`
    reading: str = ""  # a digest of the content and of how it is read, once a correction has changed its values
    companions: tuple[str, ...] = ()  # its other files, present or not, by their paths from its folder
    mark_files: tuple[str, ...] = ()  # the names of EDF+ files beside it that hold only its annotations
    sign: str = ""  # changes whenever one of its files is written; empty where format 1 stored the recording
    spreads: bytes = b""  # float32: each channel's usual amplitude, in stored numbers

    @property
    def cube_key(self) -> str:
        """What cubes know the recording by. Rows that were computed before a correction have another."""
        return self.reading or self.fingerprint

    @property
    def uncorrected(self) -> Header:
        return self.file_header or self.header


@dataclass(frozen=True)
class Source:
    root: str
    corpus: str  # as the user gave it, for later runs to inherit; so is `annotations`
    people: str  # the source within which its subjects' ids hold: itself, or an earlier one with the same table
    annotations: str | None = None
    notes: Sequence[str] = ()
    channels: Mapping[str, str] = field(default_factory=dict)  # a path from the root -> the user's table for it
    former_people: Sequence[str] = ()  # `people` of the sources that it took over: removals were made in their names

    @property
    def simulated(self) -> bool:
        return any(note.endswith("are simulated") for note in self.notes)


class Copy(NamedTuple):
    """A file that holds the same as a recording's. It is remembered, so that it need not be read again."""

    size: int
    mtime_ns: int
    fingerprint: str
    sign: str = ""
    companions: Sequence[str] = ()


@dataclass
class Catalog:
    workspace: Workspace
    recordings: dict[str, Recording] = field(default_factory=dict)
    sources: dict[str, Source] = field(default_factory=dict)
    copies: dict[str, Copy] = field(default_factory=dict)  # by path
    skipped: dict[str, str] = field(default_factory=dict)  # path -> cause
    tombstones: set[str] = field(default_factory=set)  # what was removed and must not come back
    unpurged: set[str] = field(default_factory=set)  # who and what was removed, until `compact` deletes the data
    tag: str | None = None

    def find(self, name: str) -> Recording:
        """A recording by its id, or by an end of it that no other has."""
        if name in self.recordings:
            return self.recordings[name]
        matches = [recording for key, recording in self.recordings.items() if key.endswith(f"/{name}")]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise UsageError(f"{name!r} names several recordings, such as {matches[0].id} and {matches[1].id}")
        raise UsageError(f"{self.workspace.url} has no recording {name!r}")

    def subjects_named(self, name: str) -> set[str]:
        """The subjects with this id, given with or without the source that it holds in."""
        known = {recording.subject for recording in self.recordings.values()} - {""}
        matches = {name} & known or {subject for subject in known if subject.partition("/")[2] == name}
        if not matches:
            owner = next((r.subject for r in self.recordings.values() if f"/{name}/" in r.id), None)
            hint = f"; the folder of that name holds recordings of {owner!r}" if owner else ""
            raise UsageError(f"{self.workspace.url} has no subject {name!r}{hint}")
        return matches

    def fate_of(self, recording: str, fingerprint: str) -> str:
        """Why a recording that an open reader asks for is not here. A removed one is not named."""
        if self.tombstones & {tombstone("recording", recording), tombstone("content", fingerprint)}:
            return "a recording in it was removed, and `eegflow compact` has deleted its data"
        return f"{recording} was ingested again, corrected or repaired, and its old data has been deleted"

    def await_purge(self, recording: Recording) -> None:
        """A result that was saved while the recording had no subject lists its id, or an empty name."""
        self.unpurged |= {recording.subject, recording.id}

    def _without_the_removed(self, source: Source) -> Source:
        """A note may list subjects, as in "...: anna, bert", and must not keep the name of one who has withdrawn."""
        notes = []
        for note in source.notes:
            words, colon, listed = note.partition(": ")
            names = [
                name
                for name in listed.split(", ")
                if not self.tombstones & {tombstone("subject", name), tombstone("subject", f"{source.people}/{name}")}
            ]
            notes += [words + colon + ", ".join(names)] if names else []
        return replace(source, notes=notes)

    def commit(self) -> None:
        rest = {
            FORMAT_KEY: FORMAT_VERSION,
            "sources": {name: asdict(self._without_the_removed(source)) for name, source in self.sources.items()},
            "copies": self.copies,
            "skipped": self.skipped,
            "tombstones": sorted(self.tombstones),
            "unpurged": sorted(self.unpurged),
            CHECKSUM_KEY: UNSEALED,
        }
        recordings = [self.recordings[key] for key in sorted(self.recordings)]
        layouts = {id(recording.header.channels): recording.header.channels for recording in recordings}
        texts = {key: _channels_text(channels) for key, channels in layouts.items()}  # spares hashing each channel
        rows = [_to_row(recording, texts[id(recording.header.channels)]) for recording in recordings]
        table = pa.Table.from_pylist(rows, _SCHEMA.with_metadata({"eegflow": json.dumps(rest)}))
        sink = pa.BufferOutputStream()
        pq.write_table(table, sink, compression="zstd", write_page_checksum=True)
        self.workspace.upgrade()
        self.tag = swap_with_spare(self.workspace.root, CATALOG, sink.getvalue().to_pybytes(), self.tag)


def census(recordings: Collection[Recording]) -> dict[str, Any]:
    return {
        "n_recordings": len(recordings),
        "n_subjects": len({recording.subject for recording in recordings} - {""}),
        "n_seizures": sum(len(recording.seizures or ()) for recording in recordings),
        "n_unlabelled": sum(recording.seizures is None for recording in recordings),
        "hours": sum(segment.duration for recording in recordings for segment in recording.header.segments) / 3600,
    }


def tombstone(kind: str, name: str) -> str:
    """A digest, so that the catalog can refuse a name without keeping it."""
    return hashlib.sha256(f"{kind}:{name}".encode()).hexdigest()[:32]


def read_catalog(workspace: Workspace, name: str = CATALOG) -> Catalog:
    where = workspace.root.locate(name)
    try:
        content, tag = workspace.root.read_tagged(name)
    except FileNotFoundError:
        if not workspace.signals.names() and CATALOG + SPARE not in workspace.root.names():
            return Catalog(workspace)
        try:  # the first ingest commits before it stores a signal, and may have done both since we looked
            content, tag = workspace.root.read_tagged(name)
        except FileNotFoundError:
            raise DamagedStoreError(f"{where}: the catalog is missing; {HINT}") from None
    try:
        file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
        rest = json.loads(file.schema_arrow.metadata[b"eegflow"])
        check_seal(content, where)
        check_format(rest, where)
        batches = file.iter_batches(ROWS_AT_ONCE, use_threads=False)
        return Catalog(
            workspace,
            {row["id"]: _from_row(row) for batch in batches for row in batch.to_pylist()},
            {name: Source(**source) for name, source in rest["sources"].items()},
            {path: Copy(*copy) for path, copy in rest["copies"].items()},
            rest["skipped"],
            set(rest["tombstones"]),
            set(rest["unpurged"]),
            tag,
        )
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise DamagedStoreError(f"{where}: the catalog is damaged ({error}); {HINT}") from None


def _to_row(recording: Recording, channels: str) -> dict[str, Any]:
    header, own = recording.header, recording.file_header
    return {name: getattr(recording, name) for name in _PLAIN} | {
        "seizures": _seizure_rows(recording.seizures),
        "notes": recording.notes,
        "channels": channels,
        "dtype": header.dtype,
        "segments": [vars(segment) for segment in header.segments],
        "start": _iso(header.start),
        "clock": _iso(header.clock),
        "file_seizures": _seizure_rows(header.seizures),
        "file_notes": header.notes,
        "file_channels": own and _channels_text(own.channels),
        "file_start": own and _iso(own.start),
        "file_clock": own and _iso(own.clock),
        "mark_files": recording.mark_files,
        "companions": recording.companions,
        "facts": list(recording.facts.items()),
    }


def _iso(moment: datetime | time | None) -> str | None:
    return None if moment is None else moment.isoformat()


def _moments(start: str | None, clock: str | None) -> tuple[datetime | None, time | None]:
    return datetime.fromisoformat(start) if start else None, time.fromisoformat(clock) if clock else None


def _from_row(row: dict[str, Any]) -> Recording:
    header = Header(
        _channels(row["channels"]),
        tuple(Segment(**segment) for segment in row["segments"]),
        row["dtype"],
        *_moments(row["start"], row["clock"]),
        _seizures(row["file_seizures"]),
        tuple(row["file_notes"]),
    )
    own = None
    if row.get("file_channels"):
        start, clock = _moments(row["file_start"], row["file_clock"])
        own = replace(header, channels=_channels(row["file_channels"]), start=start, clock=clock)
    return Recording(
        **{name: row[name] for name in _PLAIN if name in row},  # format 1 has fewer columns
        header=header,
        seizures=_seizures(row["seizures"]),
        notes=tuple(row["notes"]),
        facts=dict(row.get("facts", ())),
        file_header=own,
        mark_files=tuple(row.get("mark_files", ())),
        companions=tuple(row.get("companions", ())),
    )


def _seizure_rows(seizures: tuple[Seizure, ...] | None) -> list[dict[str, Any]] | None:
    return None if seizures is None else [vars(seizure) for seizure in seizures]


def _seizures(rows: list[dict[str, Any]] | None) -> tuple[Seizure, ...] | None:
    return None if rows is None else tuple(Seizure(**row) for row in rows)


# A corpus has few layouts of channels, so each is written and parsed once, however many recordings share it.
@lru_cache(maxsize=256)
def _channels_text(channels: tuple[Channel, ...]) -> str:
    return json.dumps([list(vars(channel).values()) for channel in channels])


@lru_cache(maxsize=256)
def _channels(text: str) -> tuple[Channel, ...]:
    """Where each file has a gain of its own, the layouts still share their words and most of their numbers."""
    return tuple(Channel(*map(_one_copy, row)) for row in _SHARING_NUMBERS.decode(text))


def _one_copy(value: Any) -> Any:
    return sys.intern(value) if isinstance(value, str) else value
