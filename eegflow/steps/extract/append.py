"""Appends recordings to a generation in batches: reserve chunks, have the workers fill them, commit."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from distributed import Client, Future

from eegflow.cluster.connect import thread_count
from eegflow.cluster.send import share, submit
from eegflow.cluster.tasks import finished
from eegflow.core.progress import progress
from eegflow.features import Bank
from eegflow.signals.settings import SignalSettings
from eegflow.steps.extract.worker import ChunkTask, ExtractJob, WindowRange, fill_chunks, make_rows, write_rows
from eegflow.store.catalog import Recording
from eegflow.store.cube import Cube
from eegflow.store.generation import Generation, RecordingRows
from eegflow.store.workspace import Workspace

CHUNKS_PER_BATCH_AND_THREAD = 8  # a crash loses about this many seconds of work, twice over
THREADS_PER_CHUNK_IN_A_TASK = 32  # larger clusters get longer tasks, so the scheduler sees no more of them a second
SMALLEST_PIECE = 32


@dataclass(frozen=True)
class PendingRecording:
    """A recording to append. With `old_row`, the old generation holds its rows from there on."""

    recording: Recording
    runs: tuple[tuple[float, int], ...]
    old_row: int | None = None

    @property
    def n_rows(self) -> int:
        return sum(count for _, count in self.runs)


@dataclass
class _Batch:
    first_chunk: int
    entries: list[RecordingRows]
    chunks_left: int


def append_recordings(
    client: Client,
    workspace: Workspace,
    cube: Cube,
    target: Generation,
    wanted: Sequence[PendingRecording],
    bank: Bank | None,
    old: Generation | None = None,
    *,
    one_batch: bool = False,
) -> tuple[Generation, dict[str, str]]:
    """Return the target as last committed, and the recordings left out, with causes. `one_batch` leaves no padding."""
    job = share(client, extract_job(workspace, target, bank, old))
    total, size = sum(item.n_rows for item in wanted), target.chunk_rows
    batches: deque[_Batch] = deque()

    def submissions() -> Iterator[tuple[tuple[_Batch, ChunkTask], Future]]:
        waiting = deque(wanted)
        while waiting:
            threads = thread_count(client)
            per_task = chunks_per_task(threads, total // size)
            members = _take(waiting, total if one_batch else size * threads * CHUNKS_PER_BATCH_AND_THREAD)
            n_chunks = -(-sum(item.n_rows for item in members) // size)
            first_chunk = cube.reserve(target, n_chunks)
            entries, chunks = _lay_out(members, first_chunk, size)
            batches.append(batch := _Batch(first_chunk, entries, n_chunks))
            for first in range(0, n_chunks, per_task):
                order = ChunkTask(dict(chunks[first : first + per_task]))
                yield (batch, order), _submit(client, job, order, max(SMALLEST_PIECE, total // (2 * threads)), size)

    failures: dict[str, str] = {}
    with progress(f"{'Extracting' if bank else 'Copying'} windows", total) as advance:
        for (batch, order), failed in finished(client, submissions()):
            failures |= failed
            batch.chunks_left -= len(order.chunks)
            advance(sum(piece.stop - piece.first for pieces in order.chunks.values() for piece in pieces))
            while batches and not batches[0].chunks_left:
                done = batches.popleft()
                target = target.commit([e for e in done.entries if e.recording not in failures], done.first_chunk)
    return target, failures


def chunks_per_task(threads: int, n_chunks: int) -> int:
    """More on a large cluster, as long as each thread still gets several tasks."""
    return max(1, min(threads // THREADS_PER_CHUNK_IN_A_TASK, n_chunks // (8 * threads)))


def extract_job(workspace: Workspace, target: Generation, bank: Bank | None, old: Generation | None) -> ExtractJob:
    columns = target.spec.columns
    settings = SignalSettings(**target.spec.settings)
    job = ExtractJob(workspace.url, target.without_entries(), settings, bank)
    if old is None:
        return job
    places = {identity: place for place, identity in enumerate(old.spec.columns["identity"])}
    kept = {column: places[identity] for column, identity in enumerate(columns["identity"]) if identity in places}
    others = [label for column, label in enumerate(columns["feature"]) if column not in kept]
    rest, channels = bank.select(others) if bank and others else None, tuple(old.spec.settings["channels"])
    moved = None if channels == settings.channels else channels
    return replace(job, old=old.without_entries(), kept=kept, rest=rest, old_channels=moved)


def _take(waiting: deque[PendingRecording], n_rows: int) -> list[PendingRecording]:
    """Whole recordings, so that no reader ever sees a part of one."""
    members = []
    while waiting and n_rows > 0:
        members.append(waiting.popleft())
        n_rows -= members[-1].n_rows
    return members


def _lay_out(
    members: list[PendingRecording], first_chunk: int, size: int
) -> tuple[list[RecordingRows], list[tuple[int, list[WindowRange]]]]:
    entries, row = [], first_chunk * size
    chunks: dict[int, list[WindowRange]] = {}
    for item in members:
        recording = item.recording
        entries.append(RecordingRows(recording.id, recording.cube_key, row, item.runs))
        rest = WindowRange(recording.id, recording.signal, recording.header, 0, item.n_rows, item.old_row)
        while rest.first < rest.stop:
            piece, rest = _split(rest, size - row % size)
            chunks.setdefault(row // size, []).append(piece)
            row += piece.stop - piece.first
    return entries, list(chunks.items())


def _split(piece: WindowRange, most: int) -> tuple[WindowRange, WindowRange]:
    cut = min(piece.first + most, piece.stop)
    old_row = None if piece.old_row is None else piece.old_row + cut - piece.first
    return replace(piece, stop=cut), replace(piece, first=cut, old_row=old_row)


def _submit(client: Client, job: ExtractJob, order: ChunkTask, fair_share: int, size: int) -> Future:
    """One task, unless the job has too few chunks to go round: then workers make parts, and one of them writes."""
    if fair_share >= size:
        return submit(client, fill_chunks, job, order)
    ((chunk, pieces),) = order.chunks.items()
    parts = []
    for rest in pieces:
        while rest.first < rest.stop:
            piece, rest = _split(rest, fair_share)
            parts.append(submit(client, make_rows, job, piece))
    return submit(client, write_rows, job, chunk, *parts)
