"""Results that are saved in a workspace, each with the people and recordings that went into it."""

import io
import json
import uuid
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime

import pyarrow as pa
import pyarrow.parquet as pq

from eegflow.core.errors import DamagedStoreError, EegflowError
from eegflow.store.catalog import Catalog, read_catalog, tombstone
from eegflow.store.folder import Folder
from eegflow.store.workspace import Workspace

SUBJECTS = "subjects.json"
RECORDINGS = "recordings.json"


def save_result(
    workspace: Workspace, name: str, files: Mapping[str, bytes], subjects: Iterable[str], recordings: Iterable[str] = ()
) -> str:
    """Keep files in a new folder, and return its location. Removing one of `subjects`, by any later name, removes it.

    A recording's id stands for a person who is unknown. `recordings` are those that were used, which the catalog may
    have lost or given to someone else since.
    """
    catalog, people, used = read_catalog(workspace), set(map(str, subjects)), set(map(str, recordings))
    own = [r for r in catalog.recordings.values() if r.subject in people or r.id in people or r.id in used]
    unknown = (people | used) - {r.subject for r in own} - {r.id for r in own}
    if _any_removed(catalog, unknown):
        raise EegflowError(
            "a person or a recording in this result has been removed from the workspace meanwhile, so it is not saved"
        )
    folder = workspace.results / f"{datetime.now(UTC):%Y%m%d-%H%M%S}-{name}-{uuid.uuid4().hex[:4]}"
    folder.create(SUBJECTS, json.dumps(sorted(people)).encode())
    folder.create(RECORDINGS, json.dumps({r.id: r.fingerprint for r in own} | dict.fromkeys(unknown, "")).encode())
    for filename, content in files.items():
        folder.create(filename, content)
    return folder.url


def result_names(workspace: Workspace) -> list[str]:
    """Without what a user or a file manager has put among them."""
    return [name for name in workspace.results.names() if _is_result(workspace.results / name)]


def results_to_purge(catalog: Catalog) -> list[str]:
    """The results that hold something that was removed; after a new removal, also those that may."""
    if not (catalog.tombstones or catalog.unpurged):
        return []
    recordings = catalog.recordings.values()
    present = {key for r in recordings for key in (r.id, r.fingerprint, r.subject)} - {""}
    doomed = []
    for name in catalog.workspace.results.names():
        try:
            people, members = members_of(catalog.workspace.results / name)
        except DamagedStoreError:
            people, members = [], {"": ""}  # a recording that cannot be traced
        if (
            catalog.unpurged & {*people, *members}
            or _any_removed(catalog, {*people, *members, *members.values()} - present)
            or (catalog.unpurged and any(present.isdisjoint(member) for member in members.items()))
        ):
            doomed.append(name)
    return doomed


def members_of(folder: Folder) -> tuple[list[str], dict[str, str]]:
    """A result's people, and its recordings with their fingerprints. Both are empty for a folder that is not ours."""
    names = folder.names_if_folder()
    if SUBJECTS not in names and RECORDINGS not in names:
        return [], {}
    try:
        people = [str(person) for person in json.loads(folder.read(SUBJECTS))]
        if RECORDINGS in names:
            members = json.loads(folder.read(RECORDINGS))
            if not (isinstance(members, dict) and all(isinstance(content, str) for content in members.values())):
                raise ValueError
            return people, members
        if "windows.parquet" in names:  # format 1 lists people only, but an evaluation names each window's recording
            table = pq.read_table(io.BytesIO(folder.read("windows.parquet")), columns=["recording"], use_threads=False)
            return people, dict.fromkeys(table["recording"].unique().to_pylist(), "")
        return people, dict.fromkeys(people, "")
    except (FileNotFoundError, ValueError, TypeError, KeyError, pa.ArrowException):
        raise DamagedStoreError(f"{folder.url}: its list of who is in it is damaged") from None


def _is_result(folder: Folder) -> bool:
    return SUBJECTS in (names := folder.names_if_folder()) or RECORDINGS in names


def _any_removed(catalog: Catalog, names: Iterable[str]) -> bool:
    kinds = "subject", "recording", "content"
    return any(tombstone(kind, name) in catalog.tombstones for name in names for kind in kinds)
