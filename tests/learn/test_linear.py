import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn import linear_model
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning

from eegflow.learn import LinearSVM, LogisticRegression
from eegflow.learn.solvers import newton
from tests.learn.problems import converged_svc, problem

PARAMETERS = st.fixed_dictionaries(
    {
        "C": st.sampled_from([0.001, 1, 20]),
        "class_weight": st.sampled_from([None, "balanced", {False: 1, True: 4}]),
        "fit_intercept": st.booleans(),
    }
)


def assert_same_model(found, expected, tolerance=1e-5):
    scale = np.abs(expected.coef_).max()
    assert found.coef_ == pytest.approx(expected.coef_, abs=tolerance * scale)
    assert found.intercept_ == pytest.approx(expected.intercept_, abs=10 * tolerance * scale)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning", "ignore:.*Line search")
@settings(max_examples=25)
@given(st.integers(9, 80), st.integers(1, 50), PARAMETERS, st.booleans(), st.integers(0, 99))
def test_coefficients_are_scikit_learns_on_numpy_and_dask(n_rows, n_features, parameters, weighted, seed):
    x, y = problem(n_rows, n_features, seed)
    weight = np.arange(n_rows) % 4 * 0.7 if weighted else None
    but_c = {name: value for name, value in parameters.items() if name != "C"}  # which scikit-learn is retiring
    peer = linear_model.LogisticRegression(solver="newton-cholesky", tol=1e-12, **but_c)
    peer.fit(x, y, parameters["C"] * (weight if weighted else np.ones(n_rows)))
    for ours, theirs in (LinearSVM, converged_svc(**parameters).fit(x, y, weight)), (LogisticRegression, peer):
        for features in x, da.from_array(x, chunks=(30, 20)):
            assert_same_model(ours(**parameters).fit(features, y, weight), theirs, 1e-4)


def test_several_classes_are_each_set_against_the_rest():
    x, y = load_iris(return_X_y=True)
    parameters = {"class_weight": {0: 1, 1: 3, 2: 0.5}, "intercept_scaling": 4}
    found, expected = LinearSVM(**parameters).fit(x, y), converged_svc(**parameters).fit(x, y)
    assert_same_model(found, expected)
    assert (found.predict(x) == expected.predict(x)).all()


@pytest.mark.parametrize("model", [LinearSVM, LogisticRegression])
def test_a_sampled_hessian_reaches_the_same_minimum_despite_outliers(model, monkeypatch):
    x, y = problem(4000, 12)
    x[:, 5] = np.exp(3 * x[:, 5]) / 1000
    x[:, 6] = x[:, 7]
    expected = model(class_weight="balanced").fit(x, y)
    monkeypatch.setattr(newton, "CHEAP_HESSIAN", 0)
    found = model(class_weight="balanced").fit(da.from_array(x, chunks=(1000, 12)), y)
    assert_same_model(found, expected, 1e-4)
    assert found.n_iter_ < 30


@pytest.mark.parametrize("shape", [(30, 60), (90, 20)])
def test_features_in_wildly_different_units_reach_the_minimum(shape):
    x, y = problem(*shape)
    x *= np.logspace(-3, 5, shape[1])
    svm = LinearSVM().fit(x, y)
    signs = np.where(y, 1, -1)

    def objective(model):
        slack = np.maximum(1 - signs * model.decision_function(x), 0)
        return (np.sum(model.coef_**2) + model.intercept_[0] ** 2) / 2 + slack @ slack

    assert objective(svm) <= objective(converged_svc().fit(x, y)) * (1 + 1e-4)


def test_predictions_on_dask_are_lazy_and_equal():
    x, y = problem(60, 5)
    names = np.where(y, "seizure", "background")
    lazy = da.from_array(x, chunks=(25, 2))
    model = LogisticRegression().fit(lazy, da.from_array(names, chunks=25))
    assert isinstance(model.predict(lazy), da.Array)
    assert model.predict(lazy).compute().tolist() == model.predict(x).tolist()
    assert model.predict_proba(lazy).compute() == pytest.approx(model.predict_proba(x))
    assert model.score(lazy, names) == model.score(x, names)


@pytest.mark.parametrize("n_features", [5, 80])
def test_a_missing_value_in_a_dask_array_is_refused(n_features):
    x, y = problem(60, n_features)
    x[41, 3] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        LinearSVM().fit(da.from_array(x, chunks=25), y)


@pytest.mark.parametrize("model", [LinearSVM, LogisticRegression])
def test_warns_when_it_stops_early(model):
    with pytest.warns(ConvergenceWarning):
        model(max_iter=1).fit(*problem(60, 5))


def test_a_missing_value_is_not_predicted_as_background():
    x, y = problem(60, 5)
    model = LinearSVM().fit(x, y)
    x[41, 3] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        model.predict(da.from_array(x, chunks=25)).compute()


def test_a_dask_data_frame_is_not_loaded_to_predict():
    import dask.dataframe as dd

    x, y = problem(60, 5)
    frame = dd.from_array(x, chunksize=25)
    model = LinearSVM().fit(frame, y)
    assert_same_model(model, converged_svc().fit(x, y), 1e-4)
    assert model.predict(frame).compute().tolist() == model.predict(x).tolist()


def test_a_wide_dask_array_needs_no_square_of_its_columns():
    x, y = problem(12, 200_000)  # whose Hessian would take 320 GB
    assert_same_model(LinearSVM().fit(da.from_array(x, chunks=(4, 50_000)), y), LinearSVM().fit(x, y))


@pytest.mark.parametrize(
    "wrong", [{"C": 0}, {"tol": "x"}, {"intercept_scaling": -1}, {"class_weight": {True: -1, False: 1}}]
)
def test_wrong_parameters_are_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        LinearSVM(**wrong).fit(*problem(20, 4))


def test_the_sampled_hessian_is_unbiased_and_keeps_the_heavy_rows():
    random = np.random.default_rng(0)
    x, cost = random.standard_normal((20_000, 4)), np.where(np.arange(20_000) % 100, 1.0, 99.0)
    x[1, 2] = 3000
    rate = 4000 / (2 * cost.sum())
    sums = newton._add_block(newton.squared_hinge, np.zeros(5), 1.0, rate, None, x, cost, random.random(20_000))
    rows = np.column_stack([x, np.ones(len(x))])
    assert sums.hessian.matrix().diagonal() == pytest.approx(2 * cost @ rows**2, rel=0.1)
