"""The flows: one task a stage, with Dask inside."""

from pathlib import Path
from typing import Any

from prefect import flow

from eegflow.cluster.connect import on_demand
from eegflow.core.errors import EegflowError
from eegflow.flows.result import JobResult
from eegflow.flows.stages import detect_stage, evaluate_stage, extract_stage, ingest_stage, reported
from eegflow.options.cluster import ClusterOptions
from eegflow.options.evaluate import EvaluateOptions
from eegflow.options.extract import ExtractOptions
from eegflow.options.ingest import IngestOptions
from eegflow.options.job import JobOptions, UpdateOptions
from eegflow.steps.preflight import check_names, has_recordings
from eegflow.store.workspace import Workspace

Given = dict[str, Any] | None


@flow(name="eegflow-ingest", persist_result=False)
def ingest(source: str | Path, workspace: str | Path, options: Given = None) -> JobResult:
    """Convert a corpus's new files to Zarr and catalogue their seizures."""
    with reported() as result:
        result.ingest = ingest_stage(source, workspace, options or {})
    return result


@flow(name="eegflow-extract", persist_result=False)
def extract(workspace: str | Path, options: Given = None) -> JobResult:
    """Map a feature bank over the recordings that a cube still lacks."""
    with reported() as result:
        result.extract = extract_stage(workspace, options or {})
    return result


@flow(name="eegflow-evaluate", persist_result=False)
def evaluate(workspace: str | Path, options: Given = None) -> JobResult:
    """Select features and classify inside subject-wise folds, and save the scores."""
    with reported() as result:
        result.evaluation = evaluate_stage(workspace, options or {})
    return result


@flow(name="eegflow-run", persist_result=False)
def run(source: str | Path, workspace: str | Path, options: Given = None) -> JobResult:
    """The whole job: ingest, extract, evaluate and report."""
    with reported() as result, on_demand(settings := JobOptions.parse(options or {})):
        scoring = _fill(result, source, workspace, settings)
        result.evaluation = evaluate_stage(workspace, scoring)
    return result


@flow(name="eegflow-update", persist_result=False)
def update(source: str | Path, workspace: str | Path, options: Given = None) -> JobResult:
    """Ingest, detect in and extract what is new, and score the cube if that changed it and it can be scored."""
    with reported() as result, on_demand(settings := UpdateOptions.parse(options or {})):
        if not has_recordings(source, settings):
            result.notes.append(f"{source} holds no recordings just now")
            return result
        scoring = _fill(result, source, workspace, settings)
        if settings.scores and (result.changed or not Workspace.open(workspace).results.names()):
            try:
                result.evaluation = evaluate_stage(workspace, scoring)
            except EegflowError as error:  # as before the first seizure comes in; the features are there all the same
                result.notes.append(f"No scores: {error}")
    return result


def _fill(result: JobResult, source: str | Path, workspace: str | Path, settings: JobOptions) -> dict[str, Any]:
    """The stages before the scores. Returns the options that evaluate this cube."""
    check_names(settings)
    result.ingest = ingest_stage(source, workspace, settings.given(IngestOptions))
    if isinstance(settings, UpdateOptions) and settings.model:  # first, since someone may be waiting for it
        cluster = settings.given(ClusterOptions)
        result.detection = detect_stage(workspace, settings.model, result.ingest.sources, cluster)
    result.extract = extract_stage(workspace, settings.given(ExtractOptions))
    return settings.given(EvaluateOptions) | {"cube": result.extract.cube}
