import os
from pathlib import Path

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
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def client():
    """A real cluster of two worker processes. Steps reach it through `scheduler=client.scheduler.address`."""
    from distributed import Client

    from eegflow.options.cluster import ClusterOptions
    from eegflow.steps.cluster import local_cluster

    with local_cluster(ClusterOptions(workers=2)) as cluster, Client(cluster, set_as_default=False) as client:
        yield client
