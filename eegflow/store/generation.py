"""One generation of a cube: a Zarr group that only ever grows, and whose root metadata is its commit."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from eegflow.core.errors import DamagedStoreError
from eegflow.store.arrays import METADATA, StoredArray, describe_array, describe_group, parse_group
from eegflow.store.catalog import Catalog, Recording
from eegflow.store.folder import Folder
from eegflow.store.safety.spare import CHECKSUM_KEY, HINT, UNSEALED, check_seal, swap_with_spare
from eegflow.store.version import FORMAT_KEY, FORMAT_VERSION

VALUES = ("features", "flat", "clipped")
INDEX = ("recording", "onset")  # for readers without eegflow
FILLED = (*VALUES, "onset")  # by workers. `recording` says which rows count, so it is the committer's to write
HIDDEN = -1  # in `recording`
CHUNK_ROWS = 512
MOST_CELLS_IN_CHUNK_ROWS = 2**23  # a worker holds them all, so a cube of thousands of pairs has fewer rows to a chunk
CELLS_PER_CHUNK_ROW = 352  # 16 features of 22 channels


@dataclass(frozen=True)
class CubeSpec:
    """All that a cube's values depend on."""

    settings: dict[str, Any]
    bank: dict[str, Any]
    columns: dict[str, list[str]]  # `feature`, `type`, `band`, `family`, `unit` and `identity`, one of each a column
    pairs: list[str] = field(default_factory=list)  # of the montage's channels, as `F3~F4`, if the bank is of pairs

    @property
    def channels(self) -> list[str]:
        return list(self.pairs or self.settings["channels"])

    @property
    def chunk_rows(self) -> int:
        """For a new generation."""
        return max(1, min(CHUNK_ROWS, MOST_CELLS_IN_CHUNK_ROWS // (len(self.channels) * len(self.columns["feature"]))))

    @property
    def labels(self) -> dict[str, list[str]]:
        """The coordinates along `channel` and `feature`."""
        return {"channel": self.channels} | {key: names for key, names in self.columns.items() if key != "identity"}


class RecordingRows(NamedTuple):
    """One recording's rows, which are adjacent."""

    recording: str  # its id when the rows were written
    fingerprint: str
    first_row: int
    runs: tuple[tuple[float, int], ...]  # each segment's onset and number of windows

    @property
    def n_rows(self) -> int:
        return sum(count for _, count in self.runs)


@dataclass(frozen=True)
class Generation:
    """A generation as of one commit."""

    folder: Folder
    spec: CubeSpec
    entries: tuple[RecordingRows, ...]
    arrays: dict[str, dict[str, Any]]
    tag: str | None

    @classmethod
    def create(cls, folder: Folder, spec: CubeSpec, chunk_rows: int) -> Self:
        generation = cls.planned(folder, spec, chunk_rows)
        for name, values in spec.labels.items():
            generation.array(name)[:] = np.array(values, object)
            generation.array(name).write_metadata()
        return generation.commit([], 0)

    @classmethod
    def planned(cls, folder: Folder, spec: CubeSpec, chunk_rows: int) -> Self:
        """What `create` would write."""
        n_channels, n_features = len(spec.channels), len(spec.columns["feature"])
        window, channel = {"window": (0, chunk_rows)}, {"channel": (n_channels, n_channels)}
        feature = {"feature": (n_features, min(n_features, max(8, CELLS_PER_CHUNK_ROW // n_channels)))}
        labels = [name for name in spec.labels if name != "channel"]
        coordinates = " ".join([*INDEX, *labels])
        arrays = {
            "features": describe_array(window | channel | feature, "float32", np.nan, coordinates=coordinates),
            "flat": describe_array(window | channel, "float32", np.nan),
            "clipped": describe_array(window | channel, "float32", np.nan),
            "recording": describe_array(window, "int32", HIDDEN),
            "onset": describe_array(window, "float64", np.nan),
            "channel": describe_array(channel, str, ""),
        } | {name: describe_array({"feature": (n_features, n_features)}, str, "") for name in labels}
        return cls(folder, spec, (), arrays, None)

    @classmethod
    def open(cls, folder: Folder, file: str = METADATA) -> Self:
        try:
            content, tag = folder.read_tagged(file)
        except FileNotFoundError:
            raise DamagedStoreError(f"{folder.url}: the cube's metadata is missing; {HINT}") from None
        check_seal(content, folder.url)
        attributes, arrays = parse_group(content, folder.url, VALUES + INDEX)
        try:
            spec = CubeSpec(
                attributes["settings"], attributes["bank"], attributes["columns"], attributes.get("pairs", [])
            )
            listed = zip(
                *(attributes[key] for key in ("recordings", "fingerprints", "first_rows", "runs")), strict=True
            )
            entries = tuple(
                RecordingRows(name, digest, row, tuple(map(tuple, runs))) for name, digest, row, runs in listed
            )
        except (KeyError, ValueError, TypeError):
            raise DamagedStoreError(f"{folder.url}: damaged metadata") from None
        return cls(folder, spec, entries, arrays, tag)

    @property
    def name(self) -> str:
        return self.folder.url.rpartition("/")[2]

    @property
    def n_rows(self) -> int:
        """The committed length, hidden rows included."""
        return self.arrays["features"]["shape"][0]

    @property
    def chunk_rows(self) -> int:
        return self.arrays["features"]["chunk_grid"]["configuration"]["chunk_shape"][0]

    @property
    def n_chunks(self) -> int:
        return -(-self.n_rows // self.chunk_rows)

    @cached_property
    def by_fingerprint(self) -> dict[str, RecordingRows]:
        return {entry.fingerprint: entry for entry in self.entries}

    def visible(self, catalog: Catalog) -> list[tuple[RecordingRows, Recording]]:
        """The entries whose content the catalog still has, in the order of their rows. All other rows are hidden."""
        known = {recording.cube_key: recording for recording in catalog.recordings.values()}
        return [(entry, known[entry.fingerprint]) for entry in self.entries if entry.fingerprint in known]

    def chunks_of(self, entry: RecordingRows) -> range:
        return range(entry.first_row // self.chunk_rows, -(-(entry.first_row + entry.n_rows) // self.chunk_rows))

    def array(self, name: str, n_rows: int | None = None) -> StoredArray:
        return StoredArray(
            self.folder / name, self.arrays[name] if n_rows is None else _grown(self.arrays[name], n_rows)
        )

    def without_entries(self) -> Self:
        """All that a worker needs in order to read or write rows, and small enough to go with each task."""
        return replace(self, entries=(), spec=CubeSpec({}, {}, {}))

    def write_chunk(self, chunk: int, values: dict[str, np.ndarray]) -> None:
        """Write the rows of one reserved chunk. Rows past those given hold the fill value."""
        first = chunk * self.chunk_rows
        for name, rows in values.items():
            self.array(name, first + len(rows))[first:] = rows

    def commit(self, entries: list[RecordingRows], first_chunk: int) -> Self:
        """Publish entries whose values are written, in chunks from `first_chunk` on, by one atomic write."""
        n_rows = max([self.n_rows] + [entry.first_row + entry.n_rows for entry in entries])
        if entries:
            self._write_recording(entries, first_chunk, n_rows)
        arrays = self.arrays | {name: _grown(self.arrays[name], n_rows) for name in VALUES + INDEX}
        grown = replace(self, entries=(*self.entries, *entries), arrays=arrays)
        attributes = {FORMAT_KEY: FORMAT_VERSION} | vars(self.spec)
        for key, place in zip(("recordings", "fingerprints", "first_rows", "runs"), range(4), strict=True):
            attributes[key] = [entry[place] for entry in grown.entries]
        attributes[CHECKSUM_KEY] = UNSEALED
        tag = swap_with_spare(self.folder, METADATA, describe_group(attributes, arrays), self.tag)
        for name in VALUES + INDEX:
            grown.array(name).write_metadata()
        return replace(grown, tag=tag)

    def _write_recording(self, entries: list[RecordingRows], first_chunk: int, n_rows: int) -> None:
        for chunk in range(self.n_chunks, first_chunk):
            (self.folder / "recording").delete(f"c/{chunk}")  # an abandoned run's; without it, the rows read as hidden
        first = first_chunk * self.chunk_rows
        recording = np.full(n_rows - first, HIDDEN, np.int32)
        for number, entry in enumerate(entries, len(self.entries)):
            recording[entry.first_row - first :][: entry.n_rows] = number
        self.write_chunk(first_chunk, {"recording": recording})


def onsets(entries: list[RecordingRows], step: float) -> np.ndarray:
    """The onsets of all these entries' windows."""
    starts, counts = np.array([run for entry in entries for run in entry.runs]).reshape(-1, 2).T
    counts = counts.astype(int)
    steps = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.repeat(starts, counts) + steps * step


def _grown(metadata: dict[str, Any], n_rows: int) -> dict[str, Any]:
    return metadata | {"shape": [n_rows, *metadata["shape"][1:]]}
