import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.feature_selection import SequentialFeatureSelector
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.naive_bayes import GaussianNB

from eegflow.learn import BackwardElimination, LinearSVM
from eegflow.learn.backward import WeakestFirstElimination
from eegflow.learn.linear import problems_of
from eegflow.learn.solvers.drop_one_feature import margins_without_each
from tests.learn.problems import converged_svc, problem


@settings(max_examples=25)
@given(st.integers(10, 90), st.integers(2, 40), st.sampled_from([0.003, 1, 30]), st.integers(0, 99))
def test_leaving_a_feature_out_equals_a_fit_without_it(n_rows, n_features, c, seed):
    x, y = problem(n_rows + 5, n_features, seed)
    svm = LinearSVM(C=c, class_weight="balanced").fit(x[:n_rows], y[:n_rows])
    [(signs, cost)] = problems_of(svm, y[:n_rows])
    z = np.column_stack([x, np.ones(len(x))]) * np.append(signs, np.ones(5))[:, None]
    found = margins_without_each(z, cost, np.append(svm.coef_, svm.intercept_))
    for feature in range(n_features):
        rest = np.delete(x, feature, axis=1)
        assert found[feature] == pytest.approx(
            svm.fit(rest[:n_rows], y[:n_rows]).decision_function(rest[n_rows:]), abs=1e-6, rel=1e-6
        )


@pytest.mark.parametrize(
    ("estimator", "scoring"),
    [(converged_svc(), "balanced_accuracy"), (converged_svc(class_weight="balanced"), None), (GaussianNB(), "roc_auc")],
)
def test_selects_what_scikit_learn_does(estimator, scoring):
    x, y = problem(70, 8)
    shared = {"n_features_to_select": 3, "cv": 3, "scoring": scoring}
    expected = SequentialFeatureSelector(estimator, direction="backward", **shared).fit(x, y).support_
    for features in x, da.from_array(x, chunks=(16, 5)):
        assert BackwardElimination(estimator, **shared).fit(features, y).support_.tolist() == expected.tolist()


def test_goes_down_to_one_feature_and_keeps_the_best_subset():
    x, y = problem(90, 9, seed=3)
    found = BackwardElimination(cv=4, n_jobs=2).fit(x, y)
    expected = [
        cross_val_score(
            converged_svc(), np.delete(x, found.removed_[:n], 1), y, cv=4, scoring="balanced_accuracy"
        ).mean()
        for n in range(1, 9)
    ]
    assert found.scores_ == pytest.approx(expected)
    assert 1 < found.support_.sum() < 8
    kept = cross_val_score(converged_svc(), found.transform(x), y, cv=4, scoring="balanced_accuracy").mean()
    assert kept == pytest.approx(max(expected))


def test_groups_stay_in_one_fold():
    x, y = problem(80, 5)
    groups = np.arange(80) // 10
    by_number = BackwardElimination(cv=4).fit(x, y, groups)
    by_splitter = BackwardElimination(cv=GroupKFold(4, shuffle=True, random_state=0)).fit(x, y, groups)
    assert by_number.scores_ == pytest.approx(by_splitter.scores_)
    assert by_number.scores_ != pytest.approx(BackwardElimination(cv=4).fit(x, y).scores_)


def test_says_when_it_samples():
    x, y = problem(400, 4)
    with pytest.warns(UserWarning, match="sample of 100 of the 400"):
        assert BackwardElimination(max_samples=100).fit(x, y).support_[0]
    assert BackwardElimination(max_samples=None, n_features_to_select="auto").fit(x, y).support_[0]


def test_groups_of_another_length_are_refused():
    with pytest.raises(ValueError, match="inconsistent numbers"):
        BackwardElimination().fit(*problem(40, 3), groups=np.arange(50))


def test_the_pipelines_version_breaks_ties_by_weight_not_by_position():
    y = np.arange(60) % 2
    x = y[:, None] * np.array([2.0, 3, 1, 1.5]) + 0.01 * np.random.default_rng(0).standard_normal((60, 4))
    assert BackwardElimination(cv=3).fit(x, y).removed_.tolist() == [0, 1, 2]
    found = WeakestFirstElimination(cv=3).fit(x, y)
    assert (found.removed_.tolist(), found.get_support(indices=True).tolist()) == ([2, 3, 0], [1])
