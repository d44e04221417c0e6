"""Runs any kind of model over a cube: on a matrix of its rows, held or streamed, or on one piece after another."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeVar

import dask
import dask.array as da
import numpy as np
import xarray as xr
from distributed import Client, futures_of

from eegflow.cluster.send import submit
from eegflow.cluster.tasks import finished, map_jobs
from eegflow.core.allocator import keep_freed_memory
from eegflow.core.progress import progress
from eegflow.learn.inputs import Matrix
from eegflow.learn.streaming.shared_passes import in_lockstep
from eegflow.learn.streaming.stream import Stream
from eegflow.learn.streaming.view import RowSource, View

T = TypeVar("T")

MOST_BYTES_HELD = 48 << 20  # of float32 features; a fit in memory needs about eight times as much
FITS_A_PASS = 5


def is_small(cube: xr.Dataset, rows: np.ndarray | None = None) -> bool:
    """Whether the cube, or these rows of it, may be held in memory."""
    n_rows, *cells = cube["features"].shape
    return 4 * (n_rows if rows is None else len(rows)) * math.prod(cells) <= MOST_BYTES_HELD


@dataclass
class Engine:
    """The work is done on `client`, or without one in this process."""

    cube: xr.Dataset  # as `checked_cube` gives it
    client: Client | None
    cache: bool = True

    def on_rows(
        self, fits: Sequence[Callable[[Matrix], T]], rows: np.ndarray, title: str | None, n_passes: int
    ) -> list[T]:
        """Call each fit with these sorted rows, their channels side by side.

        Few rows are an array, and each fit is a task. Many are a `View`, and the fits run here, sharing about
        `n_passes` passes.
        """
        features = self.cube["features"].data
        if is_small(self.cube, rows):
            chosen = features if len(rows) == len(features) else features[rows]
            if self.client and isinstance(chosen, da.Array):
                x: Any = submit(self.client, _matrix, self.client.compute(chosen))
            else:
                x = _matrix(np.asarray(chosen))
            return map_jobs(self.client, _fit, fits, x, title)
        lazy = features if isinstance(features, da.Array) else da.from_array(features, {0: 1024, 1: -1}, name=False)
        stream = Stream(lazy[rows[0] : rows[-1] + 1], self.client, self.cache)

        def on_stream(fit: Callable[[Matrix], T], source: RowSource) -> T:
            return fit(View.of(source, np.float32).take_rows(rows - rows[0]))

        streamed = [partial(on_stream, fit) for fit in fits]
        batches = [streamed[start : start + FITS_A_PASS] for start in range(0, len(fits), FITS_A_PASS)]
        expected = n_passes * len(batches)
        with progress(title and f"{title}, passes over the cube", expected) as advance:
            done = (in_lockstep(stream, batch, lambda: advance(1)) for batch in batches)
            return [result for results in done for result in results]

    def on_pieces(self, work: Callable[..., T], pieces: Iterable[Any]) -> Iterator[tuple[Any, T]]:
        """Each piece, in any order, with `work(piece, features, flat or None)` of the rows `piece.reads`."""

        def read(piece: Any) -> list[Any]:
            return [None if array is None else array[piece.reads] for array in self._arrays]

        if (client := self.client) and dask.is_dask_collection(self._arrays[0]):
            tasks = ((piece, dask.delayed(partial(work, piece))(*read(piece))) for piece in pieces)
            return finished(client, ((piece, client.compute(task)) for piece, task in tasks))
        return ((piece, work(piece, *dask.compute(*read(piece)))) for piece in pieces)

    @cached_property
    def _arrays(self) -> Sequence[Any]:
        cube = self.cube
        has_flat = "flat" in cube.variables and set(cube["flat"].dims) == {"window", "channel"}
        arrays = [cube["features"].data, cube["flat"].transpose("window", ...).data if has_flat else None]
        if not is_small(cube):
            return arrays
        return dask.compute(*arrays, scheduler=self.scheduler)

    @property
    def scheduler(self) -> Any:
        """What computes a small part of the cube for this process."""
        if persisted := futures_of([variable.data for variable in self.cube.data_vars.values()]):
            return persisted[0].client  # only their own cluster can read them
        return self.client if self.client and not is_small(self.cube) else "threads"


def _fit(x: np.ndarray, fit: Callable[[Matrix], T]) -> T:
    keep_freed_memory()
    return fit(x)


def _matrix(values: np.ndarray) -> np.ndarray:
    matrix = values.reshape(len(values), -1)
    return matrix if matrix.dtype == np.float32 else matrix.astype(float)
