"""A cube as users see it: lazy, labelled from the catalog, and without its hidden rows."""

import hashlib
import json
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from eegflow.core.errors import DamagedStoreError, EegflowError
from eegflow.core.paths import PathLike
from eegflow.store.catalog import read_catalog
from eegflow.store.cube import Cube
from eegflow.store.generation import VALUES, Generation, RecordingRows, onsets
from eegflow.store.labels.join import joined_labels
from eegflow.store.places import contact_names, has_places
from eegflow.store.window_labels import window_labels
from eegflow.store.workspace import Workspace

DIMENSIONS = ("window", "channel", "feature")


def open_cube(workspace: PathLike, name: str | None = None) -> xr.Dataset:
    """The last commit of a cube. Values are read only when they are used; later commits do not change them.

    >>> cube = eegflow.open_cube("work/")
    >>> cube.features.sel(feature="variance.raw").mean("channel")
    """
    space = Workspace.open(workspace)
    cube = Cube.existing(space, name)
    generation = cube.open()
    catalog = read_catalog(space)
    visible = generation.visible(catalog)
    entries, listed = [entry for entry, _ in visible], [recording for _, recording in visible]
    counts = np.array([entry.n_rows for entry in entries], int)
    spec, settings = generation.spec, generation.spec.settings
    starts = onsets(entries, settings["step"])
    labels = window_labels(catalog.recordings.values(), listed, counts, starts, settings["length"])
    for key, label in joined_labels(catalog).items():
        labels[key] = label.of_windows(listed, counts, starts, settings["length"])
    # The fast path spares pandas a look at each of millions of strings.
    coords = {key: xr.Variable(("window",), values, fastpath=True) for key, values in labels.items()}
    coords |= {key: xr.Variable(key if key == "channel" else "feature", names) for key, names in spec.labels.items()}
    lazy = {key: _Rows(space, cube.name, generation, entries, key).lazy() for key in VALUES}
    if has_places(spec.channels):
        coords["contact"] = contact_names(spec, listed, counts, lazy["flat"])
    attributes = {
        "workspace": space.url,
        "name": cube.name,
        **{key: settings[key] for key in ("length", "step", "montage")},
        "settings": json.dumps(settings),
        "bank": json.dumps(spec.bank),
    }
    dataset = xr.Dataset({key: (DIMENSIONS[: array.ndim], array) for key, array in lazy.items()}, coords, attributes)
    dataset.encoding["source"] = generation.folder.url
    return dataset


class _Rows:
    """The visible rows of one stored array, as Dask reads them."""

    def __init__(
        self, workspace: Workspace, cube: str, generation: Generation, entries: list[RecordingRows], name: str
    ) -> None:
        self._workspace, self._cube, self._generation, self._name = workspace, cube, generation.name, name
        self._array = generation.array(name)
        self._identities = generation.spec.columns["identity"]
        self._settings = generation.spec.settings
        self._fingerprints = np.array([entry.fingerprint for entry in entries], "S")
        self._recordings = np.array([entry.recording for entry in entries], object)
        self._stored_starts = np.array([entry.first_row for entry in entries], int)
        self._starts = np.cumsum([0] + [entry.n_rows for entry in entries])
        self.shape = (int(self._starts[-1]), *self._array.shape[1:])
        self.ndim, self.dtype = len(self.shape), self._array.dtype

    def lazy(self) -> da.Array:
        """One block for each stored chunk that has visible rows."""
        ends, size = self._stored_starts + np.diff(self._starts), self._array.chunks[0]
        borders = np.arange(0, self._array.shape[0] + size, size)
        entry = np.searchsorted(ends, borders, "right")  # the first that reaches past each border
        before = self._starts[entry] + np.maximum(borders - np.append(self._stored_starts, borders[-1])[entry], 0)
        rows = tuple(np.diff(np.unique(before)).tolist()) or (0,)
        digest = hashlib.sha256(f"{self._workspace.url}/{self._generation}".encode() + self._stored_starts.tobytes())
        return da.from_array(
            self,
            chunks=(rows, *self._array.chunks[1:]),
            name=f"{self._name}-{digest.hexdigest()[:32]}",
            fancy=False,
            meta=np.empty((0,) * self.ndim, self.dtype),
        )

    def __getitem__(self, selection: Any) -> np.ndarray:
        wanted, *rest = selection if isinstance(selection, tuple) else (selection,)
        single = not isinstance(wanted, slice)
        rows = np.array([wanted]) if single else np.arange(*wanted.indices(self.shape[0]))
        entry = np.searchsorted(self._starts, rows, "right") - 1
        offset = rows - self._starts[entry]
        try:
            values = self._array[_as_slice(self._stored_starts[entry] + offset), *rest]
        except DamagedStoreError:
            cube = Cube.at(self._workspace, self._cube)
            cube.check_pointer()
            if cube.current == self._generation:
                raise
            if cube.current is None:
                raise EegflowError(f"cube {self._cube!r} has been removed since it was opened") from None
            values = self._from_successor(cube.open(), entry, offset)[:, *rest]
        return values[0] if single else values

    def _from_successor(self, successor: Generation, entry: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """The same cells from the generation that replaced ours, so that a reader outlives the grace period."""
        places = {identity: place for place, identity in enumerate(successor.spec.columns["identity"])}
        moved = [successor.by_fingerprint.get(fingerprint.decode()) for fingerprint in self._fingerprints[entry]]
        cause = None
        if successor.spec.settings != self._settings or not places.keys() >= set(self._identities):
            cause = "it was extracted anew, with other settings or features"
        elif None in moved:
            lost = entry[moved.index(None)]
            cause = read_catalog(self._workspace).fate_of(self._recordings[lost], self._fingerprints[lost].decode())
        if cause:
            raise EegflowError(f"cube {self._cube!r} has changed since it was opened: {cause}; open it again") from None
        rows = np.array([found.first_row for found in moved if found], int) + offset
        values = successor.array(self._name)[_as_slice(rows)]
        return values[:, :, [places[identity] for identity in self._identities]] if self.ndim == 3 else values


def _as_slice(rows: np.ndarray) -> slice | np.ndarray:
    """Zarr copies a slice much faster than a list of rows."""
    return slice(int(rows[0]), int(rows[-1]) + 1) if len(rows) and (np.diff(rows) == 1).all() else rows
