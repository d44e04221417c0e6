"""A cluster of pods for one run, through the Dask operator."""

import asyncio
import math
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from dask.utils import parse_bytes
from dask_kubernetes.operator import KubeCluster, make_cluster_spec

from eegflow.cluster.local import ONE_THREAD, SHORT_LOGS, WORKER_MEMORY
from eegflow.cluster.worker_checks import ClusterError
from eegflow.options.cluster import Cluster

IDLE_SECONDS = 3600  # then the operator deletes a cluster whose client was killed
SECONDS_TO_DELETE = 30
USER = 1000  # as in infra/Dockerfile


@contextmanager
def kubernetes_cluster(settings: Cluster, wait: float) -> Iterator[KubeCluster]:
    try:
        cluster = _PunctualCluster(
            custom_cluster_spec=cluster_spec(settings),
            namespace=settings.namespace,
            resource_timeout=math.ceil(wait),
            shutdown_on_close=True,
            quiet=True,
        )
    except Exception as error:  # the operator's client, kr8s and httpx each raise classes of their own
        cause = " ".join(str(error).split()) or type(error).__name__
        raise ClusterError(f"the Kubernetes cluster cannot start: {cause}") from error
    with cluster:
        yield cluster


class _PunctualCluster(KubeCluster):
    """Dask itself waits for ever for a pod that never runs, and leaves the resource behind when a start fails."""

    async def _start(self) -> None:
        try:
            await asyncio.wait_for(super()._start(), self._resource_timeout)
        except Exception as error:
            with suppress(Exception):
                await self._close(timeout=SECONDS_TO_DELETE)
            if not isinstance(error, TimeoutError):
                raise
            raise TimeoutError(
                f"no scheduler ran within {self._resource_timeout} s; check the Dask operator, the image and the quota"
            ) from None


def cluster_spec(settings: Cluster) -> dict[str, Any]:
    """The DaskCluster resource. Credentials reach the workers from a Secret, of which it holds only the name."""
    memory = str(parse_bytes(settings.memory_limit or WORKER_MEMORY))
    spec = make_cluster_spec(
        name=f"eegflow-{uuid.uuid4().hex[:8]}",
        image=settings.image,
        n_workers=settings.workers or 1,
        resources={"requests": {"cpu": "1", "memory": memory}, "limits": {"memory": memory}},
        env=ONE_THREAD | {f"DASK_{key.upper().replace('.', '__')}": str(value) for key, value in SHORT_LOGS.items()},
        worker_command=["dask", "worker", "--nthreads", "1", "--memory-limit", memory],
        idle_timeout=IDLE_SECONDS,
    )
    scheduler, worker = (spec["spec"][role]["spec"] for role in ("scheduler", "worker"))
    scheduler["containers"][0]["args"][:1] = ["dask", "scheduler"]
    for pod in scheduler, worker:
        pod["automountServiceAccountToken"] = False
        pod["securityContext"] = {"runAsNonRoot": True, "runAsUser": USER}
    if settings.secret:
        worker["containers"][0]["envFrom"] = [{"secretRef": {"name": settings.secret}}]
    for number, (path, claim) in enumerate(settings.volumes.items()):
        name = f"volume-{number}"
        worker.setdefault("volumes", []).append({"name": name, "persistentVolumeClaim": {"claimName": claim}})
        worker["containers"][0].setdefault("volumeMounts", []).append({"name": name, "mountPath": path})
    return spec
