from hypothesis import given
from hypothesis import strategies as st

from eegflow.steps.tasks import task_groups


@given(st.lists(st.integers(0, 2**27), max_size=300), st.integers(1, 2000))
def test_every_file_is_in_one_task_and_no_thread_is_left_without_one(sizes, threads):
    groups = [range(len(sizes))[places] for places in task_groups(sizes, threads)]
    assert [place for group in groups for place in group] == list(range(len(sizes)))
    assert all(groups) and len(groups) >= min(len(sizes), threads)


def test_more_cores_do_not_bury_the_scheduler_in_tasks():
    tusz = [8 * 2**20] * 7361
    assert len(list(task_groups(tusz, 1000))) == len(list(task_groups(tusz, 200))) < 500
