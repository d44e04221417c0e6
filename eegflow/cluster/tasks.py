"""Feeds tasks to a cluster a few at a time, so that neither the scheduler nor the client holds a whole corpus."""

import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from queue import Empty
from typing import Any, TypeVar

import cloudpickle
from distributed import Client, Future, as_completed
from distributed.client import FutureCancelledError

from eegflow.cluster.connect import cluster_faults, thread_count, wait_for_workers
from eegflow.cluster.send import share, submit
from eegflow.core.progress import progress

Tag = TypeVar("Tag")
Item = TypeVar("Item")

TASKS_PER_THREAD = 3
TASKS_BETWEEN_HEAD_COUNTS = 16  # asking the scheduler is a round trip
SECONDS_BETWEEN_HEAD_COUNTS = 2.0
ITEMS_PER_TASK = 64
MOST_TASKS = 400  # to share files out among more would cost the scheduler more time than it saves the workers
BYTES_PER_TASK = 32 * 2**20
THREADS_PER_TASK_SIZE = 4


def finished(client: Client, submissions: Iterable[tuple[Tag, Future]]) -> Iterator[tuple[Tag, Any]]:
    """Yield each tag with its task's result as it ends. `submissions` is a generator, and is drawn on as room frees."""
    waiting = iter(submissions)
    running: dict[Future, Tag] = {}
    arrivals = as_completed(loop=client.loop, with_results=True)
    threads = since_count = 0
    with cluster_faults(), _cancelling(client, running):
        while True:
            if since_count <= 0:  # workers join and leave
                threads = thread_count(client)
                since_count = max(threads, TASKS_BETWEEN_HEAD_COUNTS)
            for tag, future in islice(waiting, max(0, threads * TASKS_PER_THREAD - len(running))):
                running[future] = tag
                arrivals.add(future)
            if not running:
                return
            try:
                future, result = arrivals.queue.get(timeout=SECONDS_BETWEEN_HEAD_COUNTS)
            except Empty:
                wait_for_workers(client)
                since_count = 0
                continue
            if future.status == "error":
                raise result[1].with_traceback(result[2])
            if isinstance(result, FutureCancelledError):
                raise result
            since_count -= 1
            yield running.pop(future), result


@contextmanager
def _cancelling(client: Client, running: Iterable[Future]) -> Iterator[None]:
    try:
        yield
    finally:
        if running and client.status == "running":
            with suppress(OSError):
                client.cancel(list(running))


def map_jobs(
    client: Client | None, function: Callable[..., Any], jobs: Sequence[Any], shared: Any, title: str | None = None
) -> list[Any]:
    """`function(shared, job)` for each job, in order. Without a client, they run in this process."""
    outcomes: Iterator[tuple[int, Any]] = enumerate(function(shared, job) for job in jobs)
    if client:
        sent = share(client, shared)
        outcomes = finished(client, enumerate(submit(client, function, sent, job) for job in jobs))
    results = [None] * len(jobs)
    with progress(title, len(jobs)) as advance:
        for place, result in outcomes:
            results[place] = result
            advance(1)
    return results


def map_files(
    client: Client, function: Callable[..., Any], items: Sequence[Item], sizes: Sequence[int], *shared: Any
) -> Iterator[tuple[Item, Any]]:
    """Yield each item with `function(item, *shared)`, in any order. Small files share a task."""

    def submissions() -> Iterator[tuple[Sequence[Item], Future]]:
        for places in task_groups(sizes, thread_count(client)):
            yield items[places], submit(client, _each, function, items[places], shared)

    for group, results in finished(client, submissions()):
        yield from zip(group, pickle.loads(results), strict=True)


def task_groups(sizes: Sequence[int], threads: int) -> Iterator[slice]:
    """The files of each task. Tasks grow with the cluster, so that the scheduler sees no more of them a second."""
    n_tasks = min(TASKS_PER_THREAD * threads, MOST_TASKS)
    most_items = min(ITEMS_PER_TASK, max(1, len(sizes) // n_tasks))
    most_bytes = BYTES_PER_TASK * max(1, threads // THREADS_PER_TASK_SIZE)
    first = 0
    for stop in range(1, len(sizes) + 1):
        if stop == len(sizes) or stop - first == most_items or sum(sizes[first:stop]) >= most_bytes:
            yield slice(first, stop)
            first = stop


def _each(function: Callable[..., Any], items: Sequence[Any], shared: Sequence[Any]) -> bytes:
    """Dask would pickle each result by itself, and with it each copy of what they share."""
    return cloudpickle.dumps([function(item, *shared) for item in items])
