"""Takes recordings, subjects or a cube out of a workspace."""

import re
from dataclasses import dataclass
from typing import Any

from eegflow.core.errors import UsageError
from eegflow.core.paths import PathLike
from eegflow.options.upkeep import RemoveOptions
from eegflow.steps.detection.ledger import purge_detections
from eegflow.steps.ingest.starts import judge_starts
from eegflow.store.catalog import Catalog, Recording, read_catalog, tombstone
from eegflow.store.cube import drop_cube
from eegflow.store.labels.stored import tidy_labels
from eegflow.store.workspace import Workspace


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


def remove(workspace: PathLike, **options: Any) -> RemoveResult:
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
        for recording in doomed.values():
            _bury(catalog, recording)
        for subject in subjects:
            _forget_skipped(catalog, subject.rpartition("/")[2])
        judge_starts(catalog)
        catalog.commit()
        purge_detections(catalog)
        tidy_labels(catalog)
    return RemoveResult(sorted(doomed), None)


def _one_subject(catalog: Catalog, name: str) -> str:
    subjects = sorted(catalog.subjects_named(name))
    if len(subjects) > 1:
        raise UsageError(f"{name!r} is a different person in each source; name one of {', '.join(subjects)}")
    return subjects[0]


def _forget_skipped(catalog: Catalog, name: str) -> None:
    """The bad files whose paths name a person: bert/a.edf, bert_02.edf and bert02.edf, but not roberta.edf."""
    before, after = (r"\d" if end.isdigit() else r"[^\W\d_]" for end in (name[:1], name[-1:]))
    named = re.compile(f"(?<!{before}){re.escape(name)}(?!{after})", re.IGNORECASE)
    of_others = {recording.path for recording in catalog.recordings.values()}
    catalog.skipped = {
        path: cause for path, cause in catalog.skipped.items() if path in of_others or not named.search(path)
    }


def _bury(catalog: Catalog, recording: Recording) -> None:
    """Its place and its content are both refused from now on, so neither an edit nor a move brings it back."""
    del catalog.recordings[recording.id]
    catalog.tombstones |= {tombstone("recording", recording.id), tombstone("content", recording.fingerprint)}
    catalog.await_purge(recording)
    catalog.copies = {path: copy for path, copy in catalog.copies.items() if copy.fingerprint != recording.fingerprint}
    catalog.skipped.pop(recording.path, None)
