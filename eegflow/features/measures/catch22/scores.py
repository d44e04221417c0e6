"""Standard scores, on which all 22 features are computed, and their declaration."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

from eegflow.features.framework.declaration import Feature, feature
from eegflow.features.framework.series import Series
from eegflow.features.framework.step import shared
from eegflow.features.kernels.moments import HIGHEST, LOWEST, MEAN, VARIANCE
from eegflow.features.measures.moments import ON_FLAT, moments


@shared
def scaling(series: Series) -> np.ndarray:
    """The mean and the standard deviation of each row. The latter is infinite where it gives no scores, so z is 0."""
    n, measured = series.lanes.shape[1], series.get(moments)
    deviations = np.sqrt(measured[VARIANCE] * n / (n - 1))
    usable = (measured[LOWEST] < measured[HIGHEST]) & (deviations > 1e-150) & (deviations < 1e150)
    return np.array([np.where(usable, measured[MEAN], 0), np.where(usable, deviations, np.inf)])


@shared
def scores(series: Series, x: np.ndarray, scaling: np.ndarray) -> np.ndarray:
    z = np.subtract(x, scaling[0, :, None], out=series.arena.empty(x.shape))
    return np.divide(z, scaling[1, :, None], out=z)


@shared
def score_lanes(series: Series, scores: np.ndarray) -> np.ndarray:
    return series.to_lanes(scores)


def canonical(formula: str, family: str = "statistical", **declaration: Any) -> Callable[..., Feature]:
    """Declares a feature whose first argument is the series. It is NaN where there are no scores."""

    def declare(function: Callable[..., np.ndarray]) -> Feature:
        @wraps(function)
        def masked(series: Series, *inputs: Any) -> np.ndarray:
            return np.where(series.get(scaling)[1] < np.inf, function(series, *inputs), np.nan)

        usual: dict[str, Any] = {"undefined": ON_FLAT, "min_samples": 40}
        return feature(masked, formula=formula, family=family, vectorized=True, **usual | declaration)

    return declare
