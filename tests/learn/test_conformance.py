"""The estimators inside scikit-learn and dask-ml."""

import subprocess
import sys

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


@pytest.mark.parametrize("model", [LinearSVM, LogisticRegression])
def test_dask_mls_incremental_comes_near_the_whole_fit(model):
    from dask_ml.wrappers import Incremental

    x, y = problem(3000, 12)
    estimator = model(C=0.1, class_weight={False: 1, True: 3})
    blocks = da.from_array(x, chunks=(500, 12)), da.from_array(y, chunks=500)
    found = Incremental(estimator, random_state=0).fit(*blocks, classes=[False, True])
    expected = estimator.fit(x, y)
    assert found.coef_ == pytest.approx(expected.coef_, abs=0.05 * np.abs(expected.coef_).max())
    assert (found.predict(blocks[0]).compute() == expected.predict(x)).mean() > 0.99


@pytest.mark.parametrize("model", [LinearSVM, LogisticRegression])
def test_partial_fit_solves_a_first_block_and_survives_one_of_a_single_class(model):
    x, y = problem(300, 6)
    expected = model().fit(x, y)
    assert model().partial_fit(x, y, [False, True]).coef_ == pytest.approx(expected.coef_, abs=1e-4)
    found = model().partial_fit(x[~y][:20], y[~y][:20], [False, True]).partial_fit(x, y)
    assert (found.predict(x) == expected.predict(x)).mean() > 0.95
    with pytest.raises(ValueError, match="classes must be passed"):
        model().partial_fit(x, y)
    with pytest.raises(ValueError, match="same classes"):
        found.partial_fit(x, y + 1)
    with pytest.raises(ValueError, match="balanced"):
        model(class_weight="balanced").partial_fit(x, y, [False, True])
    with pytest.warns(UserWarning, match="starts afresh"):
        found.fit(x, y).partial_fit(x, y)


def test_kernels_need_no_folder_to_cache_in():
    script = (
        "from numba.core.caching import CacheImpl; CacheImpl._locator_classes = []\n"
        "from eegflow.learn import VarianceFilter\n"
        "import eegflow.learn.ranking.information, eegflow.learn.solvers.drop_one_feature\n"
        "assert VarianceFilter(50).fit([[0.0, 1], [5, 2]]).support_.tolist() == [True, False]"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
