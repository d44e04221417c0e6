from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from sklearn.feature_selection import SelectKBest
from sklearn.model_selection import GridSearchCV

from eegflow.learn.folds import Fold, grouped_folds
from eegflow.learn.pipeline.classifiers import CLASSIFIERS, seizure_scores
from eegflow.learn.pipeline.fit import fit_fold, make_pipeline
from eegflow.learn.pipeline.recipe import Recipe
from eegflow.learn.pipeline.selectors import SELECTORS
from eegflow.learn.streaming.stream import Stream
from eegflow.learn.streaming.view import View
from eegflow.scoring.windows import window_metrics
from tests.learn.problems import problem

FOLD = Fold("1", np.arange(200), np.arange(200, 300))
RECIPE = Recipe(keep=3, rfe_step=2, c=0.1)


def with_gaps():
    x, y = problem(300, 12)
    x[np.random.default_rng(0).random(x.shape) < 0.1] = np.nan
    x[:, 7] = np.nan
    return x, y


def streamed(x):
    return View.of(Stream(da.from_array(x, chunks=(70, 5))))


@pytest.mark.parametrize("classifier", CLASSIFIERS)
def test_each_classifier_gives_the_same_scores_streamed_in_memory_and_as_a_plain_pipeline(classifier):
    x, y = with_gaps()
    recipe = replace(RECIPE, classifier=classifier)
    held, lazy = (fit_fold(recipe, features, y, FOLD) for features in (x, streamed(x)))
    assert lazy.selected.tolist() == held.selected.tolist()
    assert lazy.scores == pytest.approx(held.scores, abs=0.02 if "-" in classifier else 1e-6)
    assert held.scores == pytest.approx(seizure_scores(make_pipeline(recipe).fit(x[:200], y[:200]), x[200:]))
    assert window_metrics(y[200:], held.scores)["auroc"] > 0.75


@pytest.mark.parametrize("classifier", CLASSIFIERS)
def test_rare_seizures_are_still_found(classifier):
    random = np.random.default_rng(0)
    y = np.arange(3000) % 20 == 0
    x = random.standard_normal((3000, 3)) + y[:, None]
    fold = Fold("1", np.arange(2000), np.arange(2000, 3000))
    scores = fit_fold(Recipe(100, selector="none", classifier=classifier, c=1), x, y, fold).scores
    assert window_metrics(y[2000:], scores)["sensitivity"] > 0.45


@pytest.mark.parametrize("form", [np.asarray, streamed])
@pytest.mark.parametrize("selector", ["rfe", "backfs"])
def test_nothing_on_the_test_side_reaches_the_model(form, selector):
    x, y = with_gaps()
    recipe = replace(RECIPE, selector=selector)
    before = fit_fold(recipe, form(x), y, FOLD)
    x[201:], y[200:] = x[201:] * np.arange(12) + 100, ~y[200:]
    after = fit_fold(recipe, form(x), y, FOLD)
    assert after.selected.tolist() == before.selected.tolist()
    assert after.scores[0] == before.scores[0]


@pytest.mark.parametrize("form", [np.asarray, streamed])
def test_a_step_that_cannot_stream_gets_a_stated_sample(form, monkeypatch):
    monkeypatch.setitem(SELECTORS, "best", lambda recipe: [SelectKBest(k=recipe.keep)])
    x, y = with_gaps()
    result = fit_fold(replace(RECIPE, selector="best", classifier="knn", sample_size=80), form(x), y, FOLD)
    assert 0 in result.selected
    assert [note.split()[2] for note in result.notes] == ["best", "knn"]
    assert all("sample of 80 " in note for note in result.notes)
    assert fit_fold(replace(RECIPE, sample_size=80), form(x), y, FOLD).notes == ()


@pytest.mark.parametrize("form", [np.asarray, streamed])
def test_the_search_for_c_is_scikit_learns_on_whole_groups(form):
    x, y = with_gaps()
    x[:, 1:] += 3 * x[:, :1]  # correlated features, which only a weak penalty can take apart
    groups, recipe = np.arange(200) // 20, replace(RECIPE, variance_percentile=100, c=0.001)
    peer = GridSearchCV(
        make_pipeline(replace(recipe, selector="none")),
        {"linearsvm__C": [1e-5, 1e-4, 1e-3, 1e-2, 1e-1]},
        scoring="roc_auc",
        cv=[(fold.train, fold.test) for fold in grouped_folds(groups, y[:200], 3)],
    )
    best = peer.fit(x[:200], y[:200]).best_params_["linearsvm__C"]
    assert best != recipe.c
    tuned = fit_fold(replace(recipe, tune=True), form(x), y, FOLD, groups=groups)
    assert tuned.notes == (f"Fold 1 chose C = {best:.2g} in inner folds.",)
    assert tuned.scores == pytest.approx(fit_fold(replace(recipe, c=best), x, y, FOLD).scores, abs=1e-6)
