import tempfile
import threading
import weakref
from collections import Counter

import dask.array as da
import numpy as np
import pytest

from eegflow.learn import RFE
from eegflow.learn.streaming import block_cache
from eegflow.learn.streaming.shared_passes import in_lockstep
from eegflow.learn.streaming.stream import Stream
from eegflow.learn.streaming.view import View
from tests.learn.problems import problem

X = np.arange(120 * 12, dtype=np.float32).reshape(120, 3, 4)


class Store:
    """An array that counts how often each chunk is read."""

    shape, ndim, dtype = X.shape, X.ndim, X.dtype

    def __init__(self):
        self.reads = Counter()

    def __getitem__(self, place):
        self.reads[place[0].start, place[2].start] += 1
        return X[place]

    def lazy(self):
        return da.from_array(self, chunks=(15, 3, 2), name=False, meta=X[:0])


def test_a_view_gives_its_rows_and_columns_in_order():
    rows, columns = np.array([3, 16, 17, 90]), np.array([1, 2, 7])
    view = View.of(Stream(Store().lazy())).take_rows(rows).take_columns(columns)
    expected = X.reshape(120, -1)[np.ix_(rows, columns)]
    assert view.map(np.asarray).tolist() == expected.tolist()
    scaled = view.standardised(np.array([1.0, 2, 3]), np.array([2.0, 4, 8])).take_columns(np.array([0, 2]))
    assert scaled.map(np.asarray).tolist() == ((expected[:, ::2] - [1, 3]) / [2, 8]).tolist()


@pytest.mark.parametrize(
    ("cache", "memory", "disk", "reads"),
    [(True, True, False, 1), (True, False, True, 1), (True, False, False, 3), (False, True, True, 3)],
)
def test_blocks_are_kept_only_where_they_fit(cache, memory, disk, reads, monkeypatch):
    monkeypatch.setattr(block_cache, "MEMORY_SHARE", 100 * memory)
    monkeypatch.setattr(block_cache, "BYTES_BEFORE_THE_DISK", 0)
    monkeypatch.setattr(block_cache, "FREE_DISK_BYTES", 0 if disk else np.inf)
    monkeypatch.setattr(block_cache, "_is_memory", lambda folder: False)
    store = Store()
    view = View.of(Stream(store.lazy(), cache=cache))
    for columns in np.arange(12), np.array([2, 5, 6]), np.array([5]):
        assert view.take_columns(columns).map(np.asarray).tolist() == X.reshape(120, -1)[:, columns].tolist()
    assert set(store.reads.values()) == {reads}
    assert view.map(np.asarray).tolist() == X.reshape(120, -1).tolist()  # columns that were let go are read again


def test_with_a_scratch_disk_a_worker_holds_no_more_of_a_large_cube_than_of_a_small_one(monkeypatch):
    monkeypatch.setattr(block_cache, "BYTES_BEFORE_THE_DISK", 2 * X.nbytes)
    monkeypatch.setattr(block_cache, "FREE_DISK_BYTES", 0)
    monkeypatch.setattr(block_cache, "_is_memory", lambda folder: False)
    cache, columns, given = block_cache.BlockCache(), np.arange(12), []
    for key in range(20):
        block = X.reshape(120, -1) + key
        cache.put(key, columns, block)
        given.append(weakref.ref(block))
    assert sum(block() is not None for block in given[:-1]) == 2
    assert all((cache.get(key, columns)[1] == X.reshape(120, -1) + key).all() for key in range(20))


def test_a_scratch_folder_that_cannot_be_written_costs_only_time(monkeypatch, tmp_path):
    monkeypatch.setattr(block_cache, "MEMORY_SHARE", 0)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    view = View.of(Stream(Store().lazy()))
    assert view.map(np.asarray).tolist() == view.map(np.asarray).tolist() == X.reshape(120, -1).tolist()


def test_blocks_without_a_wanted_row_are_not_read():
    store = Store()
    View.of(Stream(store.lazy())).take_rows(np.array([100])).moments()
    assert {start for start, _ in store.reads} <= {75, 90, 105}


def test_blocks_that_depend_on_each_other_are_computed_once():
    store = Store()
    lazy = store.lazy()
    view = View.of(Stream(lazy - lazy.mean(axis=0)))
    assert view.moments().mean == pytest.approx(0, abs=1e-4)
    assert view.map(np.asarray) == pytest.approx((X - X.mean(axis=0)).reshape(120, -1))
    assert set(store.reads.values()) == {1}


@pytest.mark.parametrize("form", ["lazy", "persisted", "masked"])
def test_on_a_cluster(client, form):
    x, y = problem(150, 8)
    lazy = da.from_array(x, chunks=(20, 5))
    lazy = {"lazy": lazy, "persisted": client.persist(lazy), "masked": lazy[lazy[:, 0] < 99]}[form]
    with client.as_current():
        found = RFE(n_features_to_select=2, step=3).fit(lazy, y)
    assert found.order_.tolist() == RFE(n_features_to_select=2, step=3).fit(x, y).order_.tolist()


def test_fits_in_lockstep_share_their_passes():
    shared = Stream(Store().lazy(), cache=False)

    def sums(n):
        return lambda source: [View.of(source).take_rows(np.arange(k + n)).moments().count[0] for k in range(n)]

    assert in_lockstep(shared, [sums(1), sums(3), sums(2)], lambda: None) == [[1], [3, 4, 5], [2, 3]]
    assert shared.passes == 3


def test_one_failure_stops_every_fit():
    def endless(source):
        while True:
            View.of(source).moments()

    def failing(source):
        View.of(source).moments()
        raise ZeroDivisionError

    before = set(threading.enumerate())
    with pytest.raises(ZeroDivisionError):
        in_lockstep(Stream(Store().lazy()), [endless, failing], lambda: None)
    for thread in set(threading.enumerate()) - before:
        thread.join(10)
        assert not thread.is_alive()
