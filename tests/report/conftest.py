import pytest

import eegflow
from eegflow.corpora.simulate import write_corpus
from tests.report.browser import chromium


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("chromium")) as browser:
        yield browser


@pytest.fixture(scope="session")
def demo(tmp_path_factory, client):
    """The cube of `eegflow demo`."""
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
