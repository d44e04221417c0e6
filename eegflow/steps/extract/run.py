"""The extract step: stored signals become rows of a feature cube."""

import logging
from dataclasses import dataclass
from typing import Any

import xarray as xr

from eegflow.cluster.connect import connect
from eegflow.core.errors import EegflowError
from eegflow.core.paths import PathLike
from eegflow.options.extract import ExtractOptions
from eegflow.options.keywords import takes
from eegflow.steps.extract.append import append_recordings
from eegflow.steps.extract.compiling import prepare
from eegflow.steps.extract.notes import some
from eegflow.steps.extract.plan import CubePlan, held_by, plan_cube
from eegflow.store.catalog import Catalog, read_catalog
from eegflow.store.cube import GRACE_SECONDS
from eegflow.store.generation import Generation
from eegflow.store.workspace import Workspace

log = logging.getLogger(__name__)

MOST_WARNINGS = 8


@dataclass(frozen=True)
class ExtractResult:
    cube: str
    path: str  # of the Zarr group
    shape: tuple[int, int, int]
    n_recordings: int
    n_subjects: int
    windows_added: int
    missing_pairs: dict[str, int]
    too_short: list[str]
    skipped: dict[str, str]  # recording -> cause
    notes: list[str]

    def to_json(self) -> dict[str, Any]:
        windows, channels, columns = self.shape
        return vars(self) | {
            "n_windows": windows,
            "n_channels": channels,
            "n_features": channels * columns,
            "skipped": [{"recording": name, "cause": cause} for name, cause in self.skipped.items()],
        }

    def summary(self) -> str:
        return (
            f"Cube {self.cube}: {' × '.join(map(str, self.shape))} (windows × channels × features) from "
            f"{self.n_recordings} recordings of {self.n_subjects} subjects; {self.windows_added} windows added"
        )


@takes(ExtractOptions)
def extract(workspace: PathLike, **options: Any) -> xr.Dataset:
    """Compute what a cube lacks, creating it if need be, and return it.

    >>> cube = eegflow.extract("work/", cube="short", bank="qeeg", length=4, step=2)
    """
    from eegflow.store.cube_view import open_cube  # Dask's arrays take half a second, which the command is spared

    return open_cube(workspace, update_cube(workspace, **options).cube)


def update_cube(workspace: PathLike, **options: Any) -> ExtractResult:
    settings = ExtractOptions.parse(options)
    space = Workspace.open(workspace)
    with space.lock("eegflow extract"):
        catalog = read_catalog(space)
        plan = plan_cube(catalog, settings)
        _announce(plan)
        generation, failures = _carry_out(plan, catalog, settings)
    for name, cause in failures.items():
        log.warning("skipped %s: %s", name, cause)
    held = held_by(generation, catalog)
    n_windows = sum(item.n_rows for item in held)
    return ExtractResult(
        cube=plan.cube.name,
        path=generation.folder.url,
        shape=(n_windows, len(plan.spec.channels), len(plan.bank)),
        n_recordings=len(held),
        n_subjects=len({item.recording.subject for item in held} - {""}),
        windows_added=n_windows - sum(item.n_rows for item in plan.held),
        missing_pairs=plan.missing_pairs(),
        too_short=[recording.id for recording in plan.too_short],
        skipped=failures,
        notes=plan.notes,
    )


def _carry_out(plan: CubePlan, catalog: Catalog, options: ExtractOptions) -> tuple[Generation, dict[str, str]]:
    cube, current = plan.cube, plan.current
    if current and not plan.new and not plan.rebuilds:
        return current, {}
    if not options.scheduler:
        prepare(plan.bank)  # once here, and the workers load it from the disk
    with connect(options, [catalog.workspace.url], brief=plan.is_brief) as client:
        if current is None:
            current = cube.start_draft(plan.spec)
            cube.publish_draft()
        if not plan.rebuilds:
            return append_recordings(client, catalog.workspace, cube, current, plan.new, plan.bank)
        draft = cube.start_draft(plan.spec, resume=True)
        wanted = [
            item for item in plan.carried_over() + plan.new if item.recording.cube_key not in draft.by_fingerprint
        ]
        draft, failures = append_recordings(client, catalog.workspace, cube, draft, wanted, plan.bank, current)
    for item in plan.held:
        if item.recording.id in failures:  # to publish would lose rows that the cube has now
            raise EegflowError(f"{item.recording.id}: {failures[item.recording.id]}")
    cube.publish_draft()
    cube.sweep(GRACE_SECONDS)
    return draft, failures


def _announce(plan: CubePlan) -> None:
    if not (plan.new or plan.rebuilds):
        return
    for note in plan.notes:
        log.warning("%s", note)
    by_count: dict[int, list[str]] = {}
    for pair, count in plan.missing_pairs().items():
        by_count.setdefault(count, []).append(pair)
    for count, pairs in sorted(by_count.items(), reverse=True)[:MOST_WARNINGS]:
        total = len(plan.recordings)
        log.warning("%s cannot be derived in %d of %d recordings, and are NaN there", some(pairs), count, total)
    if len(by_count) > MOST_WARNINGS:
        log.warning("more channels are NaN in fewer recordings; --json lists them all")
    if plan.too_short:
        log.info("%d recordings are shorter than a window, such as %s", len(plan.too_short), plan.too_short[0].id)
    if plan.current and (lost := set(plan.current.spec.columns["feature"]) - set(plan.spec.columns["feature"])):
        log.warning(
            "cube %r changes its bank and loses %d features; --cube makes another instead", plan.cube.name, len(lost)
        )
