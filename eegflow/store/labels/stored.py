"""The labels that tables gave. Nothing else could rebuild them, so they are kept in two files of equal content.

Beside each id stand the fingerprints of its recordings, so a label follows a file that moves and a renamed subject.
Every function that writes needs the workspace's lock.
"""

import gzip
import json
import logging
import zlib
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from eegflow.core.errors import DamagedStoreError
from eegflow.store.catalog import Catalog, tombstone
from eegflow.store.version import FORMAT_KEY, FORMAT_VERSION, check_format
from eegflow.store.workspace import Workspace

log = logging.getLogger(__name__)

FILES = ("labels.json.gz", "labels.spare.json.gz")  # writing the first is the commit


class Stretch(NamedTuple):
    onset: float
    end: float
    value: str


@dataclass
class Label:
    """Values are text here, numbers too. A recording's own value or stretches come before its subject's value."""

    subjects: dict[str, str] = field(default_factory=dict)
    recordings: dict[str, str] = field(default_factory=dict)
    stretches: dict[str, list[Stretch]] = field(default_factory=dict)  # by recording, in order, and not overlapping

    def __bool__(self) -> bool:
        return bool(self.subjects or self.recordings or self.stretches)


def read_labels(catalog: Catalog) -> dict[str, Label]:
    """The stored labels under the ids that the catalog has now, without those of what was removed."""
    stored = _read_either(catalog.workspace)
    if stored is None:
        return {}
    ids = _Successors(catalog, stored["subjects"], stored["recordings"])
    return {name: label for name, found in stored["labels"].items() if (label := ids.follow(Label(**found)))}


def write_labels(catalog: Catalog, labels: dict[str, Label]) -> None:
    root, labels = catalog.workspace.root, {name: label for name, label in labels.items() if label}
    subjects: dict[str, list[str]] = {subject: [] for label in labels.values() for subject in label.subjects}
    for _, recording in sorted(catalog.recordings.items()):
        subjects.get(recording.subject, []).append(recording.fingerprint)
    named = {key for label in labels.values() for key in (*label.recordings, *label.stretches)}
    stored = {
        FORMAT_KEY: FORMAT_VERSION,
        "subjects": subjects,
        "recordings": {key: catalog.recordings[key].fingerprint for key in named},
        "labels": {name: vars(label) for name, label in labels.items()},
    }
    content = gzip.compress(json.dumps(stored, sort_keys=True).encode(), 6, mtime=0)
    catalog.workspace.upgrade()  # an older eegflow would remove a person and leave their labels
    for name in FILES:
        if _content(catalog.workspace, name) != content:
            root.replace(name, content)


def tidy_labels(catalog: Catalog) -> None:
    """Bring both files up to date with a committed catalog. This deletes the labels of what it has removed."""
    if any(_content(catalog.workspace, name) is not None for name in FILES):
        write_labels(catalog, read_labels(catalog))


def label_faults(workspace: Workspace) -> list[str]:
    """A line for each of the two files that is damaged or lost. A crash may come before the first spare."""
    first, spare = (_read(workspace, name) for name in FILES)
    return [] if spare is None and not isinstance(first, Exception) else _faults(workspace, [first, spare])


def repair_labels(catalog: Catalog) -> bool:
    """Restore a file from the other. False if both are lost: they are deleted, and the tables must be given again."""
    if any(isinstance(_read(catalog.workspace, name), dict) for name in FILES):
        tidy_labels(catalog)
        return True
    for name in FILES:
        catalog.workspace.root.delete(name)
    return False


class _Successors:
    """What the stored ids are called now."""

    def __init__(self, catalog: Catalog, subjects: dict[str, list[str]], recordings: dict[str, str]) -> None:
        by_content = {recording.fingerprint: recording for recording in catalog.recordings.values()}
        self._present = {recording.subject for recording in catalog.recordings.values()}
        self._recordings = {key: by_content[known].id for key, known in recordings.items() if known in by_content}
        # A file that was written anew keeps its labels, unless another labelled recording has taken its place.
        rewritten = (recordings.keys() - self._recordings.keys()) & catalog.recordings.keys()
        self._recordings |= {key: key for key in rewritten - set(self._recordings.values())}
        self._renamed = {
            subject: [by_content[known] for known in fingerprints if known in by_content]
            for subject, fingerprints in subjects.items()
            if subject not in self._present and tombstone("subject", subject) not in catalog.tombstones
        }

    def follow(self, old: Label) -> Label:
        now = self._recordings
        new = Label(
            {subject: value for subject, value in old.subjects.items() if subject in self._present},
            {now[key]: value for key, value in old.recordings.items() if key in now},
            {now[key]: [Stretch(*row) for row in rows] for key, rows in old.stretches.items() if key in now},
        )
        # Where people were split or joined, a value stays with the recordings that it was given for.
        bequests, values = [], defaultdict(set)
        for subject in old.subjects.keys() & self._renamed.keys():
            recordings = self._renamed[subject]
            is_whole = len({recording.subject for recording in recordings}) == 1
            for recording in recordings:
                if recording.subject not in new.subjects:
                    bequests.append((recording, old.subjects[subject], is_whole))
                    values[recording.subject].add(old.subjects[subject])
        for recording, value, is_whole in bequests:
            if is_whole and recording.subject and len(values[recording.subject]) == 1:
                new.subjects[recording.subject] = value
            else:
                new.recordings.setdefault(recording.id, value)
        return new


def _read_either(workspace: Workspace) -> dict[str, Any] | None:
    if isinstance(first := _read(workspace, FILES[0]), dict):
        return first
    spare = _read(workspace, FILES[1])
    if first is None and spare is None:
        return None
    fault = _faults(workspace, [first, spare])[0]
    if not isinstance(spare, dict):
        raise DamagedStoreError(f"{fault}, and so is the spare; run `eegflow verify --repair`, and label again")
    log.warning("%s, so the spare is read; `eegflow verify --repair` restores it", fault)
    return spare


def _faults(workspace: Workspace, found: list[dict[str, Any] | Exception | None]) -> list[str]:
    return [
        f"{workspace.root.locate(name)}: the file of labels is {'missing' if stored is None else 'damaged'}"
        for name, stored in zip(FILES, found, strict=True)
        if not isinstance(stored, dict)
    ]


def _read(workspace: Workspace, name: str) -> dict[str, Any] | Exception | None:
    if (content := _content(workspace, name)) is None:
        return None
    try:
        stored = json.loads(gzip.decompress(content))
    except (OSError, EOFError, zlib.error, ValueError) as error:
        return error
    if not isinstance(stored, dict) or not stored.keys() >= {"subjects", "recordings", "labels"}:
        return ValueError("not a file of labels")
    check_format(stored, workspace.root.locate(name))
    return stored


def _content(workspace: Workspace, name: str) -> bytes | None:
    try:
        return workspace.root.read(name)
    except FileNotFoundError:
        return None
