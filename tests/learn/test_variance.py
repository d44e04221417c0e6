import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.feature_selection import SelectPercentile

from eegflow.learn import VarianceFilter
from eegflow.learn.variance import Standardiser


@settings(max_examples=20)
@given(st.integers(1, 40), st.sampled_from([0, 1e9]), st.integers(0, 99))
def test_variances_skip_missing_values_and_survive_a_large_offset(chunk, offset, seed):
    random = np.random.default_rng(seed)
    x = random.standard_normal((40, 10)) * np.arange(1, 11) + offset
    x[random.random(x.shape) < 0.3] = np.nan
    expected = np.nanvar(x - offset, axis=0)
    x[np.isnan(x) & (random.random(x.shape) < 0.2)] = np.inf
    for features in x, da.from_array(x, chunks=(chunk, 4)):
        assert VarianceFilter().fit(features).variances_ == pytest.approx(expected, rel=1e-5)


def test_the_papers_rule_keeps_1956_of_2794():
    x = np.random.default_rng(0).standard_normal((20, 2794))
    expected = SelectPercentile(lambda x, y: x.std(axis=0), percentile=70).fit(x, np.arange(20) % 2).get_support()
    assert expected.sum() == 1956
    assert (VarianceFilter().fit(x).get_support() == expected).all()


def test_only_the_relative_rule_ignores_units():
    x = np.random.default_rng(0).standard_normal((50, 10)) + np.arange(10)
    rescaled = x * np.logspace(-4, 4, 10)
    for rule, same in ("relative", True), ("raw", False):
        assert (
            VarianceFilter(rule=rule).fit(x).support_ == VarianceFilter(rule=rule).fit(rescaled).support_
        ).all() == same


def test_missing_channels_do_not_use_up_the_share_that_is_dropped():
    x = np.random.default_rng(0).standard_normal((200, 14)) * 2.0 ** np.arange(14)
    x[:, 10:] = np.nan
    assert VarianceFilter().fit(x).get_support(indices=True).tolist() == list(range(3, 10))


def test_standardiser_uses_the_training_side_only():
    train = np.array([[1, 0.1, np.nan], [3, 0.1, np.nan], [np.nan, 0.1, np.nan]])
    test = np.array([[np.nan, 50, 7], [5, 0.1, np.inf]])
    standardiser = Standardiser().fit(train)
    assert standardiser.transform(test).tolist() == [[0, 0, 0], [3, 0, 0]]
    assert standardiser.transform(da.from_array(test, chunks=1)).compute().tolist() == [[0, 0, 0], [3, 0, 0]]
