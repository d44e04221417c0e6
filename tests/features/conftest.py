import edfio
import numpy as np
import pytest


@pytest.fixture(scope="session")
def real_rows(data):
    """Ten seconds of a channel of each of 96 recordings, in and after seizures, at 256 Hz."""
    files = sorted((data / "chbmit-clips").rglob("*.edf"))
    rows = [edfio.read_edf(file).signals[index % 4].data[:2560] for index, file in enumerate(files)]
    return np.array([row for row in rows if len(row) == 2560])
