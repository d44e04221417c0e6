"""What a model found in each recording of a workspace: a folder a recording, and a ledger of those that are whole."""

import hashlib
import json
import re

from eegflow.store.catalog import Catalog, Recording
from eegflow.store.folder import STAGED
from eegflow.store.workspace import Workspace

LEDGER = "detected.json"

_OURS = re.compile(r".*-[0-9a-f]{12}")


def folder_name(recording: Recording) -> str:
    """The end of its id, for people, and a digest of the whole, so that no two ids share a folder."""
    readable = re.sub(r"[^\w-]+", "_", recording.id)[-50:].lstrip("_-")
    return f"{readable}-{hashlib.sha256(recording.id.encode()).hexdigest()[:12]}"


def read_ledger(workspace: Workspace) -> dict[str, list[str]]:
    """For each folder that is whole, the recording's content and the model. If it is lost, the model runs again."""
    try:
        stored = json.loads(workspace.detections.read(LEDGER))
        ledger = {name: [content, model] for name, (content, model) in stored.items()}
    except (FileNotFoundError, ValueError, TypeError, AttributeError):
        return {}
    return {name: ledger[name] for name in workspace.detections.names() if name in ledger}


def write_ledger(workspace: Workspace, ledger: dict[str, list[str]]) -> None:
    workspace.detections.replace(LEDGER, json.dumps(ledger, sort_keys=True).encode())


def purge_detections(catalog: Catalog) -> None:
    """Delete what was found in recordings that were removed or replaced since, and what a crash left unfinished."""
    workspace = catalog.workspace
    if not (names := workspace.detections.names()):
        return
    contents = {folder_name(recording): recording.cube_key for recording in catalog.recordings.values()}
    ledger = {name: entry for name, entry in read_ledger(workspace).items() if contents.get(name) == entry[0]}
    write_ledger(workspace, ledger)
    for name in names:
        if name not in ledger and (_OURS.fullmatch(name) or STAGED.fullmatch(name)):
            workspace.detections.delete(name)
