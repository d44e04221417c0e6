"""Workers as Slurm jobs, through dask-jobqueue. The scheduler runs in this process."""

import logging
import math
import os
import re
import shlex
import shutil
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask
from dask.utils import parse_bytes
from dask_jobqueue import SLURMCluster
from dask_jobqueue.slurm import SLURMJob
from distributed import Security

from eegflow.cluster.local import LOOPBACK, ONE_THREAD, SHORT_LOGS, WORKER_MEMORY
from eegflow.cluster.worker_checks import ClusterError
from eegflow.core.errors import UsageError
from eegflow.options.cluster import Cluster

log = logging.getLogger(__name__)

SECONDS_BETWEEN_ROUNDS = 10
_WORDS_IN_THE_SCRIPT = "queue", "account", "walltime", "interface"


@contextmanager
def slurm_cluster(settings: Cluster, security: Security | None) -> Iterator[SLURMCluster]:
    if not shutil.which("sbatch"):
        raise UsageError("the cluster's kind is 'slurm', but sbatch is not on the PATH")
    logs = Path(settings.log_folder).expanduser().absolute()
    _check_words(settings, logs, security)
    logs.mkdir(parents=True, exist_ok=True)
    try:
        cluster = _TendedCluster(
            python=shlex.quote(dask.config.get("jobqueue.slurm.python", None) or sys.executable),
            job_name="eegflow",
            cores=settings.cores,
            processes=settings.cores,
            memory=f"{parse_bytes(settings.memory_limit or WORKER_MEMORY) * settings.cores}B",
            queue=settings.queue,
            account=settings.account,
            walltime=settings.walltime,
            interface=settings.interface,
            job_extra_directives=list(settings.directives),
            job_script_prologue=[*(f"export {name}={value}" for name, value in ONE_THREAD.items()), *settings.prologue],
            worker_extra_args=["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"],
            scheduler_options={"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
            security=security or True,  # others share this network, so without given keys one is made for the run
            shared_temp_directory=str(logs),
            log_directory=str(logs),
            silence_logs=logging.CRITICAL,
        )
    except (ValueError, RuntimeError) as error:
        raise UsageError(f"the Slurm cluster cannot start: {error.__cause__ or error}") from None
    # Dask itself notices the end of a job only if that has a single worker.
    with dask.config.set(SHORT_LOGS | {"distributed.deploy.lost-worker-timeout": "365d"}), cluster:
        trial = subprocess.run(["sbatch", "--test-only"], input=cluster.job_script(), capture_output=True, text=True)
        if trial.returncode:
            raise ClusterError(f"Slurm refuses the workers' jobs: {' '.join(trial.stderr.split())}")
        with cluster.kept_at(math.ceil((settings.workers or 1) / settings.cores), logs):
            yield cluster


def _check_words(settings: Cluster, logs: Path, security: Security | None) -> None:
    """dask-jobqueue writes these into the job's script without quotes, where a shell or Slurm would act on them."""
    words = {"log_folder": str(logs)} | {key: getattr(settings, key) for key in _WORDS_IN_THE_SCRIPT}
    if security:
        files = {"tls_ca": "tls_ca_file", "tls_cert": "tls_worker_cert", "tls_key": "tls_worker_key"}
        words |= {key: getattr(security, attribute) for key, attribute in files.items()}
    for key, word in words.items():
        if odd := re.search(r"[^\w/.,:@+=-]", word or ""):
            raise UsageError(f"{word!r}: Slurm's jobs need a {key} without spaces or signs such as {odd[0]!r}")
    if any("\n" in directive for directive in settings.directives):
        raise UsageError("each of the [cluster] table's directives must be one line")


class _Job(SLURMJob):
    """Knows its Slurm cluster, since `--clusters` may send it to another, where ids are counted apart."""

    where: tuple[str, ...] = ()  # flags of squeue and scancel

    def _job_id_from_submit_output(self, out: str) -> str:
        if named := re.search(r"\d+ on cluster (\S+)", out):
            self.where = (f"--clusters={named[1]}",)
            self.cancel_command = shlex.join([SLURMJob.cancel_command, *self.where])
        return super()._job_id_from_submit_output(out)


class _TendedCluster(SLURMCluster):
    """Replaces a job that has ended, as at its walltime, and gives up when no job ever brings a worker."""

    job_cls = _Job
    failure: str | None = None

    @contextmanager
    def kept_at(self, n_jobs: int, logs: Path) -> Iterator[None]:
        done = threading.Event()
        self.scale(jobs=n_jobs)
        threading.Thread(target=self._tend, args=(n_jobs, logs, done), daemon=True).start()
        try:
            yield
        finally:
            done.set()

    def _tend(self, n_jobs: int, logs: Path, done: threading.Event) -> None:
        stillborn: set[str] = set()
        while not done.wait(SECONDS_BETWEEN_ROUNDS):
            present = {str(worker["name"]) for worker in list(self.scheduler_info["workers"].values())}
            jobs = {name: job for name, job in dict(self.workers).items() if job.job_id}
            absent = {name: job for name, job in jobs.items() if not _belongs(name, present) and name not in stillborn}
            for name, job in _ended(absent).items():
                if _belongs(name, self._ever_joined):
                    log.info("Slurm job %s has ended; submitting another", job)
                    assert self.loop  # the cluster has started
                    self.loop.add_callback(self._resubmit, name, n_jobs)
                else:
                    stillborn.add(name)
                    fault = f"Slurm job {job} ended before its workers joined; see {logs}/eegflow-{job}.err"
                    if len(stillborn) < n_jobs:
                        log.warning("%s", fault)
                    else:
                        self.failure = fault

    def __init__(self, **settings: Any) -> None:
        self._ever_joined: set[str] = set()
        super().__init__(**settings)

    def _update_worker_status(self, op: str, msg: Any) -> None:
        if op == "add":
            self._ever_joined = self._ever_joined | {str(worker["name"]) for worker in msg["workers"].values()}
        super()._update_worker_status(op, msg)

    def _resubmit(self, name: str, n_jobs: int) -> None:
        self._ever_joined = {worker for worker in self._ever_joined if not _belongs(name, {worker})}
        self.workers.pop(name, None)
        self.scale(jobs=n_jobs)


def _belongs(job: str, workers: set[str]) -> bool:
    """Whether one of these workers is the job's. They bear its name, with a number if it has several."""
    return job in workers or any(worker.startswith(f"{job}-") for worker in workers)


def _ended(jobs: dict[str, _Job]) -> dict[str, str]:
    """The ids of those that Slurm says it no longer has. Where it does not answer, none has ended."""
    unfiltered = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    ended: dict[str, str] = {}
    for where in {job.where for job in jobs.values()}:
        command = ["squeue", "--me", "--all", "--noheader", "--format=%A", *where]  # --all: hidden partitions too
        queue = subprocess.run(command, capture_output=True, text=True, env=unfiltered)
        if not queue.returncode:
            there = {name: str(job.job_id) for name, job in jobs.items() if job.where == where}
            ended |= {name: job_id for name, job_id in there.items() if job_id not in queue.stdout.split()}
    return ended
