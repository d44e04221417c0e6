"""The Dask cluster that a step runs on."""

import logging
import signal
import sys
import types
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Nanny, default_client

from eegflow.core.errors import EegflowError
from eegflow.options.cluster import ClusterOptions

LOOPBACK = "127.0.0.1"
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


@contextmanager
def connect(options: ClusterOptions) -> Iterator[Client]:
    """Yield a client. One that the user or an enclosing step has open serves, unless options say otherwise."""
    if options.scheduler is None and options.workers is None:
        client = None
        with suppress(ValueError):
            client = default_client()
        if client is not None:
            yield client
            return
    if options.scheduler:
        with _client_of(options.scheduler) as client:
            yield client
    else:
        with local_cluster(options) as cluster, Client(cluster) as client:
            yield client


def thread_count(client: Client) -> int:
    """How many tasks the cluster can run at once, just now."""
    return max(1, sum(client.nthreads().values()))


def _client_of(address: str) -> Client:
    try:
        return Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise EegflowError(f"cannot reach the Dask scheduler at {address}: {error}") from None


@contextmanager
def local_cluster(options: ClusterOptions) -> Iterator[LocalCluster]:
    workers = CPU_COUNT if options.workers is None else options.workers
    layout: dict[str, Any] = (
        {"n_workers": workers, "worker_class": _QuietNanny, "env": ONE_THREAD, "host": LOOPBACK}
        if workers
        else {"n_workers": 1, "processes": False, "host": LOOPBACK, "protocol": "tcp://"}
    )
    settings = {
        "distributed.worker.profile.enabled": False,  # sampling stacks takes the GIL from the tasks
        "distributed.admin.system-monitor.gil.enabled": False,
        "distributed.admin.tick.limit": "1h",
    }
    with (
        dask.config.set(settings),
        LocalCluster(
            threads_per_worker=1,
            memory_limit=options.memory_limit or "auto",
            dashboard_address=None,
            worker_dashboard_address=f"{LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
            silence_logs=logging.CRITICAL,
            **layout,
        ) as cluster,
    ):
        yield cluster


class _QuietNanny(Nanny):
    """Starts a worker that neither reruns the user's script nor hears Ctrl-C, which is the client's to handle."""

    _starting = 0
    _main = sys.modules["__main__"]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        if hasattr(signal, "pthread_sigmask"):
            resource_tracker.ensure_running()  # its first start would clear the mask
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})  # this thread's children inherit it
        super().__init__(*args, **kwargs)

    async def instantiate(self) -> Any:
        # multiprocessing imports the parent's __main__ in each child, which loops in a script without a guard.
        if _QuietNanny._starting == 0:
            _QuietNanny._main = main = sys.modules["__main__"]
            stand_in = types.ModuleType("__main__")
            vars(stand_in).update(vars(main), __spec__=None, __file__=None)
            sys.modules["__main__"] = stand_in
        _QuietNanny._starting += 1
        try:
            return await super().instantiate()
        finally:
            _QuietNanny._starting -= 1
            if _QuietNanny._starting == 0:
                sys.modules["__main__"] = _QuietNanny._main
