"""Checks the files that nothing can compute again, and puts a damaged one back from its spare."""

import json
from collections.abc import Callable
from dataclasses import dataclass

from eegflow.core.errors import DamagedStoreError
from eegflow.core.paths import PathLike
from eegflow.steps.results import RECORDINGS, SUBJECTS, members_of
from eegflow.store.arrays import METADATA, StoredArray, parse_group
from eegflow.store.catalog import Catalog, read_catalog
from eegflow.store.cube import POINTER, Cube
from eegflow.store.folder import Folder, open_folder
from eegflow.store.generation import Generation
from eegflow.store.labels.stored import label_faults, repair_labels
from eegflow.store.safety.spare import HINT, SPARE, refresh_spare
from eegflow.store.workspace import CATALOG, Workspace


@dataclass
class Fault:
    what: str
    cause: str
    repaired: bool = False


@dataclass
class Restorer:
    """Adds what it finds to `faults`. Each check returns whether its file is sound by now."""

    workspace: Workspace
    repair: bool
    faults: list[Fault]

    def marker(self) -> bool:
        if cause := _damage(Workspace.open, self.workspace.url):
            self.faults.append(Fault("the workspace", cause, self.repair))
            if self.repair:
                self.workspace.write_marker()
        return self.repair or not cause

    def catalog(self) -> bool:
        space = self.workspace
        advice = "ingest into a new workspace"
        return self._with_spare("the catalog", space.root, CATALOG, lambda file: read_catalog(space, file), advice)

    def cube(self, name: str) -> bool:
        space, what, advice = self.workspace, f"cube {name}", "remove the cube and extract it again"
        folder = space.cubes / name
        if not self._with_spare(what, folder, POINTER, lambda file: Cube.at(space, name, file).check_pointer(), advice):
            return False
        if (current := Cube.at(space, name).current) is None:
            return True
        root = folder / current
        if not self._with_spare(what, root, METADATA, lambda file: Generation.open(root, file), advice):
            return False
        self.faults += [Fault(what, cause, self.repair) for cause in array_metadata_faults(root, self.repair)]
        return True

    def labels(self, catalog: Catalog) -> None:
        causes = label_faults(self.workspace)
        restored = bool(causes) and self.repair and repair_labels(catalog)
        advice = "; give the tables again with `eegflow label`" if self.repair and not restored else ""
        self.faults += [Fault("the labels", cause + advice, restored) for cause in causes]

    def results(self, catalog: Catalog) -> None:
        for name in self.workspace.results.names():
            folder = self.workspace.results / name
            if cause := _damage(members_of, folder):
                self.faults.append(Fault(f"result {name}", f"{cause}, so any removal deletes it", self.repair))
                if self.repair:
                    people = sorted({recording.subject or recording.id for recording in catalog.recordings.values()})
                    folder.replace(RECORDINGS, json.dumps({"": ""}).encode())  # a recording that cannot be traced
                    folder.replace(SUBJECTS, json.dumps(people).encode())

    def _with_spare(self, what: str, folder: Folder, name: str, read: Callable[[str], object], advice: str) -> bool:
        names = folder.names()
        cause = _damage(read, name)
        spare_cause = _damage(read, name + SPARE) if name + SPARE in names else "it has no spare"
        if cause and spare_cause:
            self.faults.append(Fault(what, f"{cause}, and so is its spare or it has none; {advice}"))
            return False
        if cause:
            self.faults.append(Fault(what, cause if self.repair else f"{cause}; {HINT}", self.repair))
            if self.repair:
                folder.replace(name, folder.read(name + SPARE))
            return self.repair
        if spare_cause and name + SPARE in names:  # format 1 has none, and a crash may come before the first
            self.faults.append(Fault(f"the spare of {what}", spare_cause, self.repair))
        if self.repair and name in names:
            self.workspace.upgrade()  # an older eegflow would remove a person and leave the spares
            refresh_spare(folder, name)
        return True


def workspace_even_if_damaged(location: PathLike) -> Workspace:
    try:
        return Workspace.open(location)
    except DamagedStoreError:
        return Workspace(open_folder(location))


def array_metadata_faults(group: Folder, repair: bool) -> list[str]:
    """Each array has a copy of its metadata, for other programs. Its length may lag behind the group's."""
    faults = []
    for name, metadata in parse_group(group.read(METADATA), group.url, ())[1].items():
        try:
            is_sound = json.loads((group / name).read(METADATA)) | {"shape": metadata["shape"]} == metadata
        except (FileNotFoundError, ValueError, TypeError):
            is_sound = False
        if not is_sound:
            faults.append(f"{(group / name).locate(METADATA)}: damaged metadata")
            if repair:
                StoredArray(group / name, metadata).write_metadata()
    return faults


def _damage(read: Callable[..., object], argument: object) -> str | None:
    try:
        read(argument)
    except DamagedStoreError as error:
        return str(error).removesuffix(f"; {HINT}")
    return None
