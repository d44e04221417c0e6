"""EEGFLOW_KILL_ROUNDS=17 makes this 51 kills on disk and 51 on S3."""

import os
import pickle
import random
import signal
from contextlib import suppress

import numpy as np
import pytest
import xarray as xr

import eegflow
from eegflow.core.errors import UsageError
from eegflow.features import Bank, feature
from eegflow.steps.extract import append as fill
from eegflow.steps.extract import worker as rows
from eegflow.steps.upkeep.remove import remove
from eegflow.steps.upkeep.verify import verify
from eegflow.store import generation
from eegflow.store.cube import Cube
from eegflow.store.folder import ConflictError
from eegflow.store.workspace import Workspace
from tests.small_corpus import BANK, all_files, assert_same_cube, write_small_corpus
from tests.steps.crashes import FOUND_DISK_FULL, STEPS, run_step

pytestmark = pytest.mark.usefixtures("cluster")
ROUNDS = int(os.environ.get("EEGFLOW_KILL_ROUNDS", "1"))


@pytest.fixture
def corpus(tmp_path):
    return write_small_corpus(tmp_path / "chbmit", files=3)


def whole_job(corpus, location, run):
    """Yield after each step; a recording is removed before the last."""
    for step in STEPS:
        if step == "compact":
            remove(location, recording=["chb01_02"])
        run(step, corpus, location)
        yield step


def survives(corpus, location, fault, rounds):
    writes, cubes, codes, chance = {}, {}, [], random.Random(0)

    def undisturbed(step, *places):
        code, writes[step] = run_step(step, *places)
        assert code == 0

    for step in whole_job(corpus, f"{location}/undisturbed", undisturbed):
        cubes[step] = None if step == "ingest" else eegflow.open_cube(f"{location}/undisturbed").compute()

    def disturbed(step, corpus, place):
        codes.append(
            run_step(step, corpus, place, fault, chance.randint(1, writes[step] - 2), chance.random() / 300)[0]
        )
        with suppress(UsageError):  # nothing was committed yet
            assert verify(place).ok
            seen, expected = eegflow.open_cube(place), cubes[step]
            xr.testing.assert_equal(seen, expected.isel(window=expected.recording.isin(seen.recording.values)))
            assert step != "compact" or seen.sizes == expected.sizes
        STEPS[step](corpus, place)

    for number in range(rounds):
        for step in whole_job(corpus, place := f"{location}/{number}", disturbed):
            if step != "ingest":
                xr.testing.assert_equal(cube := eegflow.open_cube(place), cubes[step])
                plain = xr.open_zarr(cube.encoding["source"]).compute()
                np.testing.assert_array_equal(plain.features[plain.recording >= 0], cube.features)
    return codes


@pytest.mark.timeout(600 * ROUNDS)
def test_a_kill_at_any_moment_loses_nothing(corpus, location):
    codes = survives(corpus, location, "kill", ROUNDS)
    print(f"{codes.count(-signal.SIGKILL)} kills")
    assert set(codes) <= {-signal.SIGKILL, 0} and codes.count(0) <= len(codes) // 3


def test_a_full_disk_is_named_and_loses_nothing(corpus, tmp_path):
    assert survives(corpus, str(tmp_path), "full", 1) == [FOUND_DISK_FULL] * 3


def test_a_stale_workers_late_write_changes_no_committed_row(corpus, location, monkeypatch):
    monkeypatch.setattr(generation, "CHUNK_ROWS", 8)
    eegflow.ingest(corpus, location)
    eegflow.extract(location, bank=BANK, subjects="chb01")
    tasks, submit = [], fill._submit

    def cut_off(client, job, order, *rest):
        tasks.append((job, order))
        if len(tasks) == 3:
            raise ConnectionError
        return submit(client, job, order, *rest)

    with monkeypatch.context() as patch, pytest.raises(ConnectionError):
        patch.setattr(fill, "_submit", cut_off)
        eegflow.extract(location, bank=BANK)
    stale = Cube.existing(Workspace.open(location), None).open()
    cube = eegflow.extract(location, bank=BANK).compute()
    committed = all_files(location)

    for job, order in tasks:
        rows.fill_chunks(pickle.loads(pickle.dumps(job)), order)
    rubbish = np.zeros((8, 3, 2), np.float32)
    for chunk in range(12):  # even one that aims at committed rows
        pickle.loads(pickle.dumps(tasks[0][0])).target.write_chunk(chunk, {"features": rubbish})
    with pytest.raises(ConflictError):
        stale.commit([], 0)  # and so for the abandoned run's client
    assert all_files(location).items() >= committed.items()
    xr.testing.assert_equal(eegflow.open_cube(location), cube)
    assert_same_cube(cube, eegflow.extract(location, cube="undisturbed", bank=BANK))


def test_a_lost_worker_costs_nothing(corpus, tmp_path):
    died = tmp_path / "died"

    @feature(family="test", unit="µV", vectorized=True)
    def fatal_once(x):
        with suppress(FileExistsError):
            died.touch(exist_ok=False)
            os.kill(os.getpid(), signal.SIGKILL)
        return x.mean(-1)

    eegflow.ingest(corpus, work := tmp_path / "work")
    disturbed = eegflow.extract(work, bank=BANK + Bank([fatal_once]), workers=2).compute()
    assert died.exists()
    xr.testing.assert_equal(disturbed, eegflow.extract(work, cube="undisturbed", bank=BANK + Bank([fatal_once])))
