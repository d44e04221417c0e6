import os

from distributed import Client

from eegflow.cluster.connect import connect, on_demand
from eegflow.options.cluster import ClusterOptions


def test_brief_work_stays_in_this_process_until_longer_work_starts_the_workers(monkeypatch):
    monkeypatch.setattr("eegflow.cluster.connect.current_client", lambda: None)
    monkeypatch.setattr("eegflow.cluster.local.CPU_COUNT", 1)

    def is_here(brief):
        with connect(ClusterOptions(), brief=brief) as client:
            return client.submit(os.getpid, pure=False).result() == os.getpid()

    with on_demand(ClusterOptions()):
        assert [is_here(True), is_here(False), is_here(True)] == [True, False, False]


def test_a_cluster_that_was_asked_for_gets_brief_work_too(client: Client):
    with connect(ClusterOptions(scheduler=client.scheduler.address), brief=True) as chosen:
        assert chosen.submit(os.getpid, pure=False).result() != os.getpid()
