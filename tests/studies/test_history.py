"""The transforms with history and the threshold detector, against plain loops."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from sklearn.metrics import roc_auc_score

from eegflow.features import get_bank
from eegflow.studies.methods.history import TRANSFORMS, feature_of, peak_normalise, relative_power
from eegflow.studies.methods.threshold_sweep import THRESHOLDS, Sweep, held_out

WARM_UP = {"relative_derivative": 45, "relative_variation": 45, "relative_power": 120}


@pytest.fixture(scope="module")
def recording():
    """Twenty simulated minutes whose amplitude drifts: the epochs, and the stored columns."""
    rng = np.random.default_rng(0)
    epochs = rng.normal(size=(600, 2, 400)) * np.exp(rng.normal(0, 0.1, (600, 2, 1)).cumsum(axis=0)) * 20
    bank = get_bank("logesparan2012").select({name for _, inputs in TRANSFORMS.values() for name in inputs})
    return epochs, dict(zip(bank.labels, np.moveaxis(bank.compute(epochs, 200), 2, 0), strict=True))


def test_relative_derivative_uses_the_samples_of_30_s_that_ended_a_minute_before(recording):
    epochs, stored = recording
    slope = np.abs(np.diff(epochs)) * 200
    expected = [slope[e].mean(axis=1) / slope[e - 45 : e - 30].std(axis=(0, 2)) for e in range(45, 600)]
    np.testing.assert_allclose(feature_of("relative_derivative.raw", stored)[45:], expected, rtol=1e-5)


def test_relative_variation(recording):
    variation = recording[1]["total_variation.d4"]
    expected = [variation[e] / variation[e - 45 : e - 30].mean(axis=0) for e in range(45, 600)]
    np.testing.assert_allclose(feature_of("relative_variation.d4", recording[1])[45:], expected, rtol=1e-5)


def test_relative_power(recording):
    power = recording[1]["median_square.d3"].astype(float)
    background, expected = np.median(power[:120], axis=0), []
    for e in range(120, 600):
        background = (1 - 0.99923) * np.median(power[e - 120 : e], axis=0) + 0.99923 * background
        expected.append(power[e] / background)
    np.testing.assert_allclose(feature_of("relative_power.d3", recording[1])[120:], expected, rtol=1e-6)


@pytest.mark.parametrize("label", TRANSFORMS)
def test_a_transform_is_nan_while_it_warms_up_and_never_looks_ahead(label, recording):
    stored, warm_up = recording[1], WARM_UP[label.partition(".")[0]]
    whole = feature_of(label, stored)
    assert np.isnan(whole[:warm_up]).all() and np.isfinite(whole[warm_up:]).all()
    for stop in 1, 44, 300:
        np.testing.assert_array_equal(feature_of(label, {k: v[:stop] for k, v in stored.items()}), whole[:stop])
    for fill in 0, np.nan:
        assert np.isnan(feature_of(label, {k: np.full_like(v, fill) for k, v in stored.items()})).all()


def test_relative_power_goes_on_after_a_missing_epoch():
    power = np.ones(300)
    power[200] = np.nan
    np.testing.assert_allclose(relative_power(power)[120:], power[120:])


@given(arrays(float, (12,), elements=st.sampled_from([np.nan, 0, -3, 1, 2, 7.5])))
def test_peak_normalising(values):
    peak, expected = 0, []
    for value in np.abs(values):
        peak = value if value > peak else peak
        expected.append(value / peak if peak else value)
    np.testing.assert_array_equal(peak_normalise(values), expected)


def labelled(seed, n):
    rng = np.random.default_rng(seed)
    labels = (np.arange(n) // 10) % 4 == 1
    return (rng.integers(0, 70, (n, 2)) + 30 * labels[:, None] * [1, 0] + 0.05) / 100, labels


def test_the_area_is_scikit_learns_and_missing_epochs_are_left_out():
    scores, labels = labelled(0, 400)
    scores[:25, 0] = np.nan
    expected = [roc_auc_score(labels[25:], scores[25:, 0]), roc_auc_score(labels, scores[:, 1])]
    np.testing.assert_allclose(Sweep.of(scores, labels).auc, expected)


def test_rates_are_means_over_the_recordings_that_have_the_class():
    short, long, (quiet, _) = labelled(0, 40), labelled(1, 400), labelled(2, 30)
    sweep = Sweep.of(*short) + Sweep.of(*long) + Sweep.of(quiet, np.zeros(30, bool))
    at = np.abs(THRESHOLDS - 0.5).argmin()
    assert sweep.sensitivity[0, at] == pytest.approx(np.mean([np.mean(s[y, 0] > 0.5) for s, y in (short, long)]))
    backgrounds = short[0][~short[1]], long[0][~long[1]], quiet
    assert sweep.specificity[0, at] == pytest.approx(np.mean([np.mean(s[:, 0] <= 0.5) for s in backgrounds]))


def test_a_threshold_from_other_subjects_can_miss_a_seizure():
    labels = np.array([False, True, True, False])
    strong, weak = (Sweep.of(np.array([[0.1], [0.2], [peak], [0.3]]), labels) for peak in (0.9005, 0.5005))
    both = strong + weak
    assert THRESHOLDS[both.operating_point().item()] == pytest.approx(0.5)
    assert both.at(both.operating_point()).seizures_found[0, 1] == 1
    point, _ = held_out([strong, weak])
    assert (point.seizures_found[0, 1], point.sensitivity[0, 1], point.specificity[0, 1]) == (0.5, 0.25, 1)


def test_like_subjects_give_the_same_area_when_held_out():
    folds = [Sweep.of(*labelled(seed, 4000)) for seed in range(3)]
    np.testing.assert_allclose(held_out(folds)[1].auc, (folds[0] + folds[1] + folds[2]).auc, atol=0.01)
