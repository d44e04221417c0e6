"""With stand-ins for Slurm's commands. tests/infra/one_node_slurm.py runs the real ones."""

import os

import pytest

from eegflow.core.errors import UsageError
from eegflow.options.cluster import Cluster
from tests.cluster.nodes import eventually

slurm = pytest.importorskip("eegflow.cluster.slurm")

# The job waits in a hidden partition of another cluster, for as long as the file `waiting` exists.
COMMANDS = {
    "sbatch": "echo 'Submitted batch job 77 on cluster far'",
    "squeue": """echo >> asked; echo 'CLUSTER: far'
        case "$SQUEUE_STATES $*" in " "*--all*--clusters=far) cat waiting;; esac; exit 0""",
    "scancel": 'echo "$*" > cancelled',
}


@pytest.fixture(autouse=True)
def commands(tmp_path, monkeypatch):
    for name, script in COMMANDS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)


def test_a_job_that_waits_out_of_sight_has_not_ended_and_is_cancelled_where_it_is(tmp_path, monkeypatch):
    monkeypatch.setattr(slurm, "SECONDS_BETWEEN_ROUNDS", 0.05)
    monkeypatch.setenv("SQUEUE_STATES", "RUNNING")
    (tmp_path / "waiting").write_text("77\n")
    (tmp_path / "asked").touch()
    with slurm.slurm_cluster(Cluster(kind="slurm", interface="lo"), None) as cluster:
        eventually(lambda: len((tmp_path / "asked").read_text()) > 2 or cluster.failure)
        assert cluster.failure is None
        (tmp_path / "waiting").write_text("")
        assert "job 77 ended before its workers joined" in eventually(lambda: cluster.failure)
    assert (tmp_path / "cancelled").read_text() == "--clusters=far 77\n"


@pytest.mark.parametrize(
    "table",
    [{"log_folder": name} for name in ("a b", "$(date)", "a;b", "it's", "<b>", "100%")]
    + [{"queue": "short\necho"}, {"account": '"lab"'}, {"directives": ["--mem=1G\necho"]}],
)
def test_no_name_becomes_a_part_of_the_script(table, tmp_path):
    settings = Cluster(kind="slurm", interface="lo", **table)
    with pytest.raises(UsageError, match=r"without spaces or signs|one line"), slurm.slurm_cluster(settings, None):
        pass
    assert {path.name for path in tmp_path.iterdir()} == COMMANDS.keys()
