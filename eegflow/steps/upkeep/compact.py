"""Reclaims space: hidden rows, old generations, and the signals and results of what was replaced or removed."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from distributed import Client

from eegflow.cluster.connect import on_demand
from eegflow.core.errors import DamagedStoreError
from eegflow.core.paths import PathLike
from eegflow.core.text import readable_bytes
from eegflow.options.upkeep import CompactOptions
from eegflow.steps.detection.ledger import purge_detections
from eegflow.steps.extract.append import append_recordings
from eegflow.steps.extract.plan import held_by
from eegflow.steps.results import results_to_purge
from eegflow.store.catalog import Catalog, read_catalog
from eegflow.store.cube import GRACE_SECONDS, Cube, cube_names
from eegflow.store.labels.stored import tidy_labels
from eegflow.store.safety.spare import SPARE, refresh_spare
from eegflow.store.signals import signal_names
from eegflow.store.workspace import CATALOG, Workspace


@dataclass
class CompactResult:
    rows_dropped: dict[str, int] = field(default_factory=dict)  # by cube
    signals_deleted: int = 0
    results_deleted: list[str] = field(default_factory=list)
    generations_kept: int = 0
    bytes_freed: int = 0

    def to_json(self) -> dict[str, Any]:
        return vars(self)

    def summary(self) -> str:
        lines = [f"Cube {name}: {count} hidden rows dropped" for name, count in self.rows_dropped.items()]
        lines += [f"Deleted the result {name}, which held removed data" for name in self.results_deleted]
        lines.append(f"{self.signals_deleted} unused signals deleted; {readable_bytes(max(self.bytes_freed, 0))} freed")
        if self.generations_kept:
            lines.append(f"{self.generations_kept} old generations stay for open readers; --grace 0 deletes them now")
        return "\n".join(lines)


def compact(workspace: PathLike, **options: Any) -> CompactResult:
    settings = CompactOptions.parse(options)
    space, result = Workspace.open(workspace), CompactResult()
    with space.lock("eegflow compact") as confirm_lock, on_demand(settings, [space.url]) as client:
        catalog, size = read_catalog(space), space.size()
        # A withdrawn consent does not wait; an open reader then follows the pointer to the new generation.
        grace = 0 if catalog.unpurged else GRACE_SECONDS if settings.grace is None else settings.grace
        unused = signal_names(space) - {recording.signal for recording in catalog.recordings.values()}
        confirm_lock()  # had another writer taken over before we listed, its new signals would be among these
        if CATALOG + SPARE in space.root.names():
            refresh_spare(space.root, CATALOG)  # which must not name what is deleted now
        for name in unused:
            space.signals.delete(name)
        result.signals_deleted = len(unused)
        cubes = [Cube.at(space, name) for name in cube_names(space)]
        for cube in cubes:
            cube.sweep(grace)  # first, since the disk may be full
        for cube in cubes:
            result.rows_dropped |= _rewrite(cube, catalog, client)
            cube.sweep(grace)
            result.generations_kept += len(cube.retired)
        result.results_deleted = results_to_purge(catalog)
        for name in result.results_deleted:
            space.results.delete(name)
        purge_detections(catalog)
        tidy_labels(catalog)
        space.delete_torn_writes()
        if catalog.unpurged:
            catalog.unpurged.clear()
            catalog.commit()
        result.bytes_freed = size - space.size()
    return result


def _rewrite(cube: Cube, catalog: Catalog, client: Callable[[], Client]) -> dict[str, int]:
    if cube.current is None:
        return {}
    old = cube.open()
    held = held_by(old, catalog)
    hidden = old.n_rows - sum(item.n_rows for item in held)
    if not hidden and cube.reserved.get(old.name, 0) <= old.n_chunks:  # past that lie an abandoned run's rows
        return {}
    try:
        append_recordings(
            client(), catalog.workspace, cube, cube.start_draft(old.spec), held, None, old, one_batch=True
        )
    except DamagedStoreError as error:
        raise DamagedStoreError(f"{error}; run `eegflow verify --repair` first") from None
    cube.publish_draft()
    return {cube.name: hidden}
