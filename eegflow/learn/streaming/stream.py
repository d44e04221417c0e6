"""Passes over a Dask array that is too large to hold: workers read its blocks, keep what fits, and return sums."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import dask
import dask.array as da
import numpy as np
from dask.core import flatten, get_dependencies, istask
from dask.system import CPU_COUNT
from dask.task_spec import Alias, DataNode
from distributed import Client, KilledWorker, futures_of
from distributed.client import FutureCancelledError

from eegflow.cluster.connect import current_client
from eegflow.cluster.send import share, submit
from eegflow.core.allocator import keep_freed_memory
from eegflow.core.errors import EegflowError
from eegflow.learn.streaming.block_cache import BlockCache

BLOCK_BYTES = 8 << 20  # small chunks are joined up to this size, which stays in a core's share of the cache
HELD_LANE_BYTES = 128 << 20
MOST_REREADS = 3


class Reduction(Protocol):
    """One sum over the rows of a stream."""

    columns: np.ndarray  # sorted

    def for_spans(self, spans: Sequence[tuple[int, int]]) -> "Reduction":
        """A copy that carries only what these ranges of rows need."""

    def wants(self, start: int) -> bool:
        """Whether the block that starts at this row matters."""

    def add(self, total: Any, start: int, values: np.ndarray, positions: np.ndarray) -> Any:
        """Add one block to `total`, which is None at first. The job's columns are `values[:, positions]`."""


@dataclass
class Block:
    """Adjacent rows, as a graph that needs no scheduler: one task of the cluster reads hundreds of chunks."""

    start: int
    shape: tuple[int, ...]
    dtype: np.dtype
    places: dict[Any, tuple[slice, ...]]  # where each chunk goes
    graph: dict[Any, Any]

    @property
    def span(self) -> tuple[int, int]:
        return self.start, self.start + self.shape[0]

    def read(self) -> np.ndarray:
        values = np.empty(self.shape, self.dtype)
        for place, chunk in zip(self.places.values(), dask.get(self.graph, list(self.places)), strict=True):
            values[place] = chunk
        return values.reshape(len(values), -1)


class Shard:
    """The blocks that one thread reads in every pass. It lives on a worker, and what it keeps goes when it does."""

    def __init__(self, blocks: list[Block], cache: bool) -> None:
        self.blocks = blocks
        self.cache = cache

    def __reduce__(self) -> tuple[Any, ...]:
        return Shard, (self.blocks, self.cache)

    def __sizeof__(self) -> int:
        """Dask spills by this figure, so it counts only chunks that cannot be read again."""
        nodes = {key: node for block in self.blocks for key, node in block.graph.items()}.values()
        values = (node.value if isinstance(node, DataNode) else node for node in nodes)
        return sum(value.nbytes for value in values if isinstance(value, np.ndarray))

    def run(self, jobs: Sequence[Reduction]) -> list[Any]:
        keep_freed_memory()
        totals: list[Any] = [None] * len(jobs)
        needed = np.unique(np.concatenate([job.columns for job in jobs]))
        for block in self.blocks:
            if wanting := [index for index, job in enumerate(jobs) if job.wants(block.start)]:
                columns, values = self._load(block, needed)
                for index in wanting:
                    positions = np.searchsorted(columns, jobs[index].columns)
                    totals[index] = jobs[index].add(totals[index], block.start, values, positions)
        return totals

    def _load(self, block: Block, needed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        kept = self._kept.get(block.start, needed) if self.cache else None
        columns, values = kept or (np.arange(math.prod(block.shape[1:])), block.read())
        if self.cache and len(needed) < 0.75 * len(columns):  # as features are eliminated, more rows fit
            columns, values, kept = needed, values.take(np.searchsorted(columns, needed), axis=1), None
        if self.cache and kept is None:
            self._kept.put(block.start, columns, values)
        return columns, values

    @cached_property
    def _kept(self) -> BlockCache:
        return BlockCache()  # made on the worker, whose limits it asks for


class Stream:
    """A Dask array as a matrix: its first axis is the rows, and the others are flattened into columns."""

    def __init__(self, array: da.Array, client: Client | None = None, cache: bool = True) -> None:
        self.client = client or current_client()
        self.shape = array.shape[0], math.prod(array.shape[1:])
        self.passes = 0
        blocks = _blocks(array)
        if _give_own_graphs(array, blocks):
            self._shards = self._reading_shards(blocks, cache)
        else:
            self._shards = self._holding_shards(array)

    def run(self, jobs: Sequence[Reduction]) -> list[Any]:
        """One pass that serves all the jobs."""
        self.passes += 1
        work = [(shard, [job.for_spans(spans) for job in jobs]) for shard, spans, _ in self._shards]
        if self.client is None:
            with ThreadPoolExecutor(CPU_COUNT) as pool:
                totals = None
                for part in pool.map(lambda item: Shard.run(*item), work):
                    totals = part if totals is None else _merge(totals, part)
            assert totals is not None
            return totals
        with _on_cluster():
            parts = [
                submit(self.client, Shard.run, *item, worker=home)
                for item, (_, _, home) in zip(work, self._shards, strict=True)
            ]
            while len(parts) > 1:
                parts = [submit(self.client, _merge, *parts[i : i + 2]) for i in range(0, len(parts), 2)]
            return parts[0].result()

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Run one heavy function on a worker, if there are any."""
        if self.client is None:
            return function(*arguments)
        return submit(self.client, function, *(share(self.client, item) for item in arguments)).result()

    def _reading_shards(self, blocks: list[Block], cache: bool) -> list[tuple[Any, list[tuple[int, int]], Any]]:
        homes: list[str | None] = [None] * CPU_COUNT
        if self.client is not None:
            self.client.wait_for_workers(1)
            homes = [address for address, threads in self.client.nthreads().items() for _ in range(threads)]
        shards = []
        for index, home in enumerate(homes[: len(blocks)]):
            mine = blocks[index :: len(homes)]
            shard = Shard(mine, cache) if self.client is None else share(self.client, Shard(mine, cache), home)
            shards.append((shard, [block.span for block in mine], home))
        return shards

    def _holding_shards(self, array: da.Array) -> list[tuple[Any, list[tuple[int, int]], Any]]:
        """Where blocks depend on each other or are on the cluster already, Dask computes them once and holds them."""
        array = array.rechunk(
            {0: max(1, HELD_LANE_BYTES // (8 * self.shape[1])), **dict.fromkeys(range(1, array.ndim), -1)}
        )
        starts = np.cumsum((0, *array.chunks[0])).tolist()
        shards = [
            dask.delayed(_holding_shard)(chunk, start)
            for chunk, start in zip(array.to_delayed().flat, starts, strict=False)
        ]
        held = dask.compute(*shards) if self.client is None else self.client.compute(shards)
        return [(shard, [(starts[i], starts[i + 1])], None) for i, shard in enumerate(held)]


@contextmanager
def _on_cluster() -> Iterator[None]:
    try:  # a pass carries a few bytes for each row and fold, which Dask would take for a mistake
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1GB"}):
            yield
    except KilledWorker:
        raise EegflowError("a pass over the data killed its workers, which mostly means too little memory") from None
    except FutureCancelledError as error:
        raise EegflowError(f"the cluster lost a pass over the data ({error.reason})") from None


def _merge(first: list[Any], second: list[Any] | None = None) -> list[Any]:
    if second is None:
        return first
    return [b if a is None else a if b is None else a + b for a, b in zip(first, second, strict=True)]


def _holding_shard(values: np.ndarray, start: int) -> Shard:
    return Shard(
        [
            Block(
                start,
                values.shape,
                _float_type(values.dtype),
                {"held": (slice(None),)},
                {"held": DataNode("held", values)},
            )
        ],
        False,
    )


def _float_type(dtype: np.dtype) -> np.dtype:
    return np.dtype(np.float32 if dtype == np.float32 else np.float64)


def _blocks(array: da.Array) -> list[Block]:
    edges = [np.cumsum((0, *sizes)).tolist() for sizes in array.chunks]
    dtype = _float_type(array.dtype)
    most_rows = BLOCK_BYTES // (dtype.itemsize * math.prod(array.shape[1:]))
    most_rows = min(most_rows, array.shape[0] // (4 * CPU_COUNT))
    blocks = []
    for group in _groups(array.chunks[0], most_rows):
        start, places = edges[0][group.start], {}
        for row in group:
            for rest in np.ndindex(array.numblocks[1:]):
                others = (slice(edge[i], edge[i + 1]) for edge, i in zip(edges[1:], rest, strict=True))
                places[array.name, row, *rest] = (slice(edges[0][row] - start, edges[0][row + 1] - start), *others)
        if n_rows := edges[0][group.stop] - start:
            blocks.append(Block(start, (n_rows, *array.shape[1:]), dtype, places, {}))
    return blocks


def _groups(sizes: Sequence[int], most: int) -> Iterator[range]:
    first = filled = 0
    for index, size in enumerate(sizes):
        if filled and filled + size > most:
            yield range(first, index)
            first, filled = index, 0
        filled += size
    yield range(first, len(sizes))


def _give_own_graphs(array: da.Array, blocks: list[Block]) -> bool:
    """Fill in each block's graph. False if that would repeat much work, or the chunks are on the cluster."""
    if futures_of(array):
        return False
    keys = list(flatten(array.__dask_keys__()))
    graph = dict(array.__dask_optimize__(array.__dask_graph__(), keys))
    uses: Counter[Any] = Counter()
    for block in blocks:
        pending = list(block.places)
        while pending:
            key = pending.pop()
            if key not in block.graph:
                node = block.graph[key] = graph[key]
                pending.extend(get_dependencies(graph, key))
                uses[key] += istask(node) and not isinstance(node, Alias)
                if uses[key] > MOST_REREADS:
                    return False
    return True
