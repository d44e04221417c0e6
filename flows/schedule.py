"""Serves the `update` flow on a schedule: each run in a process of its own, and never two at once."""

import asyncio
import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from typing import Any, NoReturn
from uuid import UUID
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import psutil
from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
from prefect.runner import Runner
from prefect.schedules import Cron, Interval, Schedule
from prefect.states import Crashed
from prefect.types.entrypoint import EntrypointType

from eegflow.core.errors import EegflowError, UsageError
from eegflow.flows.job import update
from eegflow.flows.server import Server
from eegflow.options.job import ServeOptions

log = logging.getLogger(__name__)

POLL_SECONDS = 2.0
SECONDS_TO_END_A_RUN = 3.0
SECONDS_BEFORE_RECONNECTING = 10.0

# A run that is due while another goes on is dropped: the next one does its work.
ONE_AT_A_TIME = ConcurrencyLimitConfig(limit=1, collision_strategy=ConcurrencyLimitStrategy.CANCEL_NEW)


def schedule_of(settings: ServeOptions) -> Schedule:
    zone = settings.timezone or _local_zone()
    try:
        ZoneInfo(zone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise UsageError(f"timezone = {zone!r}: give a name such as Europe/Rome or UTC") from None
    if settings.every:
        return Interval(timedelta(seconds=settings.every), anchor_date=datetime.now(UTC))
    try:
        return Cron(settings.cron or "", timezone=zone)
    except ValueError:
        raise UsageError(
            f"cron = {settings.cron!r}: give minute, hour, day, month and weekday, as in '0 2 * * *'"
        ) from None


def _local_zone() -> str:
    from tzlocal import get_localzone_name

    with suppress(LookupError, ValueError, OSError):
        return get_localzone_name() or "UTC"
    return "UTC"


def serve_deployment(server: Server, name: str, schedule: Schedule, parameters: dict[str, Any]) -> NoReturn:
    deployment: Any = update.to_deployment(
        name,
        schedule=schedule,
        parameters=parameters,
        paused=False,
        concurrency_limit=ONE_AT_A_TIME,
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    runner = _runner(deployment)
    with _active(server, deployment.apply(), start_now=schedule.interval is not None):
        when = f"every {schedule.interval}" if schedule.interval else f"at '{schedule.cron}' ({schedule.timezone})"
        log.info("Serving %s/%s %s. Ctrl-C stops it.", update.name, name, when)
        log.info("Prefect's page: %s", server.page)
        polling = threading.Thread(target=_poll, args=(runner, deployment), daemon=True)
        polling.start()
        while not (server.process and server.process.poll() is not None):
            polling.join(1)
        raise EegflowError(f"Prefect's server has stopped: {server.last_words()}")


def _runner(deployment: Any) -> Runner:
    runner = Runner(query_seconds=POLL_SECONDS, prefetch_seconds=0, limit=None, pause_on_shutdown=False)
    runner.add_deployment(deployment)
    return runner


def _poll(runner: Runner, deployment: Any) -> None:
    """In a thread, so that Prefect leaves the signals to us."""
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})  # the runs inherit this: we end them ourselves
    while True:
        try:
            asyncio.run((runner or _runner(deployment)).start())
        except Exception as error:  # the runner gives up when the server stays away, and the schedule must not
            log.warning("lost Prefect's server (%s); trying again", error)
        runner = None  # type: ignore[assignment]
        threading.Event().wait(SECONDS_BEFORE_RECONNECTING)


@contextmanager
def _active(server: Server, deployment: UUID, start_now: bool) -> Iterator[None]:
    with get_client(sync_client=True) as client:
        if server.process:  # nobody else runs on our own server, so these died with the last `serve`
            _write_off_runs(client, deployment)
        if start_now:
            client.create_flow_run_from_deployment(deployment)
        try:
            yield
        finally:
            with suppress(Exception):  # it may be the server that has gone
                client.pause_deployment(deployment)
            _end_runs(server)


def _write_off_runs(client: Any, deployment: UUID) -> None:
    unfinished = {"deployment_id": {"any_": [deployment]}, "state": {"type": {"any_": ["PENDING", "RUNNING"]}}}
    for run in client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(unfinished)):
        client.set_flow_run_state(run.id, Crashed(message="`eegflow serve` was stopped during this run."), force=True)


def _end_runs(server: Server) -> None:
    """On SIGTERM a run closes its cluster and tells the server, which frees its slot."""
    runs = [child for child in psutil.Process().children() if not server.process or child.pid != server.process.pid]
    for run in runs:
        with suppress(psutil.Error):
            run.terminate()
    psutil.wait_procs(runs, timeout=SECONDS_TO_END_A_RUN)
