"""What an extraction would cost, from a timed sample of its own windows."""

import time
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import psutil
from dask.system import CPU_COUNT

from eegflow.core.allocator import keep_freed_memory
from eegflow.core.sizes import readable_bytes
from eegflow.options.extract import ExtractOptions
from eegflow.signals.cutter import WindowCutter
from eegflow.steps.cluster import connect, thread_count
from eegflow.steps.compute import window_features
from eegflow.steps.cube_plan import CubePlan, plan_cube
from eegflow.steps.fill import Wanted
from eegflow.store.catalog import read_catalog
from eegflow.store.generation import CHUNK_ROWS
from eegflow.store.signals import StoredSignal
from eegflow.store.workspace import Location, Workspace

SAMPLED_RECORDINGS = 4
SAMPLED_WINDOWS = 32
COPIES_OF_A_CHUNK = 4  # its parts, their join, and the encoder's buffers


@dataclass(frozen=True)
class Estimate:
    cube: str
    n_recordings: int
    n_windows: int  # still to compute
    n_features: int
    workers: int
    seconds: float
    memory_bytes: int  # of a worker
    disk_bytes: int  # before compression
    missing_pairs: dict[str, int]
    notes: list[str]

    def to_json(self) -> dict[str, Any]:
        return vars(self)

    def summary(self) -> str:
        lines = [
            f"Cube {self.cube}: {self.n_windows} windows to compute in {self.n_recordings} recordings, "
            f"{self.n_features} values each",
            f"Time: about {timedelta(seconds=round(self.seconds))} on {self.workers} cores like this one, once started",
            f"Memory: about {readable_bytes(self.memory_bytes)} a worker",
            f"Disk: at most {readable_bytes(self.disk_bytes)}",
        ]
        if self.missing_pairs:
            lines.append(f"NaN in some recordings: {', '.join(self.missing_pairs)}")
        return "\n".join(lines + self.notes)


def estimate(workspace: Location, **options: Any) -> Estimate:
    settings = ExtractOptions.parse(options)
    space = Workspace.open(workspace)
    plan = plan_cube(read_catalog(space), settings)
    work = plan.new + (plan.held if plan.bank_changed else [])  # at most: unchanged columns are only copied
    n_windows, n_channels = sum(item.n_rows for item in work), len(plan.settings.channels)
    cluster = settings.chosen_cluster()
    workers = CPU_COUNT if cluster.kind == "local" and cluster.workers is None else cluster.workers or 1
    if cluster.kind == "scheduler":
        with connect(settings) as client:
            workers = thread_count(client)
    before = psutil.Process().memory_info().rss
    seconds = n_windows * _seconds_per_window(space, plan, work) / workers if work else 0.0
    row_bytes = 4 * n_channels * (len(plan.bank.columns) + 2) + 12  # with the quality shares and the index
    return Estimate(
        cube=plan.cube.name,
        n_recordings=len(work),
        n_windows=n_windows,
        n_features=n_channels * len(plan.bank.columns),
        workers=workers,
        seconds=seconds,
        memory_bytes=max(before, psutil.Process().memory_info().rss) + COPIES_OF_A_CHUNK * CHUNK_ROWS * row_bytes,
        disk_bytes=n_windows * row_bytes,
        missing_pairs=plan.missing_pairs(),
        notes=plan.notes,
    )


def _seconds_per_window(workspace: Workspace, plan: CubePlan, work: list[Wanted]) -> float:
    keep_freed_memory()
    plan.bank.prepare()
    timings = []
    for item in [work[0], *work[:: -(-len(work) // SAMPLED_RECORDINGS)]]:
        recording, count = item.recording, min(item.n_rows, SAMPLED_WINDOWS)
        started = time.process_time()
        signal = StoredSignal(workspace, recording.signal, recording.header)
        window_features(WindowCutter(recording.header, signal.read, plan.settings), plan.bank, 0, count)
        timings.append((time.process_time() - started, count))
    seconds, counts = zip(*timings[1:], strict=True)  # the first only warms up
    return sum(seconds) / sum(counts)
