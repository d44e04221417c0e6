"""What limits a large cluster, and a projection of its times from rates measured on this machine.

Workers' work divides among the cores. The coordinator's does not: one process lists and labels the files, schedules
the tasks and commits. Every figure is CPU time, so a busy machine disturbs it little. The EEG is simulated.

    python -m benchmarks.scaling [--recordings 70000] [--files 1600] [--no-s3] [--ingest]
"""

import argparse
import logging
import math
import os
import pickle
import shutil
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from distributed import Client
from upath import UPath

import eegflow
from eegflow.cluster.connect import connect
from eegflow.cluster.send import share, submit
from eegflow.cluster.tasks import finished, task_groups
from eegflow.corpora.simulation.write import write_corpus
from eegflow.features import get_bank
from eegflow.options.cluster import ClusterOptions
from eegflow.options.extract import ExtractOptions
from eegflow.steps.extract import append as fill
from eegflow.steps.extract.plan import plan_cube
from eegflow.steps.extract.worker import ChunkTask, fill_chunks
from eegflow.steps.ingest import reconcile
from eegflow.steps.ingest.worker import Order, take_file
from eegflow.store.catalog import Recording, read_catalog
from eegflow.store.cube import Cube
from eegflow.store.generation import CHUNK_ROWS, CubeSpec, RecordingRows
from eegflow.store.workspace import Workspace
from tests.s3_server import BUCKET, s3_server

CORES = 2, 8, 32, 200, 1000
WINDOWS_AN_HOUR = 360
WINDOWS_A_RECORDING = 139  # TUH's mean
LARGE_BATCH = 256  # chunks
IDLE_SECONDS = 5


class Corpus(NamedTuple):
    recordings: int
    annotated: int
    hours: float


# Of the whole TUH corpus, only the recordings of TUSZ come with files of seizures.
CORPORA = {
    "CHB-MIT": Corpus(686, 686, 983),
    "TUSZ": Corpus(7_361, 7_361, 1_474),
    "TUH": Corpus(70_000, 7_361, 27_000),
}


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
    annotated_file: float = 0
    recording: float = 0
    catalog: float = 0  # one commit, a recording in it
    batch: float = 0  # one commit, a recording in the cube
    chunk: float = 0  # one commit, a chunk in the batch


def cpu(work: Callable[[], Any]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def worker_rates(folder: Path, extract: bool) -> tuple[Rates, Recording, CubeSpec, Any]:
    """One recording of one chunk's windows, through the functions that workers run."""
    hours = CHUNK_ROWS / WINDOWS_AN_HOUR
    (path,) = write_corpus(folder / "long", subjects=1, recordings=1, duration=CHUNK_ROWS * 10).rglob("*.edf")
    eegflow.ingest(folder / "long", folder / "work")
    space = Workspace.open(folder / "work")
    signal_bytes = space.signals.size()

    def ingest_once() -> float:
        return cpu(lambda: take_file(Order(str(path), path.name, True), UPath(folder), space.url))

    ingest = min(ingest_once(), ingest_once())
    plan = plan_cube(read_catalog(space), ExtractOptions())
    generation = plan.cube.start_draft(plan.spec)
    job = fill.extract_job(space, generation, get_bank("zhang2018"), None)
    if not extract:
        rates = Rates(ingest / hours, math.nan, path.stat().st_size / hours, signal_bytes / hours, math.nan)
        return rates, plan.new[0].recording, plan.spec, job
    ((_, pieces),) = fill._lay_out(plan.new, 0, CHUNK_ROWS)[1]
    fill_chunks(job, ChunkTask({0: [replace(pieces[0], stop=8)]}))  # loads the kernels
    before = generation.folder.size()
    window = cpu(lambda: fill_chunks(job, ChunkTask({1: pieces}))) / CHUNK_ROWS
    sizes = path.stat().st_size / hours, signal_bytes / hours, (generation.folder.size() - before) / CHUNK_ROWS
    return Rates(ingest / hours, window, *sizes), plan.new[0].recording, plan.spec, job


def coordinator_cpu(work: Callable[[], Any], idle: float) -> float:
    """Less what the open cluster would have cost in that time anyway, which is most of it while workers are slow."""
    started = time.monotonic()
    return cpu(work) - idle * (time.monotonic() - started)


def task_cost(client: Client, job: Any, idle: float, n_tasks: int = 500) -> float:
    """Client and scheduler together, for tasks that carry a real job and return at once."""
    shared = share(client, job)
    submissions = ((n, submit(client, id, shared)) for n in range(n_tasks))
    return coordinator_cpu(lambda: list(finished(client, submissions)), idle) / n_tasks


def many_files(folder: Path, sessions: int) -> Path:
    """Enough short recordings that the fixed cost of an ingest hardly counts. Copies differ in their last sample."""
    for file in list(write_corpus(folder, subjects=4, recordings=4, duration=5).rglob("*_t???.*")):
        content = file.read_bytes()
        for n in range(1, sessions):
            own = content[:-2] + bytes([content[-2] ^ n, content[-1]]) if file.suffix == ".edf" else content
            file.with_stem(f"{file.stem}_{n}").write_bytes(own)
    return folder


def file_costs(folder: Path, sessions: int) -> tuple[float, float]:
    """Listing, labelling and cataloguing, in real ingests of short files: without annotations, and with them.

    All of it runs on this thread. The scheduler's thread is counted by the task, in `task_cost`.
    """
    source = many_files(folder / "many", sessions)
    n_files = len(list(source.rglob("*.edf")))
    bare = shutil.copytree(source, folder / "bare", ignore=shutil.ignore_patterns("*.csv*"))
    reconcile.SECONDS_BETWEEN_COMMITS = math.inf  # they are counted by themselves

    def cost(corpus: Path) -> float:
        started = time.thread_time()
        assert len(eegflow.ingest(corpus, f"{corpus}-work").added) == n_files
        return (time.thread_time() - started) / n_files

    return cost(bare), cost(source)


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
    held = tuple(RecordingRows(f"{name}{n}", f"{n:032x}", 0, runs) for n in range(n_recordings))
    generation = replace(cube.start_draft(spec), entries=held)

    def commit(n_chunks: int) -> None:
        nonlocal generation
        first = cube.reserve(generation, n_chunks)
        rows = range(first * CHUNK_ROWS, (first + n_chunks) * CHUNK_ROWS - WINDOWS_A_RECORDING, WINDOWS_A_RECORDING)
        generation = generation.commit(
            [RecordingRows(f"{name}+{row}", f"{row:032x}", row, runs) for row in rows], first
        )

    small, large = (min(cpu(lambda n=n: commit(n)) for _ in range(3)) for n in (1, LARGE_BATCH))
    return small, (large - small) / (LARGE_BATCH - 1)


@cache
def _n_tasks(size: int, n_files: int, cores: int) -> int:
    return len(list(task_groups([size] * n_files, cores)))


def ingest_load(rates: Rates, corpus: Corpus, cores: int) -> tuple[float, dict[str, float]]:
    """CPU seconds of all the workers, and of the coordinator by cause."""
    recordings, annotated, hours = corpus
    size = hours * rates.file_bytes_hour / recordings
    n_tasks = _n_tasks(int(size), recordings, cores)
    # Commits on the way take a fixed small share of the time, however many cores there are. The last one is extra.
    files = annotated * rates.annotated_file + (recordings - annotated) * rates.file
    coordinator = {"scheduling": n_tasks * rates.task, "listing and labelling files": files}
    return hours * rates.ingest_hour, coordinator | {"commits": recordings * rates.catalog}


def extract_load(rates: Rates, corpus: Corpus, cores: int) -> tuple[float, dict[str, float]]:
    recordings, _, hours = corpus
    n_chunks = math.ceil(hours * WINDOWS_AN_HOUR / CHUNK_ROWS)
    n_batches = math.ceil(n_chunks / (cores * fill.CHUNKS_PER_BATCH_AND_THREAD))
    return hours * WINDOWS_AN_HOUR * rates.window, {
        "scheduling": n_chunks / fill.chunks_per_task(cores, n_chunks) * rates.task,
        "planning": recordings * rates.recording,
        "commits": n_batches * rates.batch * recordings / 2 + n_chunks * rates.chunk,  # half full, on average
    }


def seconds(workers: float, coordinator: dict[str, float], cores: int) -> float:
    """As if nothing overlapped, which errs on the slow side."""
    return workers / cores + sum(coordinator.values())


def ceiling(rates: Rates, *loads: Callable[..., tuple[float, dict[str, float]]]) -> str:
    """The cores at which the coordinator has as much to do on TUH as each of them, and what it mostly does then."""
    cores = 2
    while True:
        parts = [load(rates, CORPORA["TUH"], cores) for load in loads]
        causes = {cause: sum(part.get(cause, 0) for _, part in parts) for _, own in parts for cause in own}
        if sum(causes.values()) >= sum(workers for workers, _ in parts) / cores:
            shares = sorted(((cost / sum(causes.values()), cause) for cause, cost in causes.items()), reverse=True)
            return f"{cores} cores ({', '.join(f'{cause} {share:.0%}' for share, cause in shares)})"
        cores = math.ceil(cores * 1.03)


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def markdown(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def sizing_table(rates: Rates) -> str:
    rows = []
    for name, corpus in CORPORA.items():
        sizes = corpus.hours * rates.signal_bytes_hour, corpus.hours * WINDOWS_AN_HOUR * rates.window_bytes
        times = [
            " + ".join(duration(seconds(*load(rates, corpus, cores), cores)) for load in (ingest_load, extract_load))
            for cores in CORES
        ]
        rows.append([name, f"{corpus.hours:,}", *(f"{size / 1e9:.0f} GB" for size in sizes), *times])
    return markdown(["Corpus", "Hours", "Signals", "Cube", *(f"{cores} cores" for cores in CORES)], rows)


def rates_table(stores: dict[str, Rates], n: int) -> str:
    rates = stores["disk"]
    reading, files = rates.file_bytes_hour / rates.ingest_hour / 1e6, (rates.file * 1e3, rates.annotated_file * 1e3)
    rows = [
        ["Worker", "Ingest an hour of EEG", f"{rates.ingest_hour:.2f} s ({reading:.0f} MB/s)"],
        ["Worker", "Extract a window", f"{rates.window * 1e3:.1f} ms"],
        ["Coordinator", "Schedule a task", f"{rates.task * 1e3:.1f} ms"],
        ["Coordinator", "List and catalogue a file", "{:.2f} ms; {:.2f} ms with annotations".format(*files)],
        ["Coordinator", "Plan a recording's windows", f"{rates.recording * 1e3:.2f} ms"],
        ["Coordinator", f"Commit a catalog of {n:,} recordings", f"{rates.catalog * n:.2f} s"],
    ]
    for store, own in stores.items():
        cost = f"{own.batch * n * 1e3:.0f} ms + {own.chunk * 1e3:.1f} ms a chunk"
        rows.append(["Coordinator", f"Commit a batch to a cube of {n:,} recordings, on {store}", cost])
    return markdown(["Who", "What", "CPU time, measured"], rows)


def ceilings_table(stores: dict[str, Rates]) -> str:
    rows = [["Ingest", ceiling(stores["disk"], ingest_load)]]
    for title, loads in ("Extract", [extract_load]), ("Both", [ingest_load, extract_load]):
        rows += [[f"{title}, on {store}", ceiling(rates, *loads)] for store, rates in stores.items()]
    return markdown(["TUH, projected", "The coordinator is as busy as a worker at"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "--recordings", type=int, default=70_000, help="in the catalog and cube whose commits are timed"
    )
    parser.add_argument("--files", type=int, default=1600, help="in the ingests that time the coordinator")
    parser.add_argument("--no-s3", action="store_true")
    parser.add_argument("--ingest", action="store_true", help="print only ingest's ceiling, and the rates behind it")
    arguments = parser.parse_args()
    logging.getLogger("eegflow").setLevel(logging.ERROR)
    n = arguments.recordings
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        with connect(ClusterOptions(workers=2)) as client:
            rates, model, spec, job = worker_rates(folder, not arguments.ingest)
            idle = cpu(lambda: time.sleep(IDLE_SECONDS)) / IDLE_SECONDS
            rates.task = task_cost(client, job, idle)
            rates.file, rates.annotated_file = file_costs(folder, arguments.files // 16)
        rates.catalog, rates.recording = catalog_costs(folder, model, n)
        if arguments.ingest:
            print(rates, ceiling(rates, ingest_load), sep="\n")
            return
        commits = {"disk": commit_costs(str(folder / "commits"), spec, model.id, n)}
        if not arguments.no_s3:
            (folder / "s3").mkdir()
            with s3_server(folder / "s3") as variables:
                os.environ.update(variables)
                commits["S3"] = commit_costs(f"s3://{BUCKET}/commits", spec, model.id, n)

    stores = {store: replace(rates, batch=batch / n, chunk=chunk) for store, (batch, chunk) in commits.items()}
    print(sizing_table(stores["disk"]), rates_table(stores, n), ceilings_table(stores), sep="\n\n")


if __name__ == "__main__":
    main()
