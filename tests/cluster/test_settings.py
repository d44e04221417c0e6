import os

import pytest

from eegflow.cluster.connect import connect
from eegflow.cluster.worker_checks import ClusterError
from eegflow.core.errors import UsageError
from eegflow.options.cluster import ClusterOptions

SLURM = {"kind": "slurm", "interface": "lo", "workers": 8}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"kind": "pbs"}, "'local', 'scheduler', 'slurm' or 'kubernetes'"),
        ({"kind": "slurm"}, "needs interface"),
        ({"kind": "kubernetes"}, "needs image"),
        ({"kind": "scheduler"}, "needs address"),
        ({"queue": "short"}, "queue does not go with kind = 'local'"),
        ({"address": "tls://head:8786", "tls_key": "key.pem"}, "TLS needs tls_ca and tls_cert"),
        ({"memory_limit": "2"}, "with its unit"),
        ({"wokers": 2}, "unknown option 'wokers'"),
        ({"password": "hunter2"}, "unknown option 'password'"),
    ],
)
def test_a_wrong_table_is_refused_in_a_short_line(table, message):
    with pytest.raises(UsageError, match=message) as caught:
        ClusterOptions.parse({"cluster": table}).chosen_cluster()
    assert "hunter2" not in str(caught.value) and "{" not in str(caught.value)


@pytest.mark.parametrize(
    ("given", "kind", "workers"),
    [
        ({}, "local", None),
        ({"cluster": {"address": "head:8786"}}, "scheduler", None),
        ({"cluster": {"address": "head:8786"}, "workers": 2}, "local", 2),
        ({"cluster": SLURM}, "slurm", 8),
        ({"cluster": SLURM, "workers": 16}, "slurm", 16),
        ({"cluster": SLURM, "workers": 0}, "local", 0),
        ({"cluster": SLURM, "scheduler": "head:8786"}, "scheduler", 8),
    ],
)
def test_flags_win_over_the_table(given, kind, workers):
    chosen = ClusterOptions.parse(given).chosen_cluster()
    assert (chosen.kind, chosen.workers) == (kind, workers)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr("eegflow.cluster.connect.find_spec", lambda _: None)
    with pytest.raises(UsageError, match=r"\[slurm\]"), connect(ClusterOptions.parse({"cluster": SLURM})):
        pass


def test_slurm_sees_the_table_in_a_trial_job_and_its_refusal_is_passed_on(tmp_path, monkeypatch):
    """With a stand-in for sbatch. one_node_slurm.py runs the real one."""
    pytest.importorskip("dask_jobqueue")
    (tmp_path / "sbatch").write_text('#!/bin/sh\ncat > job; echo "$1: no such partition" >&2; exit 1\n')
    (tmp_path / "sbatch").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "hunter2")
    monkeypatch.chdir(tmp_path)
    table = SLURM | {"cores": 4, "queue": "short", "memory_limit": "1GiB", "prologue": ["module load python"]}
    options = ClusterOptions.parse({"cluster": table})
    with pytest.raises(ClusterError, match="--test-only: no such partition"), connect(options):
        pass
    job = (tmp_path / "job").read_text()
    wanted = "-p short", "--cpus-per-task=4", "--mem=4G", "module load python", "OMP_NUM_THREADS=1", "--nworkers 4"
    assert all(words in job for words in (*wanted, "--nthreads 1", "tls://127.0.0.1:")), job
    assert "hunter2" not in job and "PRIVATE KEY" not in job
