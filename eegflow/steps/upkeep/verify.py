"""Finds what is missing or damaged in a workspace, and rebuilds what it can."""

from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

from distributed import Client

from eegflow.cluster.connect import connect
from eegflow.cluster.tasks import map_files
from eegflow.core.errors import DamagedStoreError, EegflowError
from eegflow.core.paths import PathLike
from eegflow.core.progress import progress
from eegflow.features import Bank
from eegflow.options.upkeep import VerifyOptions
from eegflow.steps.extract.append import append_recordings
from eegflow.steps.extract.plan import held_by
from eegflow.steps.upkeep.restore import Fault, Restorer, workspace_even_if_damaged
from eegflow.steps.upkeep.verify_worker import check_chunk, check_signal, rebuild_signal
from eegflow.store.catalog import Catalog, read_catalog
from eegflow.store.cube import Cube, cube_names
from eegflow.store.generation import Generation

SOURCE_CHANGED = "its source file has other content now; if that is meant, touch the file and ingest again"


@dataclass
class VerifyResult:
    faults: list[Fault] = field(default_factory=list)
    n_signals: int = 0
    n_cubes: int = 0
    sources_absent: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return all(fault.repaired for fault in self.faults)

    def to_json(self) -> dict[str, Any]:
        return {"ok": self.ok} | vars(self) | {"faults": [vars(fault) for fault in self.faults]}

    def summary(self) -> str:
        lines = [f"{'Repaired' if fault.repaired else 'Fault in'} {fault.what}: {fault.cause}" for fault in self.faults]
        if self.sources_absent:
            lines.append(f"{len(self.sources_absent)} signals were not compared, since their files are out of reach")
        left = sum(not fault.repaired for fault in self.faults)
        verdict = f"{left} faults remain" if left else "all is sound"
        return "\n".join([*lines, f"Checked {self.n_signals} signals and {self.n_cubes} cubes: {verdict}"])


def verify(workspace: PathLike, **options: Any) -> VerifyResult:
    settings = VerifyOptions.parse(options)
    space, result = workspace_even_if_damaged(workspace), VerifyResult()
    with space.lock("eegflow verify --repair") if settings.repair else nullcontext():
        restorer = Restorer(space, settings.repair, result.faults)
        if not (restorer.marker() and restorer.catalog()):
            return result
        catalog = read_catalog(space)
        restorer.labels(catalog)
        restorer.results(catalog)
        with connect(settings, [space.url]) as client:
            _verify_signals(client, catalog, settings.repair, result)
            for name in cube_names(space):
                try:
                    if restorer.cube(name):
                        _verify_cube(client, catalog, Cube.at(space, name), settings.repair, result)
                except DamagedStoreError as error:
                    result.faults.append(Fault(f"cube {name}", f"{error}; remove the cube and extract it again"))
    return result


def _verify_signals(client: Client, catalog: Catalog, repair: bool, result: VerifyResult) -> None:
    recordings, location = list(catalog.recordings.values()), catalog.workspace.url
    result.n_signals = len(recordings)
    damaged: dict[str, Fault] = {}
    with progress("Checking signals", len(recordings)) as advance:
        sizes = [recording.size for recording in recordings]
        for recording, check in map_files(client, check_signal, recordings, sizes, location, repair):
            result.faults += [Fault(recording.id, cause, repair) for cause in check.metadata_faults]
            if check.damage:
                damaged[recording.id] = Fault(recording.id, check.damage)
            if check.source == "changed":
                result.faults.append(Fault(recording.id, SOURCE_CHANGED))
            elif check.source == "absent":
                result.sources_absent.append(recording.id)
            advance(1)
    result.faults += damaged.values()
    result.faults.sort(key=lambda fault: fault.what)
    if repair and damaged:
        broken = [catalog.recordings[key] for key in damaged]
        for recording, signal in map_files(client, rebuild_signal, broken, [r.size for r in broken], location):
            if signal:
                catalog.recordings[recording.id] = replace(recording, signal=signal)
                damaged[recording.id].repaired = True
            else:
                damaged[recording.id].cause += f"; to rebuild it, its file must be back at {recording.path}"
        catalog.commit()


def _verify_cube(client: Client, catalog: Catalog, cube: Cube, repair: bool, result: VerifyResult) -> None:
    if cube.current is None:
        return
    result.n_cubes += 1
    old = cube.open()
    held = held_by(old, catalog)
    chunks_of = {recording.id: old.chunks_of(entry) for entry, recording in old.visible(catalog)}
    chunks = sorted({chunk for span in chunks_of.values() for chunk in span})
    causes, bad = _label_faults(old), set()
    with progress(f"Checking cube {cube.name}", len(chunks)) as advance:
        for chunk, found in map_files(client, check_chunk, chunks, [0] * len(chunks), old.without_entries()):
            causes += found
            bad |= {chunk} if found else set()
            advance(1)
    faults = [Fault(f"cube {cube.name}", cause) for cause in sorted(set(causes))]
    result.faults += faults
    if not (repair and faults):
        return
    wanted = [replace(item, old_row=None) if bad.intersection(chunks_of[item.recording.id]) else item for item in held]
    try:
        bank = Bank.from_dict(old.spec.bank, exact=True) if bad else None
    except EegflowError as error:  # a user's feature, which only `extract` can be given
        bank, wanted = None, [item for item in wanted if item.old_row is not None]
        cause = f"{len(held) - len(wanted)} recordings are left out until `eegflow extract` has run with its bank"
        result.faults.append(Fault(f"cube {cube.name}", f"{cause} ({error})"))
    _, lost = append_recordings(
        client, catalog.workspace, cube, cube.start_draft(old.spec), wanted, bank, old, one_batch=True
    )
    cube.publish_draft()
    for fault in faults:
        fault.repaired = True
    cause = "is left out until its signal is rebuilt and `eegflow extract` has run"
    result.faults += [Fault(f"cube {cube.name}", f"{recording} {cause}") for recording in lost]


def _label_faults(generation: Generation) -> list[str]:
    faults = []
    for name in generation.spec.labels:
        try:
            generation.array(name)[:]
        except DamagedStoreError as error:
            faults.append(str(error))
    return faults
