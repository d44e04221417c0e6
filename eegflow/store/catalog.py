"""The catalog: every recording with its labels, in one Parquet file that is replaced whole."""

import hashlib
import json
from collections.abc import Collection, Sequence
from dataclasses import asdict, astuple, dataclass, field, replace
from datetime import datetime, time
from functools import lru_cache
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from eegflow.core.errors import DamagedStoreError, UsageError
from eegflow.core.recording import Channel, Header, Segment, Seizure
from eegflow.store.version import FORMAT_KEY, FORMAT_VERSION, check_format
from eegflow.store.workspace import Workspace

CATALOG = "catalog.parquet"
CENSUS_LINE = (
    "{n_recordings} recordings ({n_unlabelled} unlabelled), {n_subjects} subjects, {hours:.1f} h, {n_seizures} seizures"
)

_TEXT, _SECONDS = pa.string(), pa.float64()
_SEIZURES = pa.list_(pa.struct([("onset", _SECONDS), ("duration", _SECONDS), ("type", _TEXT)]))
_PLAIN: dict[str, pa.DataType] = {
    **dict.fromkeys(["id", "source", "corpus", "path", "fingerprint", "signal", "subject", "split"], _TEXT),
    "size": pa.int64(),
    "mtime_ns": pa.int64(),
    "start_trusted": pa.bool_(),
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
    fingerprint: str  # of the file's content; cubes know a recording by it
    signal: str  # its folder among the workspace's signals
    header: Header
    subject: str  # empty where the person is unknown
    split: str
    start_trusted: bool
    seizures: tuple[Seizure, ...] | None
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Source:
    root: str
    corpus: str  # as the user gave it, for later runs to inherit; so is `annotations`
    people: str  # the source within which its subjects' ids hold: itself, or an earlier one with the same table
    annotations: str | None = None
    notes: Sequence[str] = ()


class Copy(NamedTuple):
    """A file that holds the same as a recording's. It is remembered, so that it need not be read again."""

    size: int
    mtime_ns: int
    fingerprint: str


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
        }
        recordings = [self.recordings[key] for key in sorted(self.recordings)]
        layouts = {id(recording.header.channels): recording.header.channels for recording in recordings}
        texts = {key: _channels_text(channels) for key, channels in layouts.items()}  # spares hashing each channel
        rows = [_to_row(recording, texts[id(recording.header.channels)]) for recording in recordings]
        table = pa.Table.from_pylist(rows, _SCHEMA.with_metadata({"eegflow": json.dumps(rest)}))
        sink = pa.BufferOutputStream()
        pq.write_table(table, sink, compression="zstd", write_page_checksum=True)
        self.tag = self.workspace.root.swap(CATALOG, sink.getvalue().to_pybytes(), self.tag)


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


def read_catalog(workspace: Workspace) -> Catalog:
    where = workspace.root.locate(CATALOG)
    try:
        content, tag = workspace.root.read_tagged(CATALOG)
    except FileNotFoundError:
        if not workspace.signals.names():
            return Catalog(workspace)
        try:  # the first ingest commits before it stores a signal, and may have done both since we looked
            content, tag = workspace.root.read_tagged(CATALOG)
        except FileNotFoundError:
            raise DamagedStoreError(f"{where}: the catalog is missing") from None
    try:
        file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
        rest = json.loads(file.schema_arrow.metadata[b"eegflow"])
        check_format(rest, where)
        return Catalog(
            workspace,
            {row["id"]: _from_row(row) for row in file.read(use_threads=False).to_pylist()},
            {name: Source(**source) for name, source in rest["sources"].items()},
            {path: Copy(*copy) for path, copy in rest["copies"].items()},
            rest["skipped"],
            set(rest["tombstones"]),
            set(rest["unpurged"]),
            tag,
        )
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise DamagedStoreError(f"{where}: the catalog is damaged ({error})") from None


def _to_row(recording: Recording, channels: str) -> dict[str, Any]:
    header = recording.header
    return {name: getattr(recording, name) for name in _PLAIN} | {
        "seizures": _seizure_rows(recording.seizures),
        "notes": recording.notes,
        "channels": channels,
        "dtype": header.dtype,
        "segments": [vars(segment) for segment in header.segments],
        "start": None if header.start is None else header.start.isoformat(),
        "clock": None if header.clock is None else header.clock.isoformat(),
        "file_seizures": _seizure_rows(header.seizures),
        "file_notes": header.notes,
    }


def _from_row(row: dict[str, Any]) -> Recording:
    header = Header(
        _channels(row["channels"]),
        tuple(Segment(**segment) for segment in row["segments"]),
        row["dtype"],
        datetime.fromisoformat(row["start"]) if row["start"] else None,
        time.fromisoformat(row["clock"]) if row["clock"] else None,
        _seizures(row["file_seizures"]),
        tuple(row["file_notes"]),
    )
    plain = {name: row[name] for name in _PLAIN}
    return Recording(**plain, header=header, seizures=_seizures(row["seizures"]), notes=tuple(row["notes"]))


def _seizure_rows(seizures: tuple[Seizure, ...] | None) -> list[dict[str, Any]] | None:
    return None if seizures is None else [vars(seizure) for seizure in seizures]


def _seizures(rows: list[dict[str, Any]] | None) -> tuple[Seizure, ...] | None:
    return None if rows is None else tuple(Seizure(**row) for row in rows)


# A corpus has few layouts of channels, so each is written and parsed once, however many recordings share it.
@lru_cache(maxsize=4096)
def _channels_text(channels: tuple[Channel, ...]) -> str:
    return json.dumps([astuple(channel) for channel in channels])


@lru_cache(maxsize=4096)
def _channels(text: str) -> tuple[Channel, ...]:
    return tuple(Channel(*values) for values in json.loads(text))
