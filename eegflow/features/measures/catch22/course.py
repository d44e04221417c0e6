"""Steps, runs and the scaling of fluctuations."""

from functools import lru_cache

import numpy as np

from eegflow.features.framework.series import Series
from eegflow.features.framework.step import shared
from eegflow.features.kernels.catch22 import course as kernels
from eegflow.features.kernels.scaling import fluctuations
from eegflow.features.measures.catch22.scores import canonical

FEWEST_SIZES = 8  # of boxes, on each side of a crossover
NO_SCALING = "NaN if F is 0 at some size, as on a flat band"


@shared
def step_measures(series: Series, score_lanes: np.ndarray) -> np.ndarray:
    return series.run(kernels.measure_steps, kernels.N_STEP_MEASURES, score_lanes)


@canonical("the SD of z less the mean of the three samples before")
def forecast_error(series: Series, step_measures: np.ndarray) -> np.ndarray:
    return step_measures[kernels.FORECAST_ERROR]


@canonical(f"the share of |Δz| above {kernels.LARGE_STEP}")
def high_fluctuation(series: Series, step_measures: np.ndarray) -> np.ndarray:
    return step_measures[kernels.LARGE_STEPS]


@canonical("the longest run of z > 0", unit="sample")
def stretch_high(series: Series, step_measures: np.ndarray) -> np.ndarray:
    return step_measures[kernels.LONGEST_HIGH]


@canonical("the longest run of Δz ≤ 0", unit="sample")
def stretch_decreasing(series: Series, step_measures: np.ndarray) -> np.ndarray:
    return step_measures[kernels.LONGEST_FALL]


@canonical("mean(Δz³)")
def trev(series: Series, step_measures: np.ndarray) -> np.ndarray:
    return step_measures[kernels.CUBED_STEP]


@lru_cache(maxsize=64)
def _box_sizes(n: int) -> np.ndarray:
    return np.unique(np.geomspace(5, n // 2, 50).round().astype(np.int64))


def _misfits(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """The squared residuals of a line through the first 1, 2, ... points; v is (point, row)."""
    u, v, count = u[:, None] - u[0], v - v[0], np.arange(1, len(u) + 1)[:, None]
    su, sv, suu, suv, svv = (term.cumsum(axis=0) for term in (u, v, u * u, u * v, v * v))
    return svv - sv * sv / count - (suv - su * sv / count) ** 2 / (suu - su * su / count)


def _crossover(sizes: np.ndarray, squares: np.ndarray) -> np.ndarray:
    m, u, v = len(sizes), np.log(sizes), np.log(squares)
    fewest = max(FEWEST_SIZES, (m + 2) // 4)
    misfits = (_misfits(u, v) + _misfits(u[::-1], v[::-1])[::-1])[fewest - 1 : m - fewest]
    return np.where(np.isfinite(v).all(axis=0), (fewest + misfits.argmin(axis=0)) / m, np.nan)


@canonical(
    "the share of box sizes (50 from 5 to N/2) up to the bend of two lines through log F; F is the RMS range of "
    "cumsum(z) around its linear trend",
    "fractal",
    undefined=NO_SCALING,
)
def rs_range(series: Series, score_lanes: np.ndarray) -> np.ndarray:
    sizes, scratch = _box_sizes(score_lanes.shape[1]), series.scratch(3 * score_lanes.shape[1] + 2)
    return _crossover(sizes, series.run(kernels.measure_ranges, len(sizes), score_lanes, sizes, scratch))


@canonical(
    "`rs_range` with the F of `dfa`, on every second sample; catch22 calls it dfa",
    "fractal",
    undefined=NO_SCALING,
    min_samples=79,
)
def dfa_crossover(series: Series, score_lanes: np.ndarray) -> np.ndarray:
    halved = series.new_lanes(n := (score_lanes.shape[1] + 1) // 2)
    halved[:] = score_lanes[:, ::2]
    sizes, no_means = _box_sizes(n), series.padded(np.zeros(series.n_rows))
    return _crossover(sizes, series.run(fluctuations, len(sizes), halved, no_means, sizes, series.scratch(3 * (n + 1))))
