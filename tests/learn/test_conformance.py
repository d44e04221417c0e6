"""The estimators inside scikit-learn and dask-ml."""

import dask.array as da
import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from eegflow.learn import RFE, BackwardElimination, LinearSVM, LogisticRegression, VarianceFilter
from eegflow.learn.variance import Standardiser
from tests.learn.problems import problem


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "estimator", [VarianceFilter, Standardiser, LinearSVM, LogisticRegression, RFE, BackwardElimination]
)
def test_scikit_learns_checks(estimator):
    results = check_estimator(estimator(), on_fail=None)
    assert len(results) > 40
    assert [(result["check_name"], result["exception"]) for result in results if result["status"] == "failed"] == []


def test_a_pipeline_with_dask_mls_scaler_and_prediction():
    from dask_ml import preprocessing, wrappers

    x, y = problem(150, 12)
    lazy = da.from_array(x, chunks=(50, 12))

    def pipeline(scaler):
        return make_pipeline(VarianceFilter(), scaler, RFE(n_features_to_select=3), LogisticRegression())

    expected = pipeline(StandardScaler()).fit(x, y).predict_proba(x)
    found = pipeline(preprocessing.StandardScaler()).fit(lazy, y)
    assert found.predict_proba(lazy).compute() == pytest.approx(expected, abs=1e-6)
    assert wrappers.ParallelPostFit(found).predict_proba(lazy).compute() == pytest.approx(expected, abs=1e-6)


def test_dask_mls_grid_search_with_groups():
    from dask_ml import model_selection

    x, y = problem(120, 10)
    groups = np.arange(120) // 10
    search = (
        make_pipeline(Standardiser(), RFE(), LinearSVM()),
        {"linearsvm__C": [1e-4, 1], "rfe__n_features_to_select": [1, 5]},
    )
    expected = GridSearchCV(*search, cv=GroupKFold(3)).fit(x, y, groups=groups)
    found = model_selection.GridSearchCV(*search, cv=GroupKFold(3)).fit(da.from_array(x, chunks=40), y, groups=groups)
    assert found.cv_results_["mean_test_score"] == pytest.approx(expected.cv_results_["mean_test_score"])
