"""A cluster that others set up: a scheduler with TLS, and workers that are programs of their own."""

import logging
import os
import re
import subprocess
import sys
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import dask
import pytest
from distributed import Client, LocalCluster, Security, get_worker
from s3fs import S3FileSystem

import eegflow
from eegflow.cluster import worker_checks
from eegflow.cluster.connect import connect
from eegflow.cluster.local import SHORT_LOGS
from eegflow.cluster.send import submit
from eegflow.cluster.tasks import finished
from eegflow.cluster.worker_checks import ClusterError, WorkerRequirements, check_cluster
from eegflow.core.errors import UsageError
from eegflow.features import Bank, feature
from eegflow.options.cluster import ClusterOptions
from tests.cluster.nodes import DASK, QUIET_WORKER, eventually
from tests.small_corpus import BANK, PAIRS, all_files, assert_same_cube, write_small_corpus

CHECKOUT = Path(__file__).parents[2]


def write_keys(folder):
    made = Security.temporary()
    (folder / "cert.pem").write_text(made.tls_client_cert)
    (folder / "key.pem").write_text(made.tls_client_key)
    return {
        "tls_ca": str(folder / "cert.pem"),
        "tls_cert": str(folder / "cert.pem"),
        "tls_key": str(folder / "key.pem"),
    }


class Site:
    def __init__(self, folder, cluster, keys):
        self.folder, self.scheduler, self.workers = folder, cluster.scheduler, {}
        self.table = {"address": cluster.scheduler_address, **keys}
        self.client = Client(cluster, set_as_default=False)

    def join(self, *names):
        """Each works in a folder of its own."""
        keys = zip(["--tls-ca-file", "--tls-cert", "--tls-key"], list(self.table.values())[1:], strict=True)
        command = [*DASK, "worker", self.table["address"], "--host", "127.0.0.1", *map("=".join, keys), *QUIET_WORKER]
        for name in names:
            (self.folder / name).mkdir()
            with (self.folder / f"{name}.log").open("w") as log:
                self.workers[name] = subprocess.Popen(
                    [*command, "--name", name],
                    cwd=self.folder / name,
                    env=os.environ | {"PYTHONPATH": str(CHECKOUT)},
                    stderr=log,
                )
        eventually(lambda: set(names) <= set(self.scheduler.aliases))

    def run_on(self, name, function, *arguments):
        self.client.run(function, *arguments, workers=[self.scheduler.aliases[name]])


@contextmanager
def open_site(folder):
    keys = write_keys(folder)
    files = {f"tls_{role}_{part}": keys[f"tls_{part}"] for role in ("client", "scheduler") for part in ("cert", "key")}
    security = Security(require_encryption=True, tls_ca_file=keys["tls_ca"], **files)
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with dask.config.set(dict.fromkeys(SHORT_LOGS, 1000)):  # Dask's default, even while a cluster of ours is open
        cluster = LocalCluster(n_workers=0, host="127.0.0.1", security=security, scheduler_kwargs=quiet)
    with cluster:
        site = Site(folder, cluster, keys)
        try:
            yield site
        finally:
            site.client.close()
            for worker in site.workers.values():
                worker.kill()
                worker.wait()


@pytest.fixture(scope="module")
def site(tmp_path_factory, s3):
    with open_site(tmp_path_factory.mktemp("site")) as site:
        site.join("first", "second")
        yield site


@pytest.fixture
def empty_site(tmp_path_factory):
    with open_site(tmp_path_factory.mktemp("site")) as site:
        yield site


def test_tls_and_s3_give_the_local_cube_and_no_credential_is_written_down(site, s3, cluster, tmp_path, caplog):
    caplog.set_level(logging.DEBUG, "eegflow")
    caplog.set_level(logging.INFO, "distributed")
    caplog.handler.filters.clear()
    source, workspace = f"{s3}/{uuid.uuid4().hex}/chbmit", f"{s3}/{uuid.uuid4().hex}"
    S3FileSystem().put(str(write_small_corpus(tmp_path / "chbmit")), source, recursive=True)
    eegflow.ingest(source, workspace, cluster=site.table)
    remote = eegflow.extract(workspace, bank=BANK, cluster=site.table)
    eegflow.evaluate(remote, selector="none", classifier="naive-bayes", cluster=site.table)
    eegflow.ingest(tmp_path / "chbmit", tmp_path / "local")
    assert_same_cube(remote, eegflow.extract(tmp_path / "local", bank=BANK))

    names = {str(transition.key) for transition in site.scheduler.transition_log}
    assert any(name.startswith("write_rows") for name in names)
    logs = [log.read_text() for log in site.folder.glob("*.log")]
    assert len(logs) == 2 and all("Registered to" in log for log in logs)
    written = [*all_files(workspace).values(), *(text.encode() for text in [*names, *logs, caplog.text])]
    written.append(eegflow.recordings(workspace).to_csv().encode())  # its file is compressed
    key_line = Path(site.table["tls_key"]).read_text().splitlines()[1]
    for secret in os.environ["AWS_SECRET_ACCESS_KEY"], os.environ["AWS_ACCESS_KEY_ID"], key_line:
        assert not any(secret.encode() in content for content in written)


def test_a_client_without_the_right_keys_is_refused(empty_site, tmp_path, monkeypatch):
    monkeypatch.setattr("eegflow.cluster.connect.CONNECT_SECONDS", 1)
    address, keys = empty_site.table["address"], write_keys(tmp_path)
    (tmp_path / "text.pem").write_text("not a key")
    for table, error, message in [
        ({"address": address}, UsageError, "needs tls_ca"),
        ({"address": address, **keys}, ClusterError, f"cannot reach the Dask scheduler at {address}"),
        (keys | {"address": address, "tls_key": tmp_path / "text.pem"}, UsageError, "text.pem cannot be used"),
        (keys | {"address": address, "tls_ca": tmp_path / "absent.pem"}, UsageError, "absent.pem"),
        (keys | {"address": address.replace("tls", "tcp")}, UsageError, "starts with tls://"),
    ]:
        with pytest.raises(error, match=message) as caught, connect(ClusterOptions.parse({"cluster": table})):
            pass
        assert dask.config.get("scheduler", None) is None, caught  # a notebook keeps the error, and so its client


def refusal(site, source, workspace):
    with pytest.raises(ClusterError) as caught:
        eegflow.ingest(source, workspace, cluster=site.table)
    assert eegflow.recordings(workspace).empty
    return str(caught.value)


def set_version(version):
    eegflow.__version__ = version


def test_the_worker_with_another_version_is_named(site, tmp_path):
    site.run_on("second", set_version, "0.0.1")
    try:
        said = refusal(site, write_small_corpus(tmp_path / "chbmit", files=1), tmp_path / "work")
    finally:
        site.run_on("second", set_version, eegflow.__version__)
    assert re.fullmatch(rf"worker second \(tls://[\d.:]+\) has eegflow 0.0.1, not {eegflow.__version__}", said)
    with pytest.raises(ClusterError, match=r"the Dask scheduler has eegflow \S+ not 9\.9"):
        check_cluster(site.client, WorkerRequirements("9.9"))


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc, for a path that differs from process to process")
def test_the_worker_that_sees_an_empty_mount_point_is_named(site, monkeypatch, tmp_path):
    monkeypatch.chdir(site.folder / "first")
    write_small_corpus(Path("chbmit"), files=1)
    (site.folder / "second/chbmit").mkdir()
    said = refusal(site, "/proc/self/cwd/chbmit", tmp_path / "work")
    assert re.fullmatch(r"worker second \(\S+\) cannot reach /proc/self/cwd/chbmit \(it is missing there.*", said)


def use_endpoint(url):
    os.environ["AWS_ENDPOINT_URL"] = url
    S3FileSystem.clear_instance_cache()


def test_the_worker_that_cannot_reach_the_store_is_named(site, s3, tmp_path):
    workspace = f"{s3}/{uuid.uuid4().hex}"
    site.run_on("first", use_endpoint, "a slip of the pen")
    try:
        said = refusal(site, write_small_corpus(tmp_path / "chbmit", files=1), workspace)
    finally:
        site.run_on("first", use_endpoint, os.environ["AWS_ENDPOINT_URL"])
    assert re.fullmatch(rf"worker first \(\S+\) cannot reach {workspace} \(.*a slip of the pen.*\)", said)


def test_a_cluster_without_workers_is_waited_for_only_so_long(empty_site, tmp_path):
    empty_site.table["wait"] = 0.5
    said = refusal(empty_site, write_small_corpus(tmp_path / "chbmit", files=1), tmp_path / "work")
    assert "no worker for 0.5 s" in said


def test_workers_join_and_leave_in_mid_run(empty_site, cluster, tmp_path):
    @feature(family="test", unit="µV", vectorized=True)
    def held_up(x):
        if Path.cwd().name == "leaver":
            Path("at-work").touch()
            time.sleep(3600)
        return x.mean(-1)

    site, work = empty_site, tmp_path / "work"
    bank = Bank([held_up], name="held", length=2, step=2, montage=",".join(PAIRS))
    eegflow.ingest(write_small_corpus(tmp_path / "chbmit"), work)
    with ThreadPoolExecutor(1) as thread:
        run = thread.submit(eegflow.extract, work, bank=bank, cluster=site.table)  # before there is any worker
        site.join("leaver")
        eventually(lambda: run.done() or (site.folder / "leaver/at-work").exists())
        site.workers["leaver"].kill()
        eventually(lambda: not site.scheduler.workers)
        assert not run.done()
        site.join("joiner")
        assert_same_cube(run.result(), eegflow.extract(work, cube="calm", bank=bank))


def worker_name():
    return get_worker().name


def test_a_worker_that_joins_later_is_checked_too(site, tmp_path):
    """To our check, a worker that has run no task of this step yet is as new as one that has just joined."""
    with connect(ClusterOptions.parse({"cluster": site.table}), [tmp_path]) as client:
        site.client.run(set_version, "0.0.1")
        try:
            with pytest.raises(ClusterError, match=r"worker (first|second) \S+, which joined later, has eegflow 0.0.1"):
                list(finished(client, [(0, submit(client, worker_name))]))
        finally:
            site.client.run(set_version, eegflow.__version__)


def lose_the_store(tally, times):
    with tally.open("a") as file:
        file.write("x")
    if tally.stat().st_size <= times:
        raise ConnectionError("s3://bucket/work: no route")
    return "done"


def test_a_task_outlasts_a_short_loss_of_the_store_and_a_long_one_names_the_worker(site, tmp_path):
    site.client.run(lambda: setattr(worker_checks, "SECONDS_BEFORE_RETRIES", (0, 0)))
    with connect(ClusterOptions.parse({"cluster": site.table})) as client:
        assert submit(client, lose_the_store, tmp_path / "short", 2).result() == "done"
        with pytest.raises(ClusterError, match=r"worker (first|second) \S+ cannot reach s3://bucket/work: no route"):
            submit(client, lose_the_store, tmp_path / "long", 3).result()
