"""Moments, extremes and differences."""

from functools import partial

import numpy as np

from eegflow.features.framework.declaration import feature
from eegflow.features.framework.series import Series
from eegflow.features.framework.step import shared
from eegflow.features.kernels import moments as m

ON_FLAT = "NaN on a flat band"
ON_ZERO = "NaN on a band of zeros"

statistic = partial(feature, family="statistical", vectorized=True)


@shared
def moments(series: Series) -> np.ndarray:
    return series.run(m.measure_moments, m.N_MOMENTS, series.lanes)


@shared
def levels(series: Series) -> np.ndarray:
    """The first of the moments. The window's own are known from the search for NaN, and cost nothing more."""
    return series.rows.levels if series is series.raw else series.get(moments)


@shared
def spreads(series: Series) -> np.ndarray:
    """The mean absolute value and the variance. For these alone, laying the window out in lanes would not pay."""
    if series is not series.raw:
        return series.get(moments)[[m.MEAN_ABSOLUTE, m.VARIANCE]]
    rows, results = series.rows, np.empty((2, series.n_rows))
    m.measure_spreads(rows.origin, rows.offsets, len(rows.origin), rows.levels[m.MEAN].copy(), results)
    return results


@shared
def differences(series: Series) -> np.ndarray:
    return series.run(m.measure_differences, m.N_DIFFERENCES, series.lanes)


@statistic(unit="µV", formula="mean(x)")
def mean(levels: np.ndarray) -> np.ndarray:
    return levels[m.MEAN]


@statistic(unit="µV", formula="max(x)")
def crest(levels: np.ndarray) -> np.ndarray:
    return levels[m.HIGHEST]


@statistic(unit="µV", formula="min(x)")
def trough(levels: np.ndarray) -> np.ndarray:
    return levels[m.LOWEST]


@statistic(unit="µV²", formula="mean((x − mean(x))²)")
def variance(spreads: np.ndarray) -> np.ndarray:
    return spreads[1]


@statistic(formula="mean((x − mean(x))³) / var(x)^1.5", undefined=ON_FLAT, min_samples=2)
def skewness(moments: np.ndarray) -> np.ndarray:
    return moments[m.SKEWNESS]


@statistic(formula="mean((x − mean(x))⁴) / var(x)² − 3", undefined=ON_FLAT, min_samples=2)
def kurtosis(moments: np.ndarray) -> np.ndarray:
    return moments[m.KURTOSIS]


@statistic(unit="µV", formula="max(|x|)")
def peak(levels: np.ndarray) -> np.ndarray:
    return np.maximum(np.abs(levels[m.LOWEST]), np.abs(levels[m.HIGHEST]))


@statistic(unit="µV", formula="√mean(x²)")
def rms(levels: np.ndarray) -> np.ndarray:
    return levels[m.RMS]


@statistic(formula="peak / RMS", undefined=ON_ZERO)
def papr(levels: np.ndarray) -> np.ndarray:
    return peak(levels) / levels[m.RMS]


@statistic(formula="RMS / mean(|x|)", undefined=ON_ZERO)
def form_factor(levels: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    return levels[m.RMS] / spreads[0]


@statistic(formula="mean(|Δx|) / (max(x) − min(x))", undefined=ON_FLAT, min_samples=3)
def total_variation(levels: np.ndarray, differences: np.ndarray) -> np.ndarray:
    return differences[m.MEAN_STEP] / (levels[m.HIGHEST] - levels[m.LOWEST])


@statistic(formula="√(var(Δx) / var(x))", undefined=ON_FLAT, min_samples=3)
def hjorth_mobility(moments: np.ndarray, differences: np.ndarray) -> np.ndarray:
    return np.sqrt(differences[m.STEP_VARIANCE] / moments[m.VARIANCE])


@statistic(formula="mobility(Δx) / mobility(x)", undefined="NaN on a flat band or a straight line", min_samples=3)
def hjorth_complexity(moments: np.ndarray, differences: np.ndarray) -> np.ndarray:
    return np.sqrt(differences[m.BEND_VARIANCE] * moments[m.VARIANCE]) / differences[m.STEP_VARIANCE]
