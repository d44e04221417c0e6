import numpy as np
import pandas as pd
import pytest
import xarray as xr

from eegflow.studies.methods.sampling import draw, periods

SEIZURES = pd.DataFrame({"recording": "a", "onset": [60.0, 120.5, 200.0], "duration": [20.0, 19.0, 50.0]})
DURATIONS = pd.Series({"a": 300.0, "b": 40.0})


@pytest.fixture(scope="module")
def cube():
    onsets, starts = np.arange(291.0), SEIZURES["onset"].to_numpy()
    ends = starts + SEIZURES["duration"].to_numpy()
    share = (np.minimum(onsets[:, None] + 10, ends) - np.maximum(onsets[:, None], starts)).clip(0).sum(axis=1) / 10
    until = [min((s - t - 10 for s in starts if s >= t + 10), default=np.nan) for t in onsets]
    since = [min((t - e for e in ends if e <= t), default=np.nan) for t in onsets]
    columns = {
        "recording": ["a"] * 291 + ["b"] * 31,
        "onset": np.r_[onsets, np.arange(31.0)],
        "seizure": np.r_[share, np.zeros(31)],
        "to_seizure": np.r_[np.where(share > 0, 0, until), np.full(31, np.nan)],
        "since_seizure": np.r_[np.where(share > 0, 0, since), np.full(31, np.nan)],
    }
    return xr.Dataset(coords={k: ("window", v) for k, v in columns.items()}, attrs={"length": 10.0, "step": 1.0})


def test_windows_keep_five_seconds_from_every_boundary(cube):
    number = periods(cube, SEIZURES, DURATIONS)
    spans = pd.Series(cube["onset"].values)[number >= 0].groupby(number[number >= 0]).agg(["min", "max"])
    # The seizure of 20 s has room for just one window, and that of 19 s for none.
    assert spans.values.tolist() == [[5, 45], [65, 65], [85, 105], [145, 185], [205, 235], [255, 285], [5, 25]]


def test_each_period_gives_one_window_which_the_seed_picks(cube):
    number = periods(cube, SEIZURES, DURATIONS)
    rows, labels = draw(cube, number, None, seed=0)
    assert list(number[rows]) == sorted(set(number) - {-1})
    assert list(labels) == [False, True, False, False, True, False, False]
    assert list(draw(cube, number, None, seed=0)[0]) == list(rows) != list(draw(cube, number, None, seed=1)[0])


@pytest.mark.parametrize("ahead", [0, 5, 10])
def test_a_pre_seizure_window_ends_at_the_horizon_and_no_background_touches_it(cube, ahead):
    for seed in range(10):
        rows, labels = draw(cube, periods(cube, SEIZURES, DURATIONS), ahead, seed)
        positives, negatives = rows[labels], rows[~labels]
        assert list(cube["onset"].values[positives] + 10 + ahead) == [60, 120, 200]
        assert np.abs(positives[:, None] - negatives).min() >= 10
        assert not cube["seizure"].values[rows].any()
