import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn import feature_selection, linear_model
from sklearn.datasets import load_iris
from sklearn.tree import DecisionTreeClassifier

from eegflow.learn import RFE, LinearSVM, LogisticRegression
from eegflow.learn.solvers import hinge, tableau
from tests.learn.problems import converged_svc, problem


@settings(max_examples=15)
@given(
    st.integers(12, 70),
    st.integers(4, 60),
    st.sampled_from([1, 3, 0.1]),
    st.sampled_from([0.01, 1]),
    st.integers(0, 99),
)
def test_ranking_is_scikit_learns(n_rows, n_features, step, c, seed):
    x, y = problem(n_rows, n_features, seed)
    model, shared = {"C": c, "class_weight": "balanced"}, {"n_features_to_select": 2, "step": step}
    expected = feature_selection.RFE(converged_svc(**model), **shared).fit(x, y)
    found = RFE(LinearSVM(**model), **shared).fit(x, y)
    assert found.ranking_.tolist() == expected.ranking_.tolist()
    assert found.decision_function(x) == pytest.approx(expected.decision_function(x), abs=1e-5)


@pytest.mark.parametrize("shape", [(25, 30), (120, 14)])
@pytest.mark.parametrize("model", [LinearSVM(), LogisticRegression()])
def test_numpy_and_dask_agree(shape, model):
    x, y = problem(*shape)
    lazy = da.from_array(x, chunks=(40, 9))
    expected, found = (RFE(model, n_features_to_select=3, step=2).fit(features, y) for features in (x, lazy))
    assert found.order_.tolist() == expected.order_.tolist()
    assert found.transform(lazy).compute() == pytest.approx(expected.transform(x))


@pytest.mark.parametrize(("shape", "c"), [((60, 260), 1), ((200, 150), 1), ((90, 200), 0.005)])
@pytest.mark.parametrize("residual", [tableau.MOST_RESIDUAL, 0], ids=["swept", "handed back"])
def test_a_long_elimination_is_that_of_fresh_fits(monkeypatch, shape, c, residual):
    x, y = problem(*shape)
    x[:, [7, 30]] = 0
    model, found = LinearSVM(C=c, class_weight="balanced"), []
    monkeypatch.setattr(tableau, "MOST_RESIDUAL", residual)
    monkeypatch.setattr(
        hinge, "weakest_in_turn", lambda *given: found.append(tableau.weakest_in_turn(*given)) or found[0]
    )
    rfe = RFE(model, n_features_to_select=1).fit(x, y)
    assert len(found[0][0]) >= 100 if residual else not len(found[0][0])
    assert rfe.ranking_.tolist() == feature_selection.RFE(model, n_features_to_select=1).fit(x, y).ranking_.tolist()


def test_hundreds_of_updates_do_not_drift():
    x, y = problem(150, 500)
    rfe = RFE(n_features_to_select=310).fit(x, y)
    assert rfe.estimator_.coef_ == pytest.approx(LinearSVM().fit(rfe.transform(x), y).coef_, abs=1e-9)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (LogisticRegression(), linear_model.LogisticRegression(tol=1e-10, max_iter=1000)),
        (DecisionTreeClassifier(random_state=0),) * 2,
        (converged_svc(C=0.1),) * 2,
    ],
)
def test_other_estimators(ours, theirs):
    x, y = problem(80, 12)
    assert RFE(ours).fit(x, y).ranking_.tolist() == feature_selection.RFE(theirs).fit(x, y).ranking_.tolist()


def test_several_classes():
    x, y = load_iris(return_X_y=True)
    expected = feature_selection.RFE(converged_svc(), n_features_to_select=1).fit(x, y)
    assert RFE(n_features_to_select=1).fit(x, y).ranking_.tolist() == expected.ranking_.tolist()


def test_one_order_holds_every_larger_selection():
    x, y = problem(60, 20)
    order = RFE(n_features_to_select=1).fit(x, y).order_
    assert sorted(order) == list(range(20))
    assert sorted(order[:7]) == np.flatnonzero(RFE(n_features_to_select=7).fit(x, y).support_).tolist()


@pytest.mark.parametrize(
    "wrong", [{"step": 0}, {"step": 1.5}, {"n_features_to_select": -1}, {"n_features_to_select": "x"}]
)
def test_wrong_parameters_are_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        RFE(**wrong).fit(*problem(20, 4))


@pytest.mark.filterwarnings("error")
def test_column_names_pass_through():
    x, y = problem(60, 4)
    frame = pd.DataFrame(x, columns=list("abcd"))
    rfe = RFE(n_features_to_select=1).set_output(transform="pandas").fit(frame, y)
    assert list(rfe.transform(frame)) == ["a"]
    assert rfe.score(frame, y) == RFE(n_features_to_select=1).fit(x, y).score(x, y)
