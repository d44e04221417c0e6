"""The selectors that `evaluate` can use, by name."""

from collections.abc import Callable
from typing import Any

from eegflow.learn.pipeline.classifiers import svm
from eegflow.learn.pipeline.recipe import Recipe
from eegflow.learn.pipeline.regressors import ridge
from eegflow.learn.ranking.selectors import CFS, MRMR, BayesErrorRanking, GraphEigenRanking
from eegflow.learn.rfe import RFE


def _rfe(recipe: Recipe) -> list[Any]:
    step = recipe.rfe_step if recipe.rfe_step < 1 else int(recipe.rfe_step)
    return [RFE((svm if recipe.n_classes else ridge)(recipe), n_features_to_select=recipe.keep, step=step)]


def _backfs(recipe: Recipe) -> list[Any]:
    from eegflow.learn.backward import WeakestFirstElimination

    return [*_rfe(recipe), WeakestFirstElimination(svm(recipe), max_samples=2000)]


# Each entry gives unfitted scikit-learn selectors, applied in turn to standardised features without missing values.
SELECTORS: dict[str, Callable[[Recipe], list[Any]]] = {
    "rfe": _rfe,
    "backfs": _backfs,
    "mrmr": lambda recipe: [MRMR(recipe.keep)],
    "cfs": lambda recipe: [CFS(recipe.keep)],
    "ged": lambda recipe: [GraphEigenRanking(recipe.keep)],
    "bayes-error": lambda recipe: [BayesErrorRanking(recipe.keep)],
    "none": lambda recipe: [],
}
