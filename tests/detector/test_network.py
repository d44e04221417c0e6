"""The network and its made examples, on plain arrays."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime
from scipy.special import expit, logsumexp
from sklearn.metrics import roc_auc_score

from eegflow.detector.augment.canvas import Canvas
from eegflow.detector.augment.patterns import ARTEFACTS, BRAIN_RHYTHMS, discharge
from eegflow.detector.augment.scenes import KINDS, Composer, Stretch
from eegflow.detector.context import ContextSpan, surroundings
from eegflow.detector.network import Layers, parts_of
from eegflow.detector.network_fit import Examples, fit_network, gradients, new_network
from eegflow.signals.montage import MONTAGES
from eegflow.steps.detection.training.fit import hard_sample

BANANA = MONTAGES["double-banana"]
REACH = ContextSpan(8, 600, False, 176)


def examples(seed, effect=3.0, count=600):
    """A seizure raises the second feature in one channel of four. The first is the amplitude."""
    random = np.random.default_rng(seed)
    values, labels = random.normal(size=(count, 3, 4, 3)) + np.array([6, 0, 0]), random.random(count) < 0.4
    where = random.integers(4, size=count)
    values[np.arange(count), ::2, where, 1] += effect * labels[:, None]
    return Examples(values.astype("f4"), labels, np.zeros(count), np.ones(count)), where


def fitted(given):
    return fit_network(new_network(given.values[:, 2], 0, REACH, 0), [(given, 1.0)], BANANA[:4], 200, 0)


def window_scores(network, given):
    return np.nanmax(network.channel_odds(given.values, BANANA[:4]), axis=1)


@pytest.fixture(scope="module")
def network():
    return fitted(examples(0)[0])


def test_the_gradients_are_those_of_the_loss(network):
    random, labels, doubts = np.random.default_rng(0), np.array([True, False, True]), np.array([0.1, 0, 0])
    z, present = random.normal(size=(3, 4, 13)), np.arange(12).reshape(3, 4) != 5
    layers = Layers(*(array.astype(float) for array in network.layers))

    def loss(changes, array, places):
        saved = array.copy()
        array.flat[places] += changes
        p = expit(logsumexp(layers.forward(z, present)[-1], axis=2, b=present / present.sum(axis=1, keepdims=True)))
        array[...] = saved
        return -np.log(np.where(labels, doubts + (1 - doubts) * p, 1 - p)).mean(axis=1).sum()

    for array, slope in zip(layers, gradients(layers, z, present, labels, doubts), strict=True):
        places = random.permutation(array.size)[:8]
        np.testing.assert_allclose(
            slope.flat[places], approx_fprime(np.zeros(len(places)), loss, 1e-7, array, places), atol=1e-5
        )


def test_it_finds_the_seizure_and_its_channel_from_labels_of_whole_windows(network):
    unseen, where = examples(1)
    assert roc_auc_score(unseen.labels, window_scores(network, unseen)) > 0.97
    assert (network.channel_odds(unseen.values, BANANA[:4]).argmax(axis=1) == where)[unseen.labels].mean() > 0.95


def test_having_a_background_tells_nothing():
    given, unseen = examples(0, effect=0)[0], examples(1, effect=0, count=3000)[0]
    for each in given, unseen:
        each.values[each.labels, 1] = np.nan  # as where seizures come as short clips
    assert roc_auc_score(unseen.labels, window_scores(fitted(given), unseen)) == pytest.approx(0.5, abs=0.08)


def test_the_gain_counts_only_where_a_channel_is_faint(network):
    values = examples(1)[0].values
    values[..., 0] = np.arcsinh(60)
    loud, usual, faint = (network.channel_odds(values + np.log([gain, 1, 1]), BANANA[:4]) for gain in (8, 1, 1 / 8))
    np.testing.assert_allclose(loud, usual, atol=1e-3)
    np.testing.assert_allclose(usual - faint, 4 * np.log(2), atol=0.03)


def test_evidence_names_the_channel_and_the_feature(network):
    values = examples(2, effect=0, count=60)[0].values[:, 2]
    values[28:33, 2, 1] += 4
    around = surroundings(np.arange(60) * 4.0, 4, REACH, np.arange(60))
    one = around.of_one(30)
    np.testing.assert_array_equal(parts_of(values[one.reads], one)[0], parts_of(values, around)[30])
    evidence = network.evidence(values[one.reads], one, BANANA[:4])
    assert (evidence.channels.argmax(), evidence.features.argmax()) == (2, 1)


@given(
    st.integers(0, 10_000), st.sampled_from([BANANA, MONTAGES["tcp"], ("C3-P3", "C4-P4"), ("O1", "CZ"), ("LA1-LA2",)])
)
def test_any_montage_gets_finite_scenes_in_which_a_missing_channel_stays_missing(seed, channels):
    random = np.random.default_rng(seed)
    stretches = [Stretch(random.normal(0, 20, (len(channels), 512)), person, 0, person == 1) for person in (0, 1)]
    for stretch in stretches:
        stretch.samples[1:2] = np.nan
    scene = Composer(stretches, Canvas(channels, 20, 64, random), 512).scene()
    present = np.isfinite(scene.samples).all(axis=1)
    assert present.any() and not present[1:2].any() and np.isnan(scene.samples[~present]).all()
    assert scene.kind in KINDS and (scene.people[0] == 1) == (scene.kind in ("seizure", "surrogate"))
    assert scene.kind != "simulated seizure" or len(channels) > 8


@pytest.mark.parametrize("pattern", [discharge, *ARTEFACTS, *BRAIN_RHYTHMS])
def test_a_pattern_is_a_potential_so_both_ways_round_the_head_agree(pattern):
    x = pattern(Canvas(BANANA, 20, 64, np.random.default_rng(3)))
    assert x.any()
    np.testing.assert_allclose(x[:4].sum(axis=0), x[4:8].sum(axis=0), atol=1e-4 * np.abs(x).max())  # FP1 to O1


def test_the_hard_sample_keeps_all_seizures_the_rare_mimics_and_some_ordinary_background():
    labels, scores = np.arange(200_000) < 300, np.random.default_rng(0).random(200_000) / 1000
    scores[-40:] = 0.9
    places = hard_sample(labels, scores, 2000, 0)
    assert len(places) == 2000 and np.isin(range(300), places).all() and np.count_nonzero(places >= 199_960) == 40
    assert np.count_nonzero(scores[places[300:]] < 1e-4) > 50
