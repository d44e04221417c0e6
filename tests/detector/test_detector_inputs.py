import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegflow.detector.boosting import fit_booster
from eegflow.detector.context import ContextSpan, surroundings
from eegflow.detector.inputs import QUANTILES, compress, inputs_of, pool

reaches = st.builds(ContextSpan, st.sampled_from([0, 10, 25]), st.sampled_from([0, 300, 600]), st.booleans())
steps = st.sampled_from([2.5, 10.0, 45.0])


def inputs(features, reach, step=10.0, wanted=None, onsets=None):
    onsets = np.arange(len(features)) * step if onsets is None else onsets
    around = surroundings(onsets, step, reach, np.arange(len(features)) if wanted is None else wanted)
    values = compress(features[around.reads], None)
    return inputs_of(values, pool(values), around)


def noise(n_windows, shape=(3, 2), seed=0):
    return np.random.default_rng(seed).standard_normal((n_windows, *shape), np.float32)


@given(st.integers(1, 23), st.floats(0, 1), st.integers(0, 99))
def test_pooling_equals_numpys_quantiles(n_channels, missing, seed):
    values = noise(6, (n_channels, 4), seed)
    values[np.random.default_rng(seed).random(values.shape) < missing] = np.nan
    with warnings.catch_warnings(action="ignore"):
        expected = np.nanquantile(values, QUANTILES, axis=1).swapaxes(0, 1)
    np.testing.assert_allclose(pool(values), expected, atol=1e-5)


def test_a_dead_channel_counts_as_missing():
    values, flat = noise(4), np.zeros((4, 3))
    flat[:, 1] = 1
    np.testing.assert_array_equal(pool(compress(values, flat)), pool(compress(values[:, [0, 2]], None)))


@given(st.integers(1, 400), steps, reaches)
def test_no_window_has_a_shortened_or_padded_span(n_windows, step, reach):
    around = surroundings(np.arange(n_windows) * step, step, reach, np.arange(n_windows))
    assert (np.diff(around.neighbours[around.has_context]) == 1).all()
    assert (np.diff(around.backgrounds) > 0).all()
    assert (around.neighbours == around.own[:, None]).any(axis=1).all()
    if not reach.causal:  # all of a recording's windows go to one tier
        assert len(set(around.has_context)) == len(set(around.background_of >= 0)) == 1


def test_on_noise_the_inputs_are_spread_alike_at_every_place():
    spreads = inputs(noise(60, (1, 4000)), ContextSpan(10, 600, False)).values[:, :, 1].std(axis=2)
    assert (spreads.max(axis=0) / spreads.min(axis=0) < 1.15).all()


@given(st.integers(2, 300), steps, reaches, st.data())
def test_inputs_do_not_depend_on_how_a_recording_is_cut(n_windows, step, reach, data):
    wanted = np.array(sorted(data.draw(st.sets(st.integers(0, n_windows - 1), min_size=1, max_size=9))))
    whole, part = inputs(noise(n_windows), reach, step), inputs(noise(n_windows), reach, step, wanted)
    np.testing.assert_array_equal(part.values, whole.values[wanted])
    np.testing.assert_array_equal(part.parts, whole.parts[wanted])


@given(st.integers(1, 299), steps, st.sampled_from([300, 600]))
def test_causal_inputs_do_not_depend_on_what_comes_later(stop, step, background):
    features, reach = noise(300), ContextSpan(20, background, True)
    whole, early = inputs(features, reach, step), inputs(features[:stop], reach, step)
    np.testing.assert_array_equal(early.values, whole.values[:stop])
    np.testing.assert_array_equal(early.parts, whole.parts[:stop])


def test_relative_values_ignore_each_channels_gain():
    amplitudes = 200 * np.exp(noise(100) / 4)
    amplitudes[50] *= 8
    plain, amplified = (
        inputs(x, ContextSpan(10, 600, False)).values for x in (amplitudes, amplitudes * [[1], [9], [30]])
    )
    np.testing.assert_allclose(plain[:, 2], amplified[:, 2], atol=1e-3)
    assert plain[50, 2, 1] == pytest.approx(np.log(8), abs=0.5)


def test_context_does_not_reach_across_a_gap():
    features = np.repeat([0.0, 5, 9], [4, 2, 3]).reshape(-1, 1, 1)
    found = inputs(features, ContextSpan(10, 0, False), onsets=np.array([0, 10, 20, 30, 100, 110, 200, 210, 220.0]))
    np.testing.assert_allclose(found.values[:, 1], found.values[:, 0], rtol=1e-6)
    assert found.parts.tolist() == [2, 2, 2, 2, 1, 1, 2, 2, 2]


def test_the_trees_learn_what_the_linear_model_cannot():
    x = noise(4000, (6,))
    labels = (np.abs(x[:, 0]) > 1.5) & (x[:, 1] > -1)
    x[::7, 4] = np.nan

    def balanced_accuracy(trees):
        said = fit_booster(x[:3000].copy(), labels[:3000], trees, 0).log_odds(x[3000:]) > 0
        return (said[labels[3000:]].mean() + 1 - said[~labels[3000:]].mean()) / 2

    assert balanced_accuracy(0) < 0.7 < 0.93 < balanced_accuracy(100)


def test_the_stored_trees_route_rows_as_scikit_learns_do(monkeypatch):
    from sklearn.tree import ExtraTreeRegressor

    reached, apply = [], ExtraTreeRegressor.apply
    monkeypatch.setattr(ExtraTreeRegressor, "apply", lambda *a, **k: reached.append(apply(*a, **k)) or reached[-1])
    x = noise(900, (5,))
    labels = x[:, 0] * x[:, 1] > 0.3
    added = fit_booster(x.copy(), labels, 1, 0).log_odds(x) - fit_booster(x.copy(), labels, 0, 0).log_odds(x)
    leaves = np.unique(reached[0])
    assert len(leaves) == len(np.unique(added.round(9))) > 3
    assert max(np.ptp(added[reached[0] == leaf]) for leaf in leaves) < 1e-12
