"""Features that see all channels of a window."""

import pickle

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from scipy.spatial.distance import pdist

from eegflow.core.errors import UsageError
from eegflow.features import Bank, FeatureError, compute_features, engine, feature

NAMES = ["F3", "F4", "C3", "C4", "Cz"]


@feature(across="pairs")
def distance(x):
    return np.linalg.norm(x[:, None] - x, axis=2)


@feature(across="pairs", vectorized=True, outputs=["far", "near"])
def distances(x):
    far = np.array([pdist(window) for window in x])
    return {"near": -far, "far": far}


@feature(across="channels")
def above_cz(x, channels):
    return x.mean(axis=1) - (x[channels.index("Cz")].mean() if "Cz" in channels else np.nan)


@feature(across="channels", vectorized=True)
def share_of_spectrum(spectrum):
    return spectrum.sum(axis=2) / spectrum.sum(axis=(1, 2))[:, None]


@pytest.fixture
def x():
    x = np.random.default_rng(0).normal(size=(7, 5, 64))
    x[1, 2], x[2, 0, 5], x[3, 1:], x[4], x[5, 2], x[6, 4] = np.nan, np.inf, np.nan, np.nan, np.nan, np.nan
    return x


@pytest.mark.parametrize("block", [1, 700, 10**6])
@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_a_missing_channel_costs_only_its_own_pairs(x, block, dtype, monkeypatch):
    monkeypatch.setattr(engine, "SAMPLES_IN_A_BLOCK", block)
    expected = np.array([pdist(window) for window in np.where(np.isfinite(x), x, np.nan)])
    values = Bank([distance, distances]).compute(x.astype(dtype), 64)
    np.testing.assert_allclose(values, np.stack([expected, expected, -expected], axis=2), rtol=1e-5)


def test_values_of_channels_stand_beside_ordinary_ones_and_know_the_names(x):
    bank = pickle.loads(pickle.dumps(Bank(["mean", above_cz, share_of_spectrum])))
    mean, above, share = bank.compute(x, 64, NAMES).transpose(2, 0, 1)
    np.testing.assert_array_equal(mean, Bank(["mean"]).compute(x, 64)[..., 0])
    np.testing.assert_allclose(above, mean - mean[:, 4:], atol=1e-6)
    np.testing.assert_allclose(np.nansum(share, axis=1), [1, 1, 1, 1, 0, 1, 1], rtol=1e-6)


def test_selected_cells_keep_their_values(x):
    for bank, cells in [
        (Bank(["mean", above_cz, "variance"]), {"mean.raw": ["F4"], "above_cz.raw": ["C3"], "variance.raw": NAMES}),
        (Bank([distance]), {"distance.raw": ["F4~Cz", "F3~C3"]}),
    ]:
        whole = compute_features(x, 64, bank, channels=NAMES)
        wanted = [[channel in cells[label] for label in bank.labels] for channel in whole.channel.values]
        part = Bank.from_dict(bank.select_cells(cells).to_dict()).compute(x, 64, NAMES)
        np.testing.assert_array_equal(part, np.where(wanted, whole, np.nan))


def test_pairs_are_named_in_eager_and_lazy_results(x):
    bank = Bank([distance])
    eager = compute_features(x, 64, bank)
    assert list(eager.channel.values[[0, 4, -1]]) == ["0~1", "1~2", "3~4"]
    coordinates = {"channel": NAMES, "side": ("channel", list("lrlrm")), "onset": ("window", range(7))}
    lazy = compute_features(xr.DataArray(da.from_array(x, 2), coordinates, ["window", "channel", "time"]), 64, bank)
    assert list(lazy.channel.values[:2]) == ["F3~F4", "F3~C3"] and "onset" in lazy.coords
    np.testing.assert_array_equal(lazy, eager)


def test_what_cannot_work_is_refused(x):
    with pytest.raises(UsageError, match=r"mixes values of pairs \(distance\) with values of channels \(mean\)"):
        Bank(["mean"]) + distance
    with pytest.raises(UsageError, match="needs two"):
        Bank([distance]).compute(x[:, :1], 64)
    with pytest.raises(UsageError, match="'a~b' needs another name"):
        Bank([distance]).compute(x[:, :2], 64, ["a~b", "c"])
    with pytest.raises(UsageError, match="across must be"):
        feature(np.mean, across="pair")
    with pytest.raises(FeatureError, match=r"window 1: .* for 4 channels it must return shape \(4,\), not \(5,\)"):
        Bank([feature(lambda x: np.zeros(5), name="five", across="channels")]).compute(x, 64)
