"""The selectors of the later papers, against SciPy, scikit-learn and plain transcriptions."""

from itertools import combinations

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import mutual_info_score, normalized_mutual_info_score
from sklearn.preprocessing import minmax_scale
from sklearn.utils.estimator_checks import check_estimator

import eegflow
from eegflow.learn.ranking.densities import BayesRule
from eegflow.learn.ranking.information import discretise, mutual_information
from eegflow.learn.ranking.selectors import CFS, MRMR, BayesErrorRanking, GraphEigenRanking

FILTERS = [MRMR, CFS, GraphEigenRanking, BayesErrorRanking]


@pytest.fixture(scope="module")
def problem():
    """Columns 0 to 2 tell the class, 3 repeats 0, and the rest is noise."""
    rng = np.random.default_rng(0)
    y = rng.random(600) < 0.3
    x = rng.normal(size=(600, 12))
    x[:, :3] += np.outer(y, [2.5, 2.0, 1.5])
    x[:, 3] = x[:, 0] + rng.normal(0, 0.05, 600)
    return x, y


def binned(x, n_bins):
    return [pd.qcut(column, n_bins, labels=False) for column in x.T]


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 3)), min_size=1, max_size=60))
def test_mutual_information_is_scikit_learns(pairs):
    a, b = np.array(pairs, np.uint8).T
    assert mutual_information(a[None].copy(), b)[0] == pytest.approx(mutual_info_score(a, b), abs=1e-12)


def test_equal_values_share_a_bin_and_a_rare_one_keeps_its_own():
    codes = discretise(np.array([[0.0, 7]] * 90 + [[1.0, 7]] * 10), 5)
    assert [len(set(codes[0, :90])), len(set(codes[0])), len(set(codes[1]))] == [1, 2, 1]


def test_mrmr_follows_its_formula(problem):
    x, y = problem
    codes, order = binned(x, 5), []

    def criterion(f):
        redundancy = np.mean([mutual_info_score(codes[f], codes[s]) for s in order]) if order else 0
        return mutual_info_score(codes[f], y) - redundancy

    while len(order) < 6:
        order.append(max(set(range(12)) - set(order), key=criterion))
    assert list(MRMR(6).fit(x, y).order_) == order
    assert {1, 2} < set(order[:3])  # the copy waits


def test_cfs_follows_its_formula(problem):
    x, y = problem
    codes, path = binned(x[:, :7], 10), []

    def merit(subset):
        k = len(subset)
        with_class = np.mean([normalized_mutual_info_score(codes[f], y) for f in subset])
        among = [normalized_mutual_info_score(codes[a], codes[b]) for a, b in combinations(subset, 2)]
        return k * with_class / np.sqrt(k + k * (k - 1) * np.mean(among or [0]))

    while len(path) < 5:
        path.append(max(set(range(7)) - set(path), key=lambda f: merit([*path, f])))
    merits = [merit(path[:size]) for size in range(1, 6)]
    cfs = CFS(5).fit(x[:, :7], y)
    assert list(cfs.path_) == path
    np.testing.assert_allclose(cfs.merits_, merits)
    assert list(cfs.order_) == path[: np.argmax(merits) + 1]
    assert len(cfs.order_) < 5


@pytest.mark.parametrize("loading", [0.0, 0.5, 0.9])
def test_graph_weights_are_the_principal_eigenvector(problem, loading):
    x, y = problem
    fisher = (x[y].mean(0) - x[~y].mean(0)) ** 2 / (x[y].var(0) + x[~y].var(0))
    information = [mutual_info_score(codes, y) for codes in binned(x, 10)]
    spread = minmax_scale(x).std(0)
    graph = loading * np.outer(minmax_scale(fisher), minmax_scale(information))
    graph += (1 - loading) * np.array([[max(a, b) for b in spread] for a in spread])
    values, vectors = np.linalg.eig(graph)
    expected = np.abs(vectors[:, np.abs(values).argmax()])
    np.testing.assert_allclose(GraphEigenRanking(loading=loading).fit(x, y).scores_, expected, rtol=1e-9)


@pytest.mark.parametrize("tails", [lambda x: x, np.exp, lambda x: x * 1e-9 + 1])
def test_the_bayes_rule_is_that_of_scipys_densities(problem, tails):
    values, y = tails(problem[0][:, 1]), problem[1].astype(int)
    grid = np.linspace(values.min() - 3 * values.std(), values.max() + 3 * values.std(), 8001)
    densities = [stats.gaussian_kde(values[y == c], 1.06 * np.sum(y == c) ** -0.2) for c in (0, 1)]
    joint = np.array([np.mean(y == c) * densities[c](grid) for c in (0, 1)])
    rule = BayesRule(values, y)
    assert rule.error() == pytest.approx(np.trapezoid(joint.min(0), grid), rel=2e-3)
    logs = [np.log(np.mean(y == c)) + densities[c].logpdf(grid[::10]) for c in (0, 1)]
    assert np.mean(rule.predict(grid[::10]) == np.argmax(logs, axis=0)) > 0.995


def test_the_bayes_error_of_known_classes():
    y = np.arange(200_000) % 2
    values = np.random.default_rng(0).normal(size=len(y)) + 2 * y
    assert BayesRule(values, y).error() == pytest.approx(stats.norm.cdf(-1), abs=0.004)
    rare = (np.arange(100) < 10).astype(int)
    assert BayesRule(np.full(100, 3.0), rare).error() == pytest.approx(0.1, abs=1e-6)
    assert BayesRule(rare * 1.0, rare).error() == pytest.approx(0, abs=1e-9)
    assert list(BayesRule(rare * 1.0, rare).predict(np.array([np.nan, 0.1, 0.9, 1e9]))) == [0, 0, 1, 1]


@pytest.mark.parametrize("kind", FILTERS)
def test_scikit_learns_checks(kind):
    check_estimator(kind(), on_skip=None)


@pytest.mark.parametrize("kind", FILTERS)
def test_dask_units_and_constant_columns_change_nothing(kind, problem):
    x, y = problem
    expected = kind(3).fit(x, y).order_
    assert set(expected) <= {0, 1, 2, 3}
    np.testing.assert_array_equal(kind(3).fit(da.from_array(x, (150, 5)), y).order_, expected)
    np.testing.assert_array_equal(kind(3).fit(x * np.logspace(-6, 6, 12) + 1, y).order_, expected)
    assert not kind(100).fit(np.column_stack([np.zeros(600), x]), y).support_[0]
    assert kind(2).fit(np.zeros((600, 3)), y).support_.sum() == 1


@pytest.mark.parametrize("selector", ["mrmr", "cfs", "ged", "bayes-error"])
def test_evaluate_takes_each_selector(selector, problem, client):
    x, y = problem
    cube = xr.Dataset(
        {"features": (("window", "channel", "feature"), x[:, None])},
        {"seizure": ("window", y * 1.0), "subject": ("window", [f"s{row % 6}" for row in range(600)])},
    )
    options = {"keep": 3, "variance_percentile": 100, "scheduler": client.scheduler.address}
    result = eegflow.evaluate(cube, selector=selector, **options)
    assert result.auroc > 0.95
    assert all(set(fold.selected) <= {0, 1, 2, 3} for fold in result.folds)
