"""What a released version stored must open for good. The archives are simulated, and are never regenerated."""

import tarfile
from pathlib import Path

import numpy as np
import pytest

import eegflow
from eegflow.steps.verify import verify


@pytest.fixture
def format_1(tmp_path):
    """Two 12 s files of C3-P3 at 256 Hz, whose sample k is (k mod 100) + 10 × (the file's number) µV."""
    with tarfile.open(Path(__file__).with_name("workspace-format-1.tar.gz")) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path / "workspace"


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
