"""What an extraction would cost, from samples of its own work that are done as the job would do them."""

import json
import time
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import timedelta
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import psutil

from eegflow.cluster.connect import connect, thread_count
from eegflow.cluster.tasks import map_jobs
from eegflow.core.paths import PathLike
from eegflow.core.text import count, readable_bytes
from eegflow.options.extract import ExtractOptions
from eegflow.steps.extract.append import PendingRecording, extract_job
from eegflow.steps.extract.compiling import prepare
from eegflow.steps.extract.notes import some
from eegflow.steps.extract.plan import CubePlan, plan_cube
from eegflow.steps.extract.worker import ExtractJob, WindowRange, joined, make_rows
from eegflow.store.arrays import encoded_size
from eegflow.store.catalog import read_catalog
from eegflow.store.generation import Generation
from eegflow.store.workspace import Workspace

SAMPLES = 8  # stretches of windows from all over the job, and at least one for each worker
SECONDS_IN_A_SAMPLE = 1.0
WINDOWS_TO_WARM_UP = 4
COPIES_OF_A_CHUNK = 4  # its parts, their join, and the encoder's buffers
ROOT_BYTES_A_RECORDING = 100  # besides its id


@dataclass(frozen=True)
class Estimate:
    cube: str
    n_recordings: int
    n_windows: int  # still to compute or to copy
    n_features: int
    workers: int
    seconds: float
    memory_bytes: int  # of a worker
    disk_bytes: int
    missing_pairs: dict[str, int]
    notes: list[str]

    def to_json(self) -> dict[str, Any]:
        return vars(self)

    def summary(self) -> str:
        lines = [
            f"Cube {self.cube}: {self.n_windows} windows to compute in {self.n_recordings} recordings, "
            f"{self.n_features} values each",
            f"Time: about {timedelta(seconds=round(self.seconds))} on {count(self.workers, 'worker')}",
            f"Memory: about {readable_bytes(self.memory_bytes)} a worker",
            f"Disk: about {readable_bytes(self.disk_bytes)}",
        ]
        if self.missing_pairs:
            lines.append(f"NaN in some recordings: {some(list(self.missing_pairs))}")
        return "\n".join(lines + self.notes)


class _Cost(NamedTuple):
    windows: int
    seconds: float
    stored_bytes: int
    memory_bytes: int


def estimate(workspace: PathLike, **options: Any) -> Estimate:
    started = time.perf_counter()
    settings = ExtractOptions.parse(options)
    space = Workspace.open(workspace)
    plan = plan_cube(read_catalog(space), settings)
    work = (plan.carried_over() if plan.rebuilds else []) + plan.new
    n_windows, n_values = sum(item.n_rows for item in work), len(plan.spec.channels) * len(plan.bank)
    cluster = settings.chosen_cluster()
    workers, seconds, memory, disk = cluster.workers or 1, 0.0, psutil.Process().memory_info().rss, 0
    if work:
        target = Generation.planned(plan.cube.folder, plan.spec, plan.spec.chunk_rows)
        job = extract_job(space, target, plan.bank, plan.current if plan.rebuilds else None)
        compiling = time.perf_counter()
        prepare(plan.bank)
        started += time.perf_counter() - compiling  # the job will find the kernels compiled
        with ExitStack() as stack:
            client = None
            if cluster.kind in ("local", "scheduler"):  # a queue's workers are not asked for: they are like this one
                client = stack.enter_context(connect(settings, [space.url], brief=plan.is_brief))
                workers = thread_count(client)
            at_once = workers if client else 1
            warm = map_jobs(client, _warm_up, _samples(work, at_once, WINDOWS_TO_WARM_UP), job)
            start_up = time.perf_counter() - started
            # In so few windows, opening the recording is most of the time, so a trial sizes the samples.
            trials = map_jobs(client, _cost, _samples(work, at_once, _fitting(min(warm), target)), job)
            size = _fitting(min(trial.seconds / trial.windows for trial in trials), target)
            costs = map_jobs(client, _cost, _samples(work, max(SAMPLES, at_once), size), job)
        share = n_windows / sum(cost.windows for cost in costs)
        seconds = start_up + share * sum(cost.seconds for cost in costs) / workers
        rows = min(n_windows, target.chunk_rows)
        memory = max(cost.memory_bytes for cost in costs) + COPIES_OF_A_CHUNK * rows * 4 * n_values
        disk = round(share * sum(cost.stored_bytes for cost in costs)) + _root_bytes(plan, target, work)
    return Estimate(
        plan.cube.name, len(work), n_windows, n_values, workers, seconds, memory, disk, plan.missing_pairs(), plan.notes
    )


def _fitting(seconds_a_window: float, target: Generation) -> int:
    """The windows of one sample."""
    return min(max(WINDOWS_TO_WARM_UP, round(SECONDS_IN_A_SAMPLE / seconds_a_window)), target.chunk_rows)


def _samples(work: list[PendingRecording], number: int, size: int) -> list[list[WindowRange]]:
    """Evenly spread stretches of the job's rows. They run across recordings as its chunks do, and never overlap."""
    ends = np.cumsum([item.n_rows for item in work])
    edges = np.unique(np.linspace(0, ends[-1], min(number, -(-ends[-1] // size)) + 1).astype(int)).tolist()
    samples = []
    for low, high in pairwise(edges):
        row = low + max(high - low - size, 0) // 2
        stop, pieces = min(row + size, high), []
        while row < stop:
            item, end = work[place := int(ends.searchsorted(row, "right"))], int(ends[place])
            first, recording = row - (end - item.n_rows), item.recording
            old_row = None if item.old_row is None else item.old_row + first
            last = first + min(stop, end) - row
            pieces.append(WindowRange(recording.id, recording.signal, recording.header, first, last, old_row))
            row += last - first
        samples.append(pieces)
    return samples


def _warm_up(job: ExtractJob, pieces: list[WindowRange]) -> float:
    """Load the kernels, and return roughly the seconds of a window."""
    make_rows(job, pieces[0])
    started = time.perf_counter()
    make_rows(job, pieces[0])
    return (time.perf_counter() - started) / (pieces[0].stop - pieces[0].first)


def _cost(job: ExtractJob, pieces: list[WindowRange]) -> _Cost:
    started = time.perf_counter()
    values = joined([make_rows(job, piece) for piece in pieces])
    size = sum(encoded_size(job.target.arrays[name], rows) for name, rows in values.items())
    return _Cost(len(values["onset"]), time.perf_counter() - started, size, psutil.Process().memory_info().rss)


def _root_bytes(plan: CubePlan, target: Generation, work: list[PendingRecording]) -> int:
    """What a generation's metadata grows by. It is stored twice."""
    listed = sum(len(item.recording.id) + ROOT_BYTES_A_RECORDING for item in work)
    is_new = plan.rebuilds or plan.current is None
    return 2 * (listed + is_new * len(json.dumps([vars(plan.spec), target.arrays])))
