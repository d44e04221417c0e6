import os
import tarfile
import uuid
from functools import cache
from pathlib import Path

import dask
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=50, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings and annotation files."""
    folder = os.environ.get("EEGFLOW_TEST_DATA")
    if not folder:
        pytest.skip("EEGFLOW_TEST_DATA does not name the folder of real recordings")
    if not Path(folder).is_dir():
        pytest.fail(f"EEGFLOW_TEST_DATA names {folder}, which is no folder", pytrace=False)
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def unpacked(data, tmp_path_factory):
    """Gives the folder into which an archive of `data`, such as "resting", is unpacked."""

    @cache
    def unpack(name):
        with tarfile.open(data / f"{name}.tar.xz") as archive:
            archive.extractall(folder := tmp_path_factory.mktemp(name), filter="data")
        return folder / name if (folder / name).exists() else folder

    return unpack


@pytest.fixture(scope="session")
def client():
    """A real cluster of two worker processes. Steps reach it through `scheduler=client.scheduler.address`."""
    from distributed import Client

    from eegflow.cluster.connect import local_cluster
    from eegflow.options.cluster import ClusterOptions

    with local_cluster(ClusterOptions(workers=2)) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="session")
def s3(tmp_path_factory, client):
    """The URL of a bucket on a real S3 server, which this process, its children and the cluster's workers reach."""
    from tests.s3_server import BUCKET, s3_server

    with s3_server(tmp_path_factory.mktemp("s3")) as variables, pytest.MonkeyPatch.context() as patch:
        patch.delenv("AWS_ENDPOINT_URL_S3", raising=False)
        for name, value in variables.items():
            patch.setenv(name, value)
        client.run(lambda: __import__("os").environ.update(variables))
        yield f"s3://{BUCKET}"


@pytest.fixture(params=["disk", "s3"])
def location(request, tmp_path):
    """A place for a new workspace, once on disk and once on S3."""
    if request.param == "disk":
        return str(tmp_path / "work space")
    return f"{request.getfixturevalue('s3')}/{uuid.uuid4().hex}"


@pytest.fixture
def cluster(client):
    """Makes the session's cluster the one that steps use by default."""
    with client.as_current():
        yield client


@pytest.fixture
def caplog(caplog):
    """Without what the session's cluster logs in the background, at any moment."""
    with caplog.filtering(lambda record: not record.name.startswith("distributed")):
        yield caplog


@pytest.fixture(autouse=True)
def no_scheduler_is_left_set():
    """After a step has closed its cluster, a user's `cube.compute()` must not look for it."""
    yield
    assert dask.config.get("scheduler", None) is None


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    from tests.browser import chromium

    with chromium(tmp_path_factory.mktemp("chromium")) as browser:
        yield browser


@pytest.fixture(scope="session")
def demo(tmp_path_factory, client):
    """The cube of `eegflow demo`."""
    import eegflow
    from eegflow.corpora.simulation.write import write_corpus

    workspace = tmp_path_factory.mktemp("demo") / "eegflow-demo"
    with client.as_current():
        eegflow.ingest(write_corpus(workspace / "simulated"), workspace)
        return eegflow.extract(workspace)


@pytest.fixture
def pyplot():
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    yield pyplot
    pyplot.close("all")
