"""A real Slurm of one node must give the cube of a local run, with the files of infra/slurm, also when a job is lost.

Needs Linux, root, the `slurm` extra, and Debian's slurmctld, slurmd, slurm-client and munge. The daemons get a folder,
a key and namespaces of their own, which end with the script, so a Slurm that the machine belongs to is never reached.

    sudo .venv/bin/python -m tests.infra.one_node_slurm
"""

import os
import re
import secrets
import socket
import subprocess
import sys
from pathlib import Path

from tests.cluster.nodes import eegflow_command, eventually, isolated

EXAMPLE = Path(__file__).parents[2] / "infra/slurm"
EXTRACT = ["--step", "1", "--montage", "FP1-F7,F7-T3,T3-T5,T5-O1"]

# The node claims room for the example's coordinator and two jobs of workers, whatever the machine has.
SLURM_CONF = """
ClusterName=trial
SlurmctldHost={host}(127.0.0.1)
AuthInfo=socket={folder}/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=6 RealMemory=20000
PartitionName=trial Nodes={host} Default=YES
"""


def output(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


def jobs(*filters):
    return output("squeue", "--noheader", "--format=%A", *filters).split()


def start_slurm(folder):
    host = socket.gethostname().partition(".")[0]
    (folder / "hosts").write_text(f"127.0.0.1 localhost {host} {socket.gethostname()}\n")
    subprocess.run(["mount", "--bind", folder / "hosts", "/etc/hosts"], check=True)
    # Slurm resolves no name on a machine whose only address is 127.0.0.1.
    subprocess.run(["ip", "address", "add", "127.0.0.2/8", "dev", "lo"], check=True)
    (folder / "slurm.conf").write_text(SLURM_CONF.format(host=host, folder=folder))
    (folder / "munge.key").touch(0o600)
    (folder / "munge.key").write_bytes(secrets.token_bytes(128))
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    folder.chmod(0o755)  # munged wants its socket within everyone's reach
    files = [f"--{part}-file={folder}/munge.{part}" for part in ("key", "pid", "seed")]
    for daemon in ["munged", "-F", f"--socket={folder}/munge.socket", *files], ["slurmctld", "-D"], ["slurmd", "-D"]:
        with (folder / f"{daemon[0]}.log").open("w") as log:
            subprocess.Popen(daemon, stdout=log, stderr=log)
        eventually((folder / "munge.socket").exists, 30)
    eventually(lambda: output("sinfo", "--noheader", "--format=%T") == "idle", 120)
    print(f"STARTED    {output('sinfo', '--version')}", flush=True)


def config(name, **changes):
    """The example's table, for this node."""
    text = (EXAMPLE / "eegflow.toml").read_text()
    for key, value in ({"interface": "lo", "workers": 2, "cores": 2} | changes).items():
        text, found = re.subn(rf"^(# )?{key} = .*$", f"{key} = {value!r}", text, flags=re.MULTILINE)
        assert found
    Path(name).write_text(text)
    return name


def trial(scratch):
    import eegflow
    from eegflow.corpora.simulation.write import write_corpus
    from tests.small_corpus import assert_same_cube

    start_slurm(scratch)
    os.chdir(scratch)
    os.environ["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    write_corpus("corpus", subjects=4, recordings=2, duration=600)
    subprocess.run(eegflow_command("ingest", "corpus", "work", "--workers", 0), check=True)
    subprocess.run(eegflow_command("extract", "work", "--cube", "local", "--workers", 0, *EXTRACT), check=True)

    def extract(cube, **changes):
        line = eegflow_command("extract", "work", "--cube", cube, "--config", config(f"{cube}.toml", **changes))
        return subprocess.Popen([*line, *EXTRACT], stderr=subprocess.PIPE, text=True)

    def ended(run, status):
        said = run.communicate(timeout=900)[1]
        assert run.returncode == status and "Traceback" not in said, said
        eventually(lambda: not jobs(), 60)
        assert all(file.suffix in (".out", ".err") for file in Path("slurm-logs").iterdir())  # no key is left
        return said

    def compare(cube, what):
        assert_same_cube(eegflow.open_cube("work", cube), eegflow.open_cube("work", "local"))
        print(f"SAME CUBE  {what}", flush=True)

    ended(extract("calm"), 0)
    (log,) = Path("slurm-logs").glob("*.err")
    assert len(re.findall(r"Registered to: +tls://", log.read_text())) == 2
    compare("calm", "one job of two workers, over TLS")

    run = extract("cancelled", workers=1, cores=1)
    eventually(lambda: run.poll() is not None or any(Path("work/cubes/cancelled").glob("*/flat/c/*")))
    subprocess.run(["scancel", *jobs()], check=True)
    assert "submitting another" in ended(run, 0)
    compare("cancelled", "the only job cancelled in mid-run, and replaced")

    for cube, changes, expected in [
        ("queue", {"queue": "absent"}, "Slurm refuses"),
        ("prologue", {"prologue": ["exit 1"]}, "ended before its workers joined"),
    ]:
        said = ended(extract(cube, **changes), 1).splitlines()[-1]
        assert expected in said, said
        print(f"REFUSED    {said}", flush=True)

    table = Path(config("whole.toml", workers=1, cores=1))
    table.write_text(f'montage = "FP1-F7,F7-T3"\nselector = "none"\n{table.read_text()}')
    status = subprocess.run(["sbatch", "--wait", EXAMPLE / "run.sbatch", "corpus", "whole", table]).returncode
    said = next(scratch.glob("eegflow-run-*.log")).read_text()
    assert status == 0 and "AUROC" in said, said
    print("RAN        the whole job from infra/slurm/run.sbatch", flush=True)


if __name__ == "__main__":
    isolated(trial)
