"""The Dask cluster that a step runs on."""

import logging
import os
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any
from weakref import WeakKeyDictionary

from distributed import Client, Future, KilledWorker, Security
from distributed.client import ClosedClientError, FutureCancelledError, FuturesCancelledError
from distributed.comm import CommClosedError
from distributed.versions import VersionMismatchWarning

from eegflow.core.errors import EegflowError, UsageError
from eegflow.options.cluster import Cluster, ClusterOptions
from eegflow.steps.admission import ClusterError, Needs, Place, check_cluster, run_if_fit
from eegflow.steps.local_cluster import local_cluster

log = logging.getLogger(__name__)

CONNECT_SECONDS = 10
WAIT_SECONDS = {"local": 120.0, "scheduler": 120.0, "slurm": 24 * 3600.0, "kubernetes": 900.0}
LIBRARY_OF = {"slurm": "dask_jobqueue", "kubernetes": "dask_kubernetes"}
GONE = "the cluster went away; what was committed is kept, and the next run goes on"


@dataclass
class _Terms:
    wait: float = WAIT_SECONDS["scheduler"]
    ours: bool = False  # a cluster that we started on this machine needs no checks
    needs: Needs | None = None


_terms: WeakKeyDictionary[Client, _Terms] = WeakKeyDictionary()
_shared: ContextVar["_SharedCluster | None"] = ContextVar("shared cluster", default=None)


@contextmanager
def connect(options: ClusterOptions, reach: Sequence[Place] = ()) -> Iterator[Client]:
    """Yield a client whose workers have this eegflow and see the folders in `reach`.

    One that the user or an enclosing step has open serves, unless options say otherwise.
    """
    with ExitStack() as stack:
        shared = _shared.get()
        client = shared.client(options) if shared else stack.enter_context(_client(options))
        with cluster_faults():
            _admit(client, reach)
            yield client


@contextmanager
def cluster_faults() -> Iterator[None]:
    """Words what Dask raises when workers or the scheduler are lost."""
    try:
        yield
    except KilledWorker:
        raise EegflowError("a task killed every worker that tried it, which mostly means too little memory") from None
    except (FutureCancelledError, FuturesCancelledError, ClosedClientError, CommClosedError):
        raise ClusterError(GONE) from None


@contextmanager
def one_cluster() -> Iterator[None]:
    """The steps inside share the cluster that the first of them starts."""
    with _SharedCluster() as shared:
        token = _shared.set(shared)
        try:
            yield
        finally:
            _shared.reset(token)


def thread_count(client: Client) -> int:
    """How many tasks the cluster can run at once, just now."""
    if client.status != "running":
        raise ClusterError(GONE)
    return max(1, sum(client.nthreads().values()))


def submit(client: Client, function: Callable[..., Any], *arguments: Any) -> Future:
    """Submit a task that reads or writes files. A worker that joined after the check is checked before it runs one."""
    key = f"{function.__name__.strip('_')}-{uuid.uuid4().hex}"
    if needs := _terms.get(client, _Terms()).needs:
        return client.submit(run_if_fit, needs, function, *arguments, key=key)
    return client.submit(function, *arguments, key=key)


def wait_for_workers(client: Client) -> None:
    """Return when the cluster has a worker. Raise if none comes in time."""
    limit, started, told = _terms.get(client, _Terms()).wait, time.monotonic(), False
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


def _admit(client: Client, reach: Sequence[Place]) -> None:
    terms = _terms.setdefault(client, _Terms())
    if not terms.ours:
        wait_for_workers(client)
        terms.needs = Needs.of(reach)
        check_cluster(client, terms.needs)


class _SharedCluster(ExitStack):
    _open: Client | None = None

    def client(self, options: ClusterOptions) -> Client:
        if self._open is None or self._open.status != "running" or getattr(self._open.cluster, "failure", None):
            self.close()  # a step that is tried again gets a new one
            self._open = self.enter_context(_client(options))
        return self._open


@contextmanager
def _client(options: ClusterOptions) -> Iterator[Client]:
    if options.scheduler is None and options.workers is None and options.cluster is None:
        client = None
        with suppress(ValueError):
            client = Client.current()
        if client is not None:
            yield client
            return
    settings = options.chosen_cluster()
    terms = _Terms(settings.wait or WAIT_SECONDS[settings.kind], ours=settings.kind == "local")
    with ExitStack() as stack:
        client = stack.enter_context(_new_client(settings, terms.wait, stack))
        _terms[client] = terms
        yield client


def _new_client(settings: Cluster, wait: float, stack: ExitStack) -> Client:
    if settings.kind in LIBRARY_OF and not find_spec(LIBRARY_OF[settings.kind]):
        raise UsageError(f"this cluster needs an extra: run `pip install '.[{settings.kind}]'` in eegflow's checkout")
    if settings.kind == "slurm":
        from eegflow.steps.slurm import slurm_cluster

        return Client(stack.enter_context(slurm_cluster(settings, _security(settings))))
    if settings.kind == "kubernetes":
        from eegflow.steps.kubernetes import kubernetes_cluster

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
