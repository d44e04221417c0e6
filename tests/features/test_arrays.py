"""`compute_features` on each kind of array."""

import dask.array as da
import mne
import numpy as np
import pytest
import xarray as xr

from eegflow import compute_features
from eegflow.core.errors import UsageError
from eegflow.features import Bank, FeatureError, feature, get_bank
from tests.features.windows import SFREQ, eeg_like

X = eeg_like(np.random.default_rng(0), (5, 3, 1000))
NAMES = ["C3", "Cz", "C4"]


@pytest.fixture(scope="module")
def expected():
    return compute_features(X, SFREQ)


def test_the_result_is_labelled(expected):
    assert (expected.dims, expected.shape, expected.dtype) == (("window", "channel", "feature"), (5, 3, 127), "f4")
    chosen = expected.sel(feature="variance.raw")
    np.testing.assert_allclose(chosen, X.var(-1), rtol=1e-6)
    assert [chosen[key].item() for key in ("type", "band", "family")] == ["variance", "raw", "statistical"]


def test_a_dask_array_stays_lazy_and_its_chunks_do_not_matter(expected, client):
    lazy = compute_features(da.from_array(X, chunks=(2, 2, 300)), SFREQ)
    assert isinstance(lazy.data, da.Array)
    xr.testing.assert_identical(lazy.compute(scheduler="threads"), expected)
    xr.testing.assert_identical(lazy.compute(scheduler=client), expected)


def test_xarray_keeps_its_coordinates_in_any_order_of_dimensions(expected):
    coordinates = {"channel": NAMES, "epoch": np.arange(5) * 10, "label": ("epoch", list("aabba")), "time": range(1000)}
    x = xr.DataArray(X, coordinates, ("epoch", "channel", "time")).transpose("time", "channel", "epoch")
    for found in compute_features(x, SFREQ), compute_features(x.chunk(epoch=2), SFREQ).compute():
        np.testing.assert_array_equal(found, expected)
        assert found.sel(window=20, channel="Cz").label == "b"


def test_mne_epochs_are_converted_from_volts(expected):
    epochs = mne.EpochsArray(X * 1e-6, mne.create_info(NAMES, SFREQ, "eeg"), verbose=False)
    found = compute_features(epochs, SFREQ)
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    assert list(found.channel.values) == NAMES
    xr.testing.assert_identical(compute_features(epochs), found)
    with pytest.raises(UsageError, match="sampled at 250 Hz"):
        compute_features(epochs, 256)


def test_integers_masked_and_empty_arrays():
    whole = np.round(X * 300).astype(np.int16)
    xr.testing.assert_identical(compute_features(whole, SFREQ), compute_features(whole.astype(float), SFREQ))
    masked = np.ma.masked_equal(whole, whole[0, 0, 0])
    np.testing.assert_array_equal(compute_features(masked, SFREQ).isnull().all("feature"), masked.mask.any(-1))
    assert compute_features(X[:0], SFREQ).shape == (0, 3, 127)


def test_a_mask_uses_the_channels_names():
    bank = get_bank("zhang2018").select_cells({"rms.raw": ["Cz"]})
    assert compute_features(X, SFREQ, bank, channels=NAMES).notnull()[0, :, 0].values.tolist() == [False, True, False]


def test_a_failure_in_a_chunk_names_the_window_of_the_whole_array():
    bank = Bank([feature(lambda x: 1 / int(x[0] != X[3, 1, 0]), name="fussy")])
    with pytest.raises(FeatureError, match="fussy failed on window 3"):
        compute_features(da.from_array(X, chunks=(2, 3, 1000)), SFREQ, bank).compute(scheduler="sync")


def test_mistakes_are_refused_at_once_and_notes_are_logged(caplog):
    for x, message in (X[0], r"expected \(window, channel, sample\)"), (da.from_array(X[..., :99]), "too short"):
        with pytest.raises(UsageError, match=message):
            compute_features(x, SFREQ)
    compute_features(X, 100)
    assert "gamma" in caplog.text
