"""Checks that a cluster which others set up can do our work: the same eegflow, and the same files in sight."""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from distributed import Client, get_worker
from upath import UPath

import eegflow
from eegflow.core.errors import EegflowError
from eegflow.core.paths import PathLike, absolute

NAMED_WORKERS = 4
SECONDS_BEFORE_RETRIES = 1.0, 30.0


class ClusterError(EegflowError):
    """The cluster is away or unfit. That may pass, so a scheduled run tries again."""


@dataclass(frozen=True)
class WorkerRequirements:
    version: str
    places: tuple[tuple[str, str], ...] = ()  # each with something in it, since an empty mount point exists too

    @classmethod
    def of(cls, places: Iterable[PathLike]) -> "WorkerRequirements":
        return cls(eegflow.__version__, tuple((str(path), str(_witness(path))) for path in map(absolute, places)))


def _witness(path: UPath) -> UPath:
    path.fs.invalidate_cache()
    inside = path.iterdir() if path.is_dir() else ()
    return next((entry for entry in inside if not entry.name.startswith(".") and entry.exists()), path)


def _examiner() -> Callable[..., str | None]:
    # Nested, so that it travels by value and runs where eegflow is missing.
    def examine(version: str, places: Iterable[tuple[str, str]]) -> str | None:
        try:
            from upath import UPath

            import eegflow
        except ImportError as error:
            return f"cannot import {error.name}"
        if (theirs := getattr(eegflow, "__version__", "of another project")) != version:
            return f"has eegflow {theirs}, not {version}"
        for place, witness in places:
            try:
                path = UPath(witness)
                path.fs.invalidate_cache()
                path.fs.info(path.path)
            except FileNotFoundError:
                return f"cannot reach {place} (it is missing there, or holds other files)"
            except Exception as error:  # remote file systems raise classes of their own
                return f"cannot reach {place} ({' '.join(str(error).split()) or type(error).__name__})"
        return None

    return examine


def check_cluster(client: Client, needs: WorkerRequirements) -> None:
    """Raise, naming each worker that is unfit and why."""
    examine = _examiner()

    async def in_a_thread(*arguments: Any) -> str | None:  # a slow store must not stop the worker's heartbeat
        import asyncio

        return await asyncio.to_thread(examine, *arguments)

    if fault := client.run_on_scheduler(examine, needs.version, ()):  # it unpickles our tasks
        raise ClusterError(f"the Dask scheduler {fault}")
    answers = client.run(in_a_thread, needs.version, needs.places, on_error="ignore")  # one may leave meanwhile
    unfit: dict[str, list[str]] = {}
    known = client.scheduler_info(n_workers=-1)["workers"]
    for address, fault in sorted(answers.items()):
        if fault:
            unfit.setdefault(fault, []).append(_title(address, known.get(address, {}).get("name")))
    if unfit:
        raise ClusterError("; ".join(f"{_listed(workers)} {fault}" for fault, workers in unfit.items()))


def run_if_fit(needs: WorkerRequirements, function: Callable[..., Any], *arguments: Any) -> Any:
    """A task that also holds the workers to `needs` which joined after the check, and outlasts a short cut of a link.

    Dask moves the tasks of a worker that stays away. One that is back in time would report its fault and end the run.
    """
    worker = get_worker()
    _admit(needs, worker.address)
    for pause in SECONDS_BEFORE_RETRIES:
        with suppress(ConnectionError):
            return function(*arguments)
        time.sleep(pause)
    try:
        return function(*arguments)
    except ConnectionError as error:
        raise ClusterError(f"worker {_title(worker.address, worker.name)} cannot reach {error}") from None


@lru_cache
def _admit(needs: WorkerRequirements, address: str) -> None:
    if fault := _examiner()(needs.version, needs.places):
        raise ClusterError(f"worker {_title(address, get_worker().name)}, which joined later, {fault}")


def _title(address: str, name: object) -> str:
    return address if name in (None, address) else f"{name} ({address})"


def _listed(workers: list[str]) -> str:
    more = f" and {len(workers) - NAMED_WORKERS} more" if len(workers) > NAMED_WORKERS else ""
    return (
        f"worker {workers[0]}"
        if len(workers) == 1
        else f"each of the workers {', '.join(workers[:NAMED_WORKERS])}{more}"
    )
