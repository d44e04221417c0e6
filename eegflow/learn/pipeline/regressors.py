"""What stands for a classifier where the target is a number."""

from collections.abc import Callable
from typing import Any

from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsRegressor

from eegflow.learn.pipeline.recipe import Recipe


def ridge(recipe: Recipe) -> Ridge:
    """The linear SVM's squared loss and penalty, without a margin."""
    return Ridge(alpha=0.5 / recipe.c)


def _random_forest(recipe: Recipe) -> Any:
    from sklearn.ensemble import RandomForestRegressor

    return RandomForestRegressor(min_samples_leaf=5, max_features="sqrt", random_state=recipe.seed)


def _gradient_boosting(recipe: Recipe) -> Any:
    from sklearn.ensemble import HistGradientBoostingRegressor

    return HistGradientBoostingRegressor(
        max_depth=3, min_samples_leaf=5, early_stopping=False, random_state=recipe.seed
    )


class _Neighbours(KNeighborsRegressor):
    n_neighbors: int

    def fit(self, X: Any, y: Any) -> Any:
        self.n_neighbors = min(self.n_neighbors, max(1, len(y) // 2))
        return super().fit(X, y)


REGRESSORS: dict[str, Callable[[Recipe], Any]] = {
    "svm": ridge,
    "random-forest": _random_forest,
    "gradient-boosting": _gradient_boosting,
    "knn": lambda recipe: _Neighbours(15),
}
