"""What a released version stored must open for good. The archives are simulated, and are never regenerated."""

import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import eegflow
from eegflow.steps.detection.ledger import read_ledger
from eegflow.steps.results import members_of
from eegflow.steps.upkeep.compact import compact
from eegflow.steps.upkeep.verify import verify
from eegflow.store.catalog import read_catalog
from eegflow.store.workspace import Workspace
from tests.small_corpus import all_files


def unpack(version, folder):
    with tarfile.open(Path(__file__).with_name(f"workspace-format-{version}.tar.gz")) as archive:
        archive.extractall(folder, filter="data")
    return folder / "workspace"


@pytest.fixture
def format_1(tmp_path):
    """Two 12 s files of C3-P3 at 256 Hz, whose sample k is (k mod 100) + 10 × (the file's number) µV."""
    return unpack(1, tmp_path)


def test_format_1_opens_whole(format_1, cluster):
    assert eegflow.recordings(format_1)[["recording", "subject", "duration"]].values.tolist() == [
        ["simulated/chb01/chb01_01", "chb01", 12],
        ["simulated/chb01/chb01_02", "chb01", 12],
    ]
    assert eegflow.seizures(format_1).values.tolist() == [["simulated/chb01/chb01_01", 2, 6, "sz"]]
    samples = np.arange(12 * 256) % 100 + np.array([[10], [20]])
    np.testing.assert_array_equal(eegflow.open_signal(format_1, "chb01_02"), samples[1:])
    cube = eegflow.open_cube(format_1)
    assert cube.features.shape == (6, 1, 127) and cube.seizure.values.tolist() == [0.5, 1, 0, 0, 0, 0]
    np.testing.assert_allclose(cube.features.sel(feature="mean.raw")[:, 0], samples.reshape(6, -1).mean(1), rtol=1e-6)
    assert verify(format_1).ok
    np.testing.assert_allclose(eegflow.extract(format_1).features, cube.features, rtol=1e-4, atol=1e-6)


@pytest.fixture
def format_2(tmp_path):
    """Six files of 12 s and three channels at 256 Hz, one a person; `samples_of` gives their values.

    1: EDF, with its seizure in a second file. 2: EDF, whose X1 a table renames C4, and whose Cz it calls bad.
    3: BrainVision, in floats that are 0.25 higher. 4: removed, and not yet compacted. 5 and 6: depth electrodes, in
    BIDS, which the starter model has seen. There is a ranking too, and beside the workspace a model of `group`.
    """
    return unpack(2, tmp_path)


def samples_of(number):
    return np.arange(12 * 256) * np.array([[1], [2], [3]]) % 101 + 10 * number + 0.25 * (number == 3)


def windows_of(*numbers):
    return np.concatenate([samples_of(number).reshape(3, 3, -1).swapaxes(0, 1) for number in numbers])


def test_format_2_opens_whole(format_2):
    people = ["depth/sub-05", "depth/sub-06", "simulated/P1", "simulated/P2", "simulated/P3"]
    table = eegflow.recordings(format_2)
    assert table.subject.tolist() == people and set(table.duration) == {12}
    assert eegflow.seizures(format_2).values.tolist() == [["simulated/P1/a", 2, 6, "sz"]]
    for recording, number in zip(table.recording, [5, 6, 1, 2, 3], strict=True):
        np.testing.assert_allclose(eegflow.open_signal(format_2, recording), samples_of(number), rtol=1e-6)
    assert eegflow.open_signal(format_2, "P2/b").channel.values.tolist() == ["C3", "C4", "Cz"]

    cube, windows = eegflow.open_cube(format_2), windows_of(1, 2, 3)
    windows[3:6, 2] = np.nan
    np.testing.assert_allclose(cube.features[:, :, 0], windows.mean(2), rtol=1e-6)
    assert cube.group.values[::3].tolist() == ["x", "y", "x"]
    np.testing.assert_array_equal(cube.dose[::3], [1.5, 3, np.nan])
    assert cube.eyes.values[:2].tolist() == ["open", "closed"] and pd.isna(cube.eyes.values[2:]).all()

    pairs = eegflow.open_cube(format_2, "pairs")
    assert pairs.channel.values.tolist() == ["C3~C4", "C3~Cz", "C4~Cz"]
    correlations = [np.corrcoef(window)[np.triu_indices(3, 1)] for window in windows]
    np.testing.assert_allclose(pairs.features[:, :, 0], correlations, atol=1e-5)

    places = eegflow.open_cube(format_2, "places")
    assert places.contact.values[::3].tolist() == [["LA1-LA2", "LA2-LA3"], ["RT1-RT2", "RT2-RT3"]]
    np.testing.assert_allclose(places.features[:, :, 0], -np.diff(windows_of(5, 6).mean(2)), atol=1e-4)
    assert places.age.values[::3].tolist() == [35, 46] and set(places.task.values) == {"rest"}

    space = Workspace.open(format_2)
    recordings = read_catalog(space).recordings
    assert recordings["simulated/P1/a"].mark_files == ("a_marks.edf",)
    assert "c.eeg" in recordings["simulated/P3/c"].companions
    assert members_of(space.results / space.results.names()[0])[0] == people[2:] and len(read_ledger(space)) == 2
    probabilities = eegflow.load_model(format_2.parent / "group.model").predict_proba(cube)
    np.testing.assert_allclose(probabilities[::3], [0.50212616, 0.50029644, 0.49786366], atol=1e-6)


def test_format_2_is_repaired_and_compacted(format_2, cluster):
    cube = eegflow.open_cube(format_2).compute()
    assert verify(format_2).faults == []
    for pattern in "catalog.parquet", "labels.json.gz", "cubes/default/pointer.json", "cubes/default/*/zarr.json":
        next(format_2.glob(pattern)).unlink()
    assert [fault.repaired for fault in verify(format_2, repair=True).faults] == [True] * 4
    assert compact(format_2).signals_deleted == 1
    assert not any(b"P4/d" in content for content in all_files(format_2).values())
    assert eegflow.open_cube(format_2).compute().equals(cube)
