"""The Dask cluster that a step runs on."""

import logging
import os
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from weakref import WeakKeyDictionary

from distributed import Client, KilledWorker, Security
from distributed.client import ClosedClientError, FutureCancelledError, FuturesCancelledError
from distributed.comm import CommClosedError
from distributed.versions import VersionMismatchWarning

from eegflow.cluster.local import local_cluster
from eegflow.cluster.worker_checks import ClusterError, WorkerRequirements, check_cluster
from eegflow.core.errors import EegflowError, UsageError
from eegflow.core.paths import PathLike
from eegflow.options.cluster import Cluster, ClusterOptions

log = logging.getLogger(__name__)

CONNECT_SECONDS = 10
WAIT_SECONDS = {"local": 120.0, "scheduler": 120.0, "slurm": 24 * 3600.0, "kubernetes": 900.0}
LIBRARY_OF = {"slurm": "dask_jobqueue", "kubernetes": "dask_kubernetes"}
GONE = "the cluster went away; what was committed is kept, and the next run goes on"


@dataclass
class _ClusterState:
    wait: float = WAIT_SECONDS["scheduler"]
    ours: bool = False  # a cluster that we started on this machine needs no checks
    needs: WorkerRequirements | None = None


_terms: WeakKeyDictionary[Client, _ClusterState] = WeakKeyDictionary()
_shared: ContextVar["_SharedCluster | None"] = ContextVar("shared cluster", default=None)


@contextmanager
def connect(options: ClusterOptions, paths: Sequence[PathLike] = (), *, brief: bool = False) -> Iterator[Client]:
    """`on_demand`, for a step that needs its cluster at once."""
    with on_demand(options, paths, brief=brief) as client:
        yield client()


@contextmanager
def on_demand(
    options: ClusterOptions, paths: Sequence[PathLike] = (), *, brief: bool = False
) -> Iterator[Callable[[], Client]]:
    """Yield a function that gives a client whose workers have this eegflow and see the folders in `paths`.

    No cluster starts before its first call. The cluster of an enclosing block, or else a client that the user has
    open, serves unless the options ask for another. `brief` work is done sooner than worker processes start, so it
    stays in this process if nobody has asked for a cluster.
    """
    with ExitStack() as stack:
        shared = _shared.get()
        if shared is None or (_names_a_cluster(options) and options.chosen_cluster() != shared.settings):
            shared = stack.enter_context(_SharedCluster(options))
            stack.callback(_shared.reset, _shared.set(shared))

        def admitted() -> Client:
            client = shared.client(brief)
            terms = _terms.setdefault(client, _ClusterState())
            if not terms.ours:
                wait_for_workers(client)
                stack.callback(setattr, terms, "needs", terms.needs)
                terms.needs = WorkerRequirements.of(paths)
                check_cluster(client, terms.needs)
            return client

        with cluster_faults():
            yield cache(admitted)


def current_client() -> Client | None:
    """The client that the user or an enclosing step has open."""
    with suppress(ValueError):
        return Client.current()
    return None


@contextmanager
def cluster_faults() -> Iterator[None]:
    """Words what Dask raises when workers or the scheduler are lost."""
    try:
        yield
    except KilledWorker:
        raise EegflowError("a task killed every worker that tried it, which mostly means too little memory") from None
    except (FutureCancelledError, FuturesCancelledError, ClosedClientError, CommClosedError):
        raise ClusterError(GONE) from None


def thread_count(client: Client) -> int:
    """How many tasks the cluster can run at once, just now."""
    if client.status != "running":
        raise ClusterError(GONE)
    return max(1, sum(client.nthreads().values()))


def requirements_of(client: Client) -> WorkerRequirements | None:
    return _terms.get(client, _ClusterState()).needs


def wait_for_workers(client: Client) -> None:
    """Return when the cluster has a worker. Raise if none comes in time."""
    limit, started, told = _terms.get(client, _ClusterState()).wait, time.monotonic(), False
    while client.status == "running":
        if client.nthreads():
            return
        waited = time.monotonic() - started
        if failure := getattr(client.cluster, "failure", None):
            raise ClusterError(failure)
        if waited > limit:
            raise ClusterError(f"the cluster has had no worker for {limit:g} s; `wait` in [cluster] allows longer")
        if waited > 2 and not told:
            told = True
            log.info("Waiting for a worker to join %s", client.scheduler.address)
        time.sleep(0.2)
    raise ClusterError(GONE)


def _names_a_cluster(options: ClusterOptions) -> bool:
    return (options.scheduler, options.workers, options.cluster) != (None, None, None)


class _SharedCluster(ExitStack):
    def __init__(self, options: ClusterOptions) -> None:
        super().__init__()
        self.settings, self._is_named = options.chosen_cluster(), _names_a_cluster(options)
        self._may_stay_here = not self._is_named and options.memory_limit is None
        self._open: Client | None = None
        self._is_brief = False

    def client(self, brief: bool) -> Client:
        lost = self._open is None or self._open.status != "running" or getattr(self._open.cluster, "failure", None)
        if self._open is None or lost or (self._is_brief and not brief):
            self.close()  # a step that is tried again gets a new one
            users = None if self._is_named else current_client()
            self._is_brief = brief and self._may_stay_here and users is None
            self._open = users or self._start()
        return self._open

    def _start(self) -> Client:
        settings = self.settings.model_copy(update={"workers": 0}) if self._is_brief else self.settings
        kind = settings.kind
        terms = _ClusterState(settings.wait or WAIT_SECONDS[kind], ours=kind == "local")
        client = self.enter_context(_new_client(settings, terms.wait, self))
        _terms[client] = terms
        return client


def _new_client(settings: Cluster, wait: float, stack: ExitStack) -> Client:
    if settings.kind in LIBRARY_OF and not find_spec(LIBRARY_OF[settings.kind]):
        raise UsageError(f"this cluster needs an extra: run `pip install '.[{settings.kind}]'` in eegflow's checkout")
    if settings.kind == "slurm":
        from eegflow.cluster.slurm import slurm_cluster

        return Client(stack.enter_context(slurm_cluster(settings, _security(settings))))
    if settings.kind == "kubernetes":
        from eegflow.cluster.kubernetes import kubernetes_cluster

        return Client(stack.enter_context(kubernetes_cluster(settings, wait)))
    if settings.kind == "local":
        return Client(stack.enter_context(local_cluster(settings)))
    return _client_of(settings.address or "", _security(settings))


def _client_of(address: str, security: Security | None) -> Client:
    if security and "://" not in address:
        address = f"tls://{address}"
    if security and not address.startswith("tls://"):
        raise UsageError(f"{address}: with TLS files, the scheduler's address starts with tls://")
    try:
        with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):  # a table; eegflow's counts
            # A default client that fails to connect leaves Dask's settings pointing at it, so another one tries first.
            Client(address, timeout=CONNECT_SECONDS, security=security, set_as_default=False).close()
            return Client(address, timeout=CONNECT_SECONDS, security=security)
    except TypeError:  # how Dask says that it has no certificate
        raise UsageError(f"{address} needs tls_ca, tls_cert and tls_key in the [cluster] table") from None
    except ValueError as error:
        raise UsageError(f"{address} is not the address of a Dask scheduler: {error}") from None
    except (OSError, RuntimeError) as error:
        raise ClusterError(f"cannot reach the Dask scheduler at {address}: {error}") from None


def _security(settings: Cluster) -> Security | None:
    if not settings.tls_ca:
        return None
    given = settings.tls_ca, settings.tls_cert, settings.tls_key
    authority, cert, key = (path and os.path.abspath(os.path.expanduser(path)) for path in given)
    roles = {
        f"tls_{role}_{part}": path
        for role in ("client", "scheduler", "worker")
        for part, path in (("cert", cert), ("key", key or cert))
    }
    security = Security(require_encryption=True, tls_ca_file=authority, **roles)
    try:
        security.get_connection_args("client")
    except OSError as error:
        raise UsageError(f"the TLS files {', '.join(filter(None, given))} cannot be used: {error}") from None
    return security
