"""What limits a large cluster, and a projection of its times from rates measured on this machine.

Workers' work divides among the cores. The coordinator's does not: one process lists and labels the files, schedules
the tasks and commits. Every figure is CPU time, so a busy machine disturbs it little. The EEG is simulated.

    python -m benchmarks.scaling [--recordings 70000] [--no-s3]
"""

import argparse
import logging
import math
import os
import pickle
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from distributed import Client
from upath import UPath

import eegflow
from eegflow.corpora.simulate import write_corpus
from eegflow.features import get_bank
from eegflow.options.cluster import ClusterOptions
from eegflow.options.extract import ExtractOptions
from eegflow.steps import fill, intake
from eegflow.steps.cluster import connect, submit
from eegflow.steps.convert import probe_file, store_file
from eegflow.steps.cube_plan import plan_cube
from eegflow.steps.rows import Order, fill_chunks
from eegflow.steps.tasks import finished, task_groups
from eegflow.store.catalog import Recording, read_catalog
from eegflow.store.cube import Cube
from eegflow.store.generation import CHUNK_ROWS, CubeSpec, Entry
from eegflow.store.workspace import Workspace
from tests.s3_server import BUCKET, s3_server

CORPORA = {"CHB-MIT": (686, 983), "TUSZ": (7_361, 1_474), "TUH": (70_000, 27_000)}  # recordings, hours
CORES = 2, 8, 32, 200, 1000
WINDOWS_AN_HOUR = 360
WINDOWS_A_RECORDING = 139  # TUH's mean
SMALL_BATCH, LARGE_BATCH = 16, 256  # chunks


@dataclass
class Rates:
    """CPU seconds, and bytes."""

    ingest_hour: float  # a worker's
    window: float
    file_bytes_hour: float
    signal_bytes_hour: float
    window_bytes: float
    task: float = 0  # the coordinator's, from here on
    file: float = 0
    recording: float = 0
    catalog: float = 0  # one commit, a recording in it
    batch: float = 0  # one commit, a recording in the cube
    chunk: float = 0  # one commit, a chunk in the batch


def cpu(work: Callable[[], Any]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def worker_rates(folder: Path) -> tuple[Rates, Recording, CubeSpec, bytes]:
    """One recording of one chunk's windows, through the functions that workers run."""
    hours = CHUNK_ROWS / WINDOWS_AN_HOUR
    (path,) = write_corpus(folder / "long", subjects=1, recordings=1, duration=CHUNK_ROWS * 10).rglob("*.edf")
    eegflow.ingest(folder / "long", folder / "work")
    space = Workspace.open(folder / "work")
    signal_bytes = space.signals.size()

    def ingest_once() -> float:
        return cpu(lambda: store_file(probe_file((UPath(path), path.name)), space.url))

    ingest = min(ingest_once(), ingest_once())
    plan = plan_cube(read_catalog(space), ExtractOptions())
    generation = plan.cube.start_draft(plan.spec)
    packed = fill._job(space, generation, get_bank("zhang2018"), None).pack()
    ((_, pieces),) = fill._lay_out(plan.new, 0, CHUNK_ROWS)[1]
    fill_chunks(packed, Order({0: [replace(pieces[0], stop=8)]}))  # loads the kernels
    before = generation.folder.size()
    window = cpu(lambda: fill_chunks(packed, Order({1: pieces}))) / CHUNK_ROWS
    sizes = path.stat().st_size / hours, signal_bytes / hours, (generation.folder.size() - before) / CHUNK_ROWS
    return Rates(ingest / hours, window, *sizes), plan.new[0].recording, plan.spec, packed


def task_cost(client: Client, packed: bytes, n_tasks: int = 400) -> float:
    """Client and scheduler together, for tasks that carry a real job and return at once."""
    return cpu(lambda: list(finished(client, ((n, submit(client, len, packed)) for n in range(n_tasks))))) / n_tasks


def file_cost(folder: Path, task: float, subjects: int = 16, recordings: int = 16) -> float:
    """Listing, labelling and cataloguing, in a real ingest of short files."""
    source, n_files = write_corpus(folder / "many", subjects, recordings, duration=5), subjects * recordings
    n_tasks = 2 * len(list(task_groups([0] * n_files, 2)))
    intake.SECONDS_BETWEEN_COMMITS = math.inf  # they are counted by themselves
    return (cpu(lambda: eegflow.ingest(source, folder / "many-work")) - n_tasks * task) / n_files


def catalog_costs(folder: Path, model: Recording, n_recordings: int) -> tuple[float, float]:
    """A recording's share of one commit of the catalog, and of reading it, planning the cube and laying out tasks."""
    catalog = read_catalog(Workspace.open_or_create(folder / "catalog"))
    header = replace(model.header, segments=(replace(model.header.segments[0], duration=WINDOWS_A_RECORDING * 10.0),))
    for n in range(n_recordings):
        catalog.recordings[f"{model.id}{n}"] = replace(
            model, id=f"{model.id}{n}", fingerprint=f"{n:032x}", header=header
        )
    commit = cpu(catalog.commit)

    def plan() -> None:
        wanted = plan_cube(read_catalog(catalog.workspace), ExtractOptions()).new
        for chunk in fill._lay_out(wanted, 0, CHUNK_ROWS)[1]:
            pickle.loads(pickle.dumps(chunk))  # the scheduler unpacks a task, and packs it again for the worker
            pickle.dumps(chunk)

    return commit / n_recordings, cpu(plan) / n_recordings


def commit_costs(location: str, spec: CubeSpec, name: str, n_recordings: int) -> tuple[float, float]:
    """A commit's cost in a cube of `n_recordings`: the part that every batch pays, and the part a chunk."""
    cube, runs = Cube.at(Workspace.open_or_create(location), "default"), ((0.0, WINDOWS_A_RECORDING),)
    held = tuple(Entry(f"{name}{n}", f"{n:032x}", 0, runs) for n in range(n_recordings))
    generation = replace(cube.start_draft(spec), entries=held)

    def commit(n_chunks: int) -> None:
        nonlocal generation
        first = cube.reserve(generation, n_chunks)
        rows = range(first * CHUNK_ROWS, (first + n_chunks) * CHUNK_ROWS - WINDOWS_A_RECORDING, WINDOWS_A_RECORDING)
        generation = generation.commit([Entry(f"{name}+{row}", f"{row:032x}", row, runs) for row in rows], first)

    small, large = (min(cpu(lambda n=n: commit(n)) for _ in range(2)) for n in (SMALL_BATCH, LARGE_BATCH))
    chunk = (large - small) / (LARGE_BATCH - SMALL_BATCH)
    return small - SMALL_BATCH * chunk, chunk


def ingest_load(rates: Rates, recordings: int, hours: float, cores: int) -> tuple[float, dict[str, float]]:
    """CPU seconds of all the workers, and of the coordinator by cause."""
    size = hours * rates.file_bytes_hour / recordings
    wave = min(recordings, cores * max(4, min(intake.WAVE_FILES_PER_THREAD, int(intake.WAVE_BYTES_PER_THREAD / size))))
    n_tasks = 2 * len(list(task_groups([int(size)] * wave, cores))) * recordings / wave
    # Commits on the way take a fixed small share of the time, however many cores there are. The last one is extra.
    coordinator = {"scheduling": n_tasks * rates.task, "listing and labelling files": recordings * rates.file}
    return hours * rates.ingest_hour, coordinator | {"commits": recordings * rates.catalog}


def extract_load(rates: Rates, recordings: int, hours: float, cores: int) -> tuple[float, dict[str, float]]:
    n_chunks = math.ceil(hours * WINDOWS_AN_HOUR / CHUNK_ROWS)
    n_batches = math.ceil(n_chunks / (cores * fill.CHUNKS_PER_BATCH_AND_THREAD))
    return hours * WINDOWS_AN_HOUR * rates.window, {
        "scheduling": n_chunks / fill.chunks_per_task(cores, n_chunks) * rates.task,
        "planning": recordings * rates.recording,
        "commits": n_batches * rates.batch * recordings / 2
        + n_chunks * rates.chunk,  # the cube is half full on average
    }


def seconds(workers: float, coordinator: dict[str, float], cores: int) -> float:
    """As if nothing overlapped, which errs on the slow side."""
    return workers / cores + sum(coordinator.values())


def ceiling(rates: Rates, *loads: Callable[..., tuple[float, dict[str, float]]]) -> str:
    """The cores at which the coordinator has as much to do on TUH as each of them, and what it mostly does then."""
    cores = 2
    while True:
        parts = [load(rates, *CORPORA["TUH"], cores) for load in loads]
        causes = {cause: sum(part.get(cause, 0) for _, part in parts) for _, own in parts for cause in own}
        if sum(causes.values()) >= sum(workers for workers, _ in parts) / cores:
            shares = sorted(((cost / sum(causes.values()), cause) for cause, cost in causes.items()), reverse=True)
            return f"{cores} cores ({', '.join(f'{cause} {share:.0%}' for share, cause in shares)})"
        cores = math.ceil(cores * 1.03)


def duration(seconds: float) -> str:
    return (
        f"{seconds:.0f} s"
        if seconds < 90
        else f"{seconds / 60:.0f} min"
        if seconds < 5400
        else f"{seconds / 3600:.1f} h"
    )


def sizing_table(rates: Rates) -> str:
    lines = [["Corpus", "Hours", "Signals", "Cube", *(f"{cores} cores" for cores in CORES)]]
    lines.append(["---"] * len(lines[0]))
    for name, (recordings, hours) in CORPORA.items():
        sizes = hours * rates.signal_bytes_hour, hours * WINDOWS_AN_HOUR * rates.window_bytes
        times = [
            " + ".join(duration(seconds(*load(rates, recordings, hours, n), n)) for load in (ingest_load, extract_load))
            for n in CORES
        ]
        lines.append([name, f"{hours:,}", *(f"{size / 1e9:.0f} GB" for size in sizes), *times])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "--recordings", type=int, default=70_000, help="in the catalog and cube whose commits are timed"
    )
    parser.add_argument("--no-s3", action="store_true")
    arguments = parser.parse_args()
    logging.getLogger("eegflow").setLevel(logging.ERROR)
    n = arguments.recordings
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        with connect(ClusterOptions(workers=2)) as client:
            rates, model, spec, packed = worker_rates(folder)
            rates.task = task_cost(client, packed)
            rates.file = file_cost(folder, rates.task)
        rates.catalog, rates.recording = catalog_costs(folder, model, n)
        commits = {"disk": commit_costs(str(folder / "commits"), spec, model.id, n)}
        if not arguments.no_s3:
            (folder / "s3").mkdir()
            with s3_server(folder / "s3") as variables:
                os.environ.update(variables)
                commits["S3"] = commit_costs(f"s3://{BUCKET}/commits", spec, model.id, n)

    print(
        f"A worker: ingest {rates.ingest_hour:.2f} s an hour of EEG ({rates.file_bytes_hour / rates.ingest_hour / 1e6:.0f} MB/s); extract {rates.window * 1e3:.1f} ms a window"
    )
    print(
        f"The coordinator: {rates.task * 1e3:.1f} ms a task; {rates.file * 1e3:.2f} ms a file ingested; {rates.recording * 1e3:.2f} ms a recording planned"
    )
    print(f"A commit of the catalog, at {n:,} recordings: {rates.catalog * n:.2f} s")
    stores = {store: replace(rates, batch=batch / n, chunk=chunk) for store, (batch, chunk) in commits.items()}
    for store, (batch, chunk) in commits.items():
        print(
            f"A commit of the cube on {store}, at {n:,} recordings: {batch * 1e3:.0f} ms + {chunk * 1e3:.1f} ms a chunk"
        )
    print("\nProjection for TUH. The coordinator is as busy as a worker from")
    print(f"  ingest: {ceiling(rates, ingest_load)}")
    for store, measured in stores.items():
        print(f"  extract on {store}: {ceiling(measured, extract_load)}")
        print(f"  both on {store}: {ceiling(measured, ingest_load, extract_load)}")
    print(f"\nProjection of ingest + extract, on disk that keeps up\n\n{sizing_table(stores['disk'])}")


if __name__ == "__main__":
    main()
