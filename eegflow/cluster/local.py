"""A cluster on this machine: one process a core, on loopback."""

import logging
import signal
import sys
import types
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing import resource_tracker
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import LocalCluster, Nanny

from eegflow.options.cluster import Cluster, ClusterOptions

LOOPBACK = "127.0.0.1"
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
# To help debugging, a scheduler keeps the last 1000 messages to each worker, with all that their tasks carried.
SHORT_LOGS = {"distributed.admin.low_level_log_length": 10}
WORKER_MEMORY = "2GB"  # asked of Slurm or Kubernetes, unless the options say otherwise


@contextmanager
def local_cluster(options: ClusterOptions | Cluster) -> Iterator[LocalCluster]:
    workers = CPU_COUNT if options.workers is None else options.workers
    layout: dict[str, Any] = (
        {"n_workers": workers, "worker_class": _QuietNanny, "env": ONE_THREAD, "host": LOOPBACK}
        if workers
        else {"n_workers": 1, "processes": False, "host": LOOPBACK, "protocol": "tcp://"}
    )
    settings = SHORT_LOGS | {
        "distributed.worker.profile.enabled": False,  # sampling stacks takes the GIL from the tasks
        "distributed.admin.system-monitor.gil.enabled": False,
        "distributed.admin.system-monitor.interval": "5s",  # this and the ticks feed only the dashboard
        "distributed.admin.tick.interval": "1s",
        "distributed.admin.tick.cycle": "5s",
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


def _start_resource_tracker() -> None:
    """It frees the workers' semaphores if we are cut short, and need not tell the user so."""
    sys.warnoptions.append("ignore:resource_tracker")  # it is started with our options
    try:
        resource_tracker.ensure_running()
    finally:
        sys.warnoptions.pop()


class _QuietNanny(Nanny):
    """Starts a worker that neither reruns the user's script nor hears Ctrl-C, which is the client's to handle."""

    _starting = 0
    _main = sys.modules["__main__"]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        if hasattr(signal, "pthread_sigmask"):
            _start_resource_tracker()  # its first start would clear the mask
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
