"""The median of each feature over each group of windows, exactly, in one pass over a cube of any size.

A task takes one column of chunks and the windows of some whole groups, so nothing but medians leaves a worker.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
from distributed import Client, futures_of

from eegflow.cluster.connect import thread_count
from eegflow.cluster.tasks import map_jobs

MOST_WINDOWS = 100_000  # of one group; of more, so many evenly spaced ones stand for all
BYTES_PER_TASK = 32 << 20
BYTES_PER_READ = 24 << 20
FEWEST_WINDOWS_PER_TASK = 16_384  # the chunk at a task's border is read by its neighbour too
TASKS_PER_THREAD = 4


class _Job(NamedTuple):
    first: int  # group
    rows: np.ndarray  # of each group in turn
    counts: np.ndarray
    block: tuple[int, int]  # along channel and feature


def group_medians(features: Any, groups: list[np.ndarray], client: Callable[[], Client]) -> np.ndarray:
    """(group, channel, feature). Missing values are passed over, and a median that is not finite is NaN."""
    groups = [_thinned(rows) for rows in groups]
    medians = np.empty((len(groups), *features.shape[1:]), np.result_type(features.dtype, np.float32))
    if not isinstance(features, da.Array):
        for place, rows in enumerate(groups):
            medians[place] = _median(features[rows].reshape(len(rows), -1), medians.dtype).reshape(medians.shape[1:])
        return medians
    order = np.argsort([rows[0] for rows in groups])  # neighbours share a task
    jobs = list(_jobs(features, [groups[place] for place in order], thread_count(client())))
    if futures_of(features):  # only its own scheduler reaches what the user has persisted
        parts = [_medians_of(features, job, client().get) for job in jobs]
    else:
        parts = map_jobs(client(), _medians_of, jobs, features, "Summarising people")
    channels, columns = ([slice(*span) for span in pairwise(np.cumsum((0, *sizes)))] for sizes in features.chunks[1:])
    for job, part in zip(jobs, parts, strict=True):
        medians[order[job.first : job.first + len(part)], channels[job.block[0]], columns[job.block[1]]] = part
    return medians


def _thinned(rows: np.ndarray) -> np.ndarray:
    return rows if len(rows) <= MOST_WINDOWS else rows[np.arange(MOST_WINDOWS) * len(rows) // MOST_WINDOWS]


def _jobs(features: da.Array, groups: list[np.ndarray], threads: int) -> Iterator[_Job]:
    counts, blocks = np.array(list(map(len, groups))), list(np.ndindex(features.numblocks[1:]))
    even_share = counts.sum() * len(blocks) // (TASKS_PER_THREAD * threads)
    most = min(max(even_share, FEWEST_WINDOWS_PER_TASK), BYTES_PER_TASK // _row_bytes(features))
    ends, first = np.cumsum(counts), 0
    while first < len(groups):
        stop = max(first + 1, int(ends.searchsorted(ends[first] - counts[first] + most, "right")))
        rows = np.concatenate(groups[first:stop])
        yield from (_Job(first, rows, counts[first:stop], (block[0], block[1])) for block in blocks)
        first = stop


def _medians_of(features: da.Array, job: _Job, scheduler: Callable[..., Any] = dask.get) -> np.ndarray:
    sizes = np.array(features.chunks[0])
    starts = np.cumsum(sizes) - sizes
    chunk_of = starts.searchsorted(job.rows, "right") - 1
    wanted, places = np.unique(chunk_of), np.argsort(chunk_of, kind="stable")
    places_by_chunk = np.split(places, chunk_of[places].searchsorted(wanted[1:]))
    shape = features.chunks[1][job.block[0]], features.chunks[2][job.block[1]]
    values = np.empty((len(job.rows), shape[0] * shape[1]), np.result_type(features.dtype, np.float32))
    step = max(1, BYTES_PER_READ // (_row_bytes(features) * int(sizes.max())))
    keys = [(features.name, int(chunk), *job.block) for chunk in wanted]
    graph = dict(features.__dask_optimize__(features.__dask_graph__(), keys))
    for first in range(0, len(keys), step):
        for place, chunk in enumerate(scheduler(graph, keys[first : first + step]), first):
            own = places_by_chunk[place]
            values[own] = np.reshape(chunk, (len(chunk), -1))[job.rows[own] - starts[wanted[place]]]
    groups = np.split(values, np.cumsum(job.counts)[:-1])
    return np.array([_median(group, values.dtype) for group in groups]).reshape(-1, *shape)


def _median(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Down each column. Sorting is vectorised, and several times faster than `nanmedian`."""
    middle = values[0].astype(dtype)
    if len(values) > 1:
        ordered = np.array(values.T, dtype, order="C")
        ordered.sort()  # NaN goes last
        counts = np.full(len(ordered), len(values))
        gappy = np.flatnonzero(np.isnan(ordered[:, -1]))
        counts[gappy] -= np.isnan(ordered[gappy]).sum(1)
        columns = np.arange(len(ordered))
        with np.errstate(invalid="ignore"):
            middle = ordered[columns, (counts - 1) // 2] / 2 + ordered[columns, counts // 2] / 2
    middle[np.isinf(middle)] = np.nan
    return middle


def _row_bytes(features: da.Array) -> int:
    return int(features.chunksize[1] * features.chunksize[2]) * max(features.dtype.itemsize, 4)
