"""A scheduler and two workers, each in a network namespace of its own, must give the cube of a local run.

They share the installed program and an S3 server, which holds the simulated corpus and the workspace. Each has a
scratch folder that the others cannot see. Needs Linux, root, iproute2 and util-linux. Everything happens inside new
namespaces that end with the script, so the machine's own network is neither changed nor reached.

    sudo .venv/bin/python -m tests.infra.namespaces
"""

import os
import shutil
import subprocess
import time
from pathlib import Path

from tests.cluster.nodes import DASK, QUIET_WORKER, eegflow_command, eventually, isolated

HUB = "10.77.0.1"  # the S3 server and the client
NODES = {"scheduler": "10.77.0.2", "steady": "10.77.0.3", "victim": "10.77.0.4"}
SCHEDULER = f"tcp://{NODES['scheduler']}:8786"
EXTRACT = ["--step", "1", "--montage", "FP1-F7,F7-T3,T3-T5,T5-O1"]  # the whole bank, on windows for 14 tasks
SHORT_CUT_SECONDS = 20  # Dask gives a silent worker 30


def ip(line):
    subprocess.run(["ip", *line.split()], check=True)


def build_network():
    for line in "link add hub type bridge", f"address add {HUB}/24 dev hub", "link set hub up":
        ip(line)
    for name, address in NODES.items():
        ip(f"netns add {name}")
        ip(f"link add to-{name} type veth peer name wire netns {name}")
        ip(f"link set to-{name} master hub up")
        for line in "link set lo up", f"address add {address}/24 dev wire", "link set wire up":
            ip(f"-netns {name} {line}")


def start_node(scratch, name, *command):
    """The node's own folder is mounted over `scratch`, which hides the corpus, the store's disk and the other nodes."""
    own = scratch / name
    if (kernels := Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "eegflow")).is_dir():
        shutil.copytree(kernels, own / ".cache/eegflow", dirs_exist_ok=True)  # only to save compiling them again
    own.mkdir(exist_ok=True)
    hide = ["sh", "-c", 'mount --bind "$0" "$HOME" && cd && exec "$@"', own]
    places = {"HOME": str(scratch), "TMPDIR": str(scratch), "XDG_CACHE_HOME": str(scratch / ".cache")}
    with (scratch / f"{name}.log").open("a") as log:
        return subprocess.Popen(
            ["ip", "netns", "exec", name, *hide, *DASK, *command, "--host", NODES[name]],
            env=os.environ | places,
            stdout=log,
            stderr=log,
        )


def trial(scratch):
    from distributed import Client
    from s3fs import S3FileSystem

    import eegflow
    from eegflow.corpora.simulation.write import write_corpus
    from tests.s3_server import BUCKET
    from tests.small_corpus import assert_same_cube

    corpus = write_corpus(scratch / "corpus", subjects=4, recordings=2, duration=900)
    source, workspace = f"s3://{BUCKET}/corpus", f"s3://{BUCKET}/work"
    S3FileSystem().put(str(corpus), source, recursive=True)
    subprocess.run(eegflow_command("ingest", corpus, scratch / "local", "--workers", 0), check=True)
    subprocess.run(eegflow_command("extract", scratch / "local", "--workers", 0, *EXTRACT), check=True)
    expected = eegflow.open_cube(scratch / "local").compute()

    start_node(scratch, "scheduler", "scheduler", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    client = Client(SCHEDULER, timeout=120, set_as_default=False)

    def present():
        return {worker["name"]: address for address, worker in client.scheduler_info()["workers"].items()}

    def join(name):
        worker = start_node(scratch, name, "worker", SCHEDULER, "--name", name, *QUIET_WORKER)
        eventually(lambda: name in present())
        return worker

    def extract(cube):
        return subprocess.Popen(
            eegflow_command("extract", workspace, "--cube", cube, "--scheduler", SCHEDULER, *EXTRACT)
        )

    def in_mid_run(run):
        """Return when the victim has finished one task of this run and holds others."""
        address, seen = present()["victim"], set()

        def has_moved_on():
            assert run.poll() is None, "the run ended before the fault"
            held = set(client.processing()[address])
            seen.update(held)
            return held and seen - held

        eventually(has_moved_on)

    def compare(run, cube, what):
        assert run.wait(900) == 0, f"{what}: the run failed"
        assert_same_cube(eegflow.open_cube(workspace, cube), expected)
        print(f"SAME CUBE  {what}", flush=True)

    join("steady")
    victim = join("victim")
    refused = subprocess.run(
        eegflow_command("ingest", corpus, f"{workspace}-refused", "--scheduler", SCHEDULER), capture_output=True
    )
    said = refused.stderr.decode()
    assert refused.returncode == 1 and "steady" in said and "victim" in said and f"reach {corpus}" in said, said
    print(f"REFUSED    a source on the client's disk: {said.strip()}", flush=True)

    subprocess.run(eegflow_command("ingest", source, workspace, "--scheduler", SCHEDULER), check=True)
    compare(extract("calm"), "calm", "undisturbed")

    in_mid_run(run := extract("short-cut"))
    ip("link set to-victim down")
    time.sleep(SHORT_CUT_SECONDS)
    assert run.poll() is None and "victim" in present()
    ip("link set to-victim up")
    compare(run, "short-cut", f"a worker's link cut for {SHORT_CUT_SECONDS} s")

    in_mid_run(run := extract("killed"))
    victim.kill()
    compare(run, "killed", "a worker killed")

    victim = join("victim")
    in_mid_run(run := extract("cut"))
    ip("link set to-victim down")
    compare(run, "cut", "a worker's link cut until the run was over")
    assert "victim" not in present()
    ip("link set to-victim up")
    victim.wait(300)  # it finds that it was given up, and ends
    compare(run, "cut", "the same, after that worker came back")
    subprocess.run(eegflow_command("verify", workspace, "--scheduler", SCHEDULER), check=True)
    client.close()


def with_network_and_store(scratch):
    from tests.s3_server import s3_server

    build_network()
    (scratch / "s3").mkdir()
    with s3_server(scratch / "s3", host=HUB) as variables:
        os.environ.update(variables, no_proxy="*")
        trial(scratch)


if __name__ == "__main__":
    isolated(with_network_and_store)
