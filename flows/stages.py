"""The stages as Prefect tasks: when one is tried again, and how its log and its outcome reach Prefect's page."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext
from prefect.states import State

from eegflow.cluster.worker_checks import ClusterError
from eegflow.core.errors import EegflowError
from eegflow.core.progress import stderr
from eegflow.flows.artifacts import publish
from eegflow.flows.result import JobResult
from eegflow.options.cluster import ClusterOptions
from eegflow.report.text import replace_unprintable
from eegflow.scoring.evaluation import Evaluation
from eegflow.steps.detection.arrivals import ArrivalsResult, detect_arrivals
from eegflow.steps.evaluate.run import evaluate_workspace
from eegflow.steps.extract.run import ExtractResult, update_cube
from eegflow.steps.ingest.result import IngestResult
from eegflow.steps.ingest.run import ingest
from eegflow.store.folder import ConflictError
from eegflow.store.safety.lock import LockedError

BACK_OFF_SECONDS = [5.0, 20.0, 80.0, 320.0]
PASSING_FAULTS = ClusterError, LockedError, ConflictError, OSError
LASTING_FAULTS = PermissionError, FileNotFoundError, NotADirectoryError, IsADirectoryError


def may_pass(error: object) -> bool:
    return isinstance(error, PASSING_FAULTS) and not isinstance(error, LASTING_FAULTS)


def _is_unattended() -> bool:
    context = FlowRunContext.get()
    return bool(context and context.flow_run and context.flow_run.deployment_id)


def _worth_retrying(_task: Any, _run: Any, state: State) -> bool:
    """Someone at a terminal wants to hear of a fault at once, so only a deployment's runs wait and try again."""
    return _is_unattended() and may_pass(state.data)


# A step's own store says what is done already, and Prefect would keep results as pickles.
_stage = task(
    persist_result=False,
    cache_policy=NO_CACHE,
    retries=len(BACK_OFF_SECONDS),
    retry_delay_seconds=BACK_OFF_SECONDS,
    retry_condition_fn=_worth_retrying,
)


@_stage
def ingest_stage(source: str | Path, workspace: str | Path, options: dict[str, Any]) -> IngestResult:
    return ingest(source, workspace, **options)


@_stage
def detect_stage(workspace: str | Path, model: str, sources: list[str], cluster: dict[str, Any]) -> ArrivalsResult:
    return detect_arrivals(workspace, model, sources, ClusterOptions.parse(cluster))


@_stage
def extract_stage(workspace: str | Path, options: dict[str, Any]) -> ExtractResult:
    return update_cube(workspace, **options)


@_stage
def evaluate_stage(workspace: str | Path, options: dict[str, Any]) -> Evaluation:
    return evaluate_workspace(workspace, **options)


@contextmanager
def reported() -> Iterator[JobResult]:
    """Yield a result to fill. It is published even if a later stage fails, since what was added stays added."""
    result, logger, relay = JobResult(), logging.getLogger("eegflow"), _Relay(get_run_logger())
    logger.addHandler(relay)
    if logger.level == logging.NOTSET:
        logger.setLevel(logging.INFO)
    try:
        yield result
    except Exception as error:
        result.notes.append(f"Failed: {error if isinstance(error, EegflowError | OSError) else repr(error)}")
        _conclude(result)
        raise
    else:
        _conclude(result)
    finally:
        logger.removeHandler(relay)


def _conclude(result: JobResult) -> None:
    publish(result)
    if _is_unattended():  # for the terminal or journal of `eegflow serve`
        skipped = [f"skipped {name}: {cause}" for name, cause in result.skipped.items()]
        for line in result.summary().split("\n") + skipped:
            stderr.print(f"{datetime.now():%Y-%m-%d %H:%M:%S} {replace_unprintable(line)}")


class _Relay(logging.Handler):
    def __init__(self, run_logger: Any) -> None:
        super().__init__()
        self._run_logger = run_logger

    def emit(self, record: logging.LogRecord) -> None:
        self._run_logger.log(record.levelno, "%s", record.getMessage())
