"""Takes recordings, subjects or a cube out of a workspace."""

from dataclasses import dataclass
from typing import Any

from eegflow.core.errors import UsageError
from eegflow.options.upkeep import RemoveOptions
from eegflow.store.catalog import Catalog, Recording, read_catalog, tombstone
from eegflow.store.cube import drop_cube
from eegflow.store.workspace import Location, Workspace


@dataclass(frozen=True)
class RemoveResult:
    recordings: list[str]
    cube: str | None

    def to_json(self) -> dict[str, Any]:
        return vars(self)

    def summary(self) -> str:
        if self.cube is not None:
            return f"Deleted the cube {self.cube}."
        return f"Removed {len(self.recordings)} recordings. They are hidden now; `eegflow compact` deletes their data."


def remove(workspace: Location, **options: Any) -> RemoveResult:
    settings = RemoveOptions.parse(options)
    if (settings.cube is None) == (not settings.recording and not settings.subject):
        raise UsageError("name what to remove: either --cube, or any of --recording and --subject")
    space = Workspace.open(workspace)
    with space.lock("eegflow remove"):
        if settings.cube is not None:
            drop_cube(space, settings.cube)
            return RemoveResult([], settings.cube)
        catalog = read_catalog(space)
        subjects = {_one_subject(catalog, name) for name in settings.subject}
        doomed = {recording.id: recording for recording in map(catalog.find, settings.recording)}
        doomed |= {key: recording for key, recording in catalog.recordings.items() if recording.subject in subjects}
        catalog.tombstones |= {tombstone("subject", subject) for subject in subjects}
        names = {subject.rpartition("/")[2].lower() for subject in subjects}
        for path in [path for path in catalog.skipped if names & set(path.lower().split("/"))]:
            del catalog.skipped[path]
        for recording in doomed.values():
            _bury(catalog, recording)
        catalog.commit()
    return RemoveResult(sorted(doomed), None)


def _one_subject(catalog: Catalog, name: str) -> str:
    subjects = sorted(catalog.subjects_named(name))
    if len(subjects) > 1:
        raise UsageError(f"{name!r} is a different person in each source; name one of {', '.join(subjects)}")
    return subjects[0]


def _bury(catalog: Catalog, recording: Recording) -> None:
    """Its place and its content are both refused from now on, so neither an edit nor a move brings it back."""
    del catalog.recordings[recording.id]
    catalog.tombstones |= {tombstone("recording", recording.id), tombstone("content", recording.fingerprint)}
    catalog.await_purge(recording)
    catalog.copies = {path: copy for path, copy in catalog.copies.items() if copy.fingerprint != recording.fingerprint}
    catalog.skipped.pop(recording.path, None)
