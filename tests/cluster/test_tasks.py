from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegflow.cluster.connect import connect
from eegflow.cluster.tasks import map_jobs, task_groups
from eegflow.options.cluster import ClusterOptions


@given(st.lists(st.integers(0, 2**27), max_size=300), st.integers(1, 2000))
def test_every_file_is_in_one_task_and_no_thread_is_left_without_one(sizes, threads):
    groups = [range(len(sizes))[places] for places in task_groups(sizes, threads)]
    assert [place for group in groups for place in group] == list(range(len(sizes)))
    assert all(groups) and len(groups) >= min(len(sizes), threads)


def test_more_cores_do_not_bury_the_scheduler_in_tasks():
    tusz = [8 * 2**20] * 7361
    assert len(list(task_groups(tusz, 1000))) == len(list(task_groups(tusz, 200))) < 500


@pytest.mark.parametrize("n_bytes", [8, 1 << 20, 9 << 20], ids=["in each task", "submitted", "scattered"])
@pytest.mark.parametrize("is_like_a_task", [True, False])
def test_a_shared_value_arrives_as_it_was_whatever_its_size(client, n_bytes, is_like_a_task):
    values = np.ones(n_bytes, np.uint8)
    shared = (len, values) if is_like_a_task else SimpleNamespace(values=values)

    def total(shared, job):
        return job, int((shared[1] if isinstance(shared, tuple) else shared.values).sum())

    jobs = [(abs, -1), ["a"], {"b": 2}]
    for where in client, None:
        assert map_jobs(where, total, jobs, shared) == [(job, n_bytes) for job in jobs]


def test_the_scheduler_does_not_keep_what_finished_tasks_carried():
    with connect(ClusterOptions(workers=0)) as client:
        assert map_jobs(client, max, range(100), 0) == list(range(100))
        [stream] = client.cluster.scheduler.stream_comms.values()
        assert stream.batch_count > 20 >= len(stream.recent_message_log)
