"""Runs a model over those recordings of a workspace that it has not seen as they are now."""

import hashlib
import time
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from eegflow.cluster.connect import on_demand
from eegflow.cluster.worker_checks import ClusterError
from eegflow.core.errors import EegflowError
from eegflow.core.paths import PathLike, as_path
from eegflow.core.text import count
from eegflow.options.cluster import ClusterOptions
from eegflow.options.detector import DetectOptions
from eegflow.steps.detection.detect import find_seizures
from eegflow.steps.detection.event_files import located
from eegflow.steps.detection.ledger import folder_name, purge_detections, read_ledger, write_ledger
from eegflow.steps.detection.model import Model, load_detector
from eegflow.steps.saved_models import read_model
from eegflow.store.catalog import Recording, read_catalog
from eegflow.store.workspace import Workspace

SECONDS_BETWEEN_COMMITS = 3.0


@dataclass
class ArrivalsResult:
    out: str
    events: dict[str, int] = field(default_factory=dict)  # by recording
    folders: dict[str, str] = field(default_factory=dict)  # by recording, below `out`
    skipped: dict[str, str] = field(default_factory=dict)  # recording -> cause

    def to_json(self) -> dict[str, Any]:
        return vars(self)

    def summary(self) -> str:
        found = f"{count(sum(self.events.values()), 'event')} in {count(len(self.events), 'new recording')}"
        lines = [f"  {key}: {count(n, 'event')}, in {self.folders[key]}" for key, n in self.events.items() if n]
        return "\n".join([f"Detected {found}; see {self.out}", *lines])


def detect_arrivals(
    workspace: PathLike, model: PathLike, sources: Collection[str], cluster: ClusterOptions
) -> ArrivalsResult:
    """Detect in these sources' new and changed recordings; with another model than before, in all of them."""
    space, loaded = Workspace.open(workspace), load_detector(model)
    digest = hashlib.sha256(read_model(model)).hexdigest()[:32]
    result = ArrivalsResult(space.detections.url)
    with space.lock("eegflow serve --model"), on_demand(cluster):
        catalog = read_catalog(space)
        purge_detections(catalog)
        ledger, last_commit = read_ledger(space), time.monotonic()
        own = [recording for recording in catalog.recordings.values() if recording.source in sources]
        try:
            for recording in sorted(own, key=lambda recording: -recording.mtime_ns):  # the latest is the most urgent
                name, entry = folder_name(recording), [recording.cube_key, digest]
                if ledger.get(name) == entry:
                    continue
                if ledger.pop(name, None):
                    write_ledger(space, ledger)
                if _detect_in(recording, loaded, space, result):
                    ledger[name] = entry
                if time.monotonic() > last_commit + SECONDS_BETWEEN_COMMITS:
                    write_ledger(space, ledger)
                    last_commit = time.monotonic()
        finally:
            if result.events:
                write_ledger(space, ledger)
    return result


def _detect_in(recording: Recording, model: Model, space: Workspace, result: ArrivalsResult) -> bool:
    name = folder_name(recording)
    if not as_path(recording.path).exists():
        result.skipped[recording.id] = f"no detection, since its file has left {recording.path}"
        return False
    space.detections.delete(name)
    try:
        out, corrected = space.detections.locate(name), recording.header.channels
        found = find_seizures(model, located(recording.path), out, DetectOptions(), corrected)
        if not found.skipped:
            result.events[recording.id], result.folders[recording.id] = sum(found.files.values()), name
            return True
        cause = "; ".join(found.skipped.values())
    except ClusterError:
        raise
    except EegflowError as error:  # one file must not keep the model from the others
        cause = str(error)
    result.skipped[recording.id] = f"no detection: {cause}"
    space.detections.delete(name)
    return False
