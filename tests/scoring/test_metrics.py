import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn import metrics as peer

from eegflow.scoring import intervals as resampling
from eegflow.scoring.intervals import Bootstrap
from eegflow.scoring.windows import window_metrics


@given(st.lists(st.tuples(st.booleans(), st.integers(0, 10)), max_size=40))
def test_metrics_are_scikit_learns_even_with_ties(pairs):
    labels, tenths = np.array([(0, 5), (1, 3), *pairs]).T
    scores, detected = tenths / 10, tenths > 5
    assert window_metrics(labels, scores) == pytest.approx(
        {
            "sensitivity": peer.recall_score(labels, detected),
            "specificity": peer.recall_score(labels, detected, pos_label=0),
            "balanced_accuracy": peer.balanced_accuracy_score(labels, detected),
            "accuracy": peer.accuracy_score(labels, detected),
            "auroc": peer.roc_auc_score(labels, scores),
            "average_precision": peer.average_precision_score(labels, scores),
        }
    )


def test_a_metric_that_needs_an_absent_class_is_nan():
    found = window_metrics(np.zeros(4, bool), np.array([0.1, 0.2, 0.3, 0.9]))
    assert found["specificity"] == 0.75
    assert np.isnan([found[name] for name in ("sensitivity", "balanced_accuracy", "auroc", "average_precision")]).all()


def intervals(labels, scores, groups, **options):
    return Bootstrap.of(groups, labels, **options).intervals(groups, labels, scores)


def subjects_who_differ():
    random = np.random.default_rng(0)
    groups, labels = np.repeat(np.arange(20), 30), np.arange(600) % 3 == 0
    return labels, 0.4 + 0.1 * random.standard_normal(600) + labels * random.uniform(0, 0.4, 20)[groups], groups


def test_intervals_are_a_plain_bootstrap_of_subjects_stretched():
    labels, scores, groups = subjects_who_differ()
    draws = np.random.default_rng(1).integers(20, size=(400, 20))
    aurocs = [peer.roc_auc_score(labels, scores, sample_weight=np.bincount(d, minlength=20)[groups]) for d in draws]
    auroc = peer.roc_auc_score(labels, scores)
    reach = (np.quantile(aurocs, [0.025, 0.975]) - auroc) * stats.t.ppf(0.975, 19) / 1.96 * np.sqrt(20 / 19)
    assert intervals(labels, scores, groups, in_turns=False)["auroc"] == pytest.approx(auroc + reach, abs=0.015)
    assert intervals(labels, scores, groups)["auroc"] == pytest.approx(auroc + np.sqrt(2) * reach, abs=0.02)


def test_a_perfect_score_of_few_people_has_the_exact_binomial_bound():
    labels = np.arange(12) < 4
    found = intervals(labels, labels * 1.0, np.arange(12))
    assert found["sensitivity"] == pytest.approx(tuple(stats.binomtest(4, 4).proportion_ci()))
    assert found["auroc"] == found["balanced_accuracy"] == found["average_precision"] == found["sensitivity"]
    assert found["specificity"] == pytest.approx(tuple(stats.binomtest(8, 8).proportion_ci()))
    assert found["accuracy"] == pytest.approx(tuple(stats.binomtest(12, 12).proportion_ci()))


def test_more_windows_of_the_same_people_do_not_narrow_an_interval():
    arrays = subjects_who_differ()
    assert intervals(*(np.tile(a, 5) for a in arrays))["auroc"] == pytest.approx(intervals(*arrays)["auroc"])


def test_binning_many_scores_barely_moves_an_interval(monkeypatch):
    exact = intervals(*subjects_who_differ())
    monkeypatch.setattr(resampling, "MOST_BINS", 200)
    for name, bounds in intervals(*subjects_who_differ()).items():
        assert bounds == pytest.approx(exact[name], abs=0.004)
