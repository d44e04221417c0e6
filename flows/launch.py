"""What run, demo and serve do around their flows. The server starts while this process does its imports."""

import hashlib
import logging
from typing import TYPE_CHECKING, Any, NoReturn

from eegflow.core.paths import absolute, refuse_credentials
from eegflow.flows.server import Server, prefect_server
from eegflow.options.job import DemoOptions, JobOptions, ServeOptions, UpdateOptions
from eegflow.steps.preflight import check_names, check_source, has_recordings
from eegflow.store.folder import open_folder

if TYPE_CHECKING:
    from eegflow.flows.result import JobResult

log = logging.getLogger(__name__)

SECONDS_TO_SEND = 10


def run_job(source: str, workspace: str, settings: JobOptions) -> "JobResult":
    refuse_credentials(source, workspace, settings.annotations, settings.channels)
    check_source(source, settings)
    with prefect_server() as server:
        return _run(server, source, workspace, settings)


def run_demo(workspace: str, settings: DemoOptions) -> "JobResult":
    from eegflow.steps.demo import demo_corpus

    refuse_credentials(workspace)
    with prefect_server() as server:
        check_names(settings)
        with demo_corpus(workspace) as source:
            return _run(server, str(source), workspace, settings)


def _run(server: Server, source: str, workspace: str, settings: DemoOptions) -> "JobResult":
    check_names(settings)
    from eegflow.flows.job import run

    server.wait()
    try:
        return run(source, workspace, _as_parameter(settings))
    finally:
        _send_the_rest()


def _send_the_rest() -> None:
    """Prefect would send its last logs and events at exit, when our server has gone, and complain."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for sender in APILogWorker, EventsWorker:
        sender.drain_all(timeout=SECONDS_TO_SEND)


def serve_job(source: str, workspace: str, settings: ServeOptions) -> NoReturn:
    """Run `update` on its schedule until interrupted."""
    refuse_credentials(source, workspace, settings.annotations, settings.channels, settings.model)
    if settings.model is not None:
        from eegflow.steps.detection.model import load_detector

        load_detector(settings.model)  # so that a wrong one is refused now, and not in every run
    if not has_recordings(source, settings):
        log.info("%s holds no recordings yet", source)
    source, workspace = str(absolute(source)), open_folder(workspace).url
    name = _deployment_name(source, workspace, settings.cube)
    with prefect_server(page=True, port=settings.port, kept_as=name) as server:
        check_names(settings)
        from eegflow.flows.schedule import schedule_of, serve_deployment

        schedule = schedule_of(settings)
        options = _as_parameter(UpdateOptions.parse(settings.given(UpdateOptions)))
        server.wait()
        serve_deployment(server, name, schedule, {"source": source, "workspace": workspace, "options": options})
    raise AssertionError("only an error or a signal ends a schedule")


def _deployment_name(source: str, workspace: str, cube: str | None) -> str:
    """The same for the same job, so that a restart takes up its deployment, and another job leaves it alone."""
    digest = hashlib.sha256(repr((source, workspace, cube)).encode()).hexdigest()[:8]
    return "".join(letter if letter.isalnum() else "-" for letter in workspace.rpartition("/")[2][:40]) + f"-{digest}"


def _as_parameter(settings: DemoOptions) -> dict[str, Any]:
    return settings.model_dump(mode="json", exclude_unset=True)
