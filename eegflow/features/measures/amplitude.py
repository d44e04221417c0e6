"""How large the samples are and how widely they spread, whatever their order."""

from functools import partial

import numpy as np
from scipy.special import entr

from eegflow.features.framework.declaration import feature
from eegflow.features.framework.fourier import flat_rows
from eegflow.features.framework.series import Series
from eegflow.features.framework.step import shared
from eegflow.features.kernels.ranks import mean_difference, padded_size

statistic = partial(feature, family="statistical", vectorized=True)


@shared
def centred(x: np.ndarray) -> np.ndarray:
    """The samples less their mean."""
    values = x - x.mean(axis=1, keepdims=True)
    values[flat_rows(x)] = 0  # what the subtraction leaves there is rounding
    return values


@shared
def ascending(x: np.ndarray) -> np.ndarray:
    return np.sort(x, axis=1)


@statistic(unit="µV", formula="√(mean((x − mean(x))²))")
def standard_deviation(centred: np.ndarray) -> np.ndarray:
    return np.sqrt((centred * centred).mean(axis=1))


@statistic(unit="µV²", formula="mean(x²): the energy of a sample")
def mean_square(x: np.ndarray) -> np.ndarray:
    return (x * x).mean(axis=1)


@statistic(unit="µV²", formula="median(x²)")
def median_square(x: np.ndarray) -> np.ndarray:
    return np.median(x * x, axis=1)


@statistic(unit="µV", formula="mean(|x|)")
def mean_absolute(x: np.ndarray) -> np.ndarray:
    return np.abs(x).mean(axis=1)


@statistic(formula="std(x) / mean(x)", undefined="NaN where the mean is 0")
def coefficient_of_variation(x: np.ndarray, centred: np.ndarray) -> np.ndarray:
    return standard_deviation(centred) / x.mean(axis=1)


@statistic(formula="var(x) / mean(|x|)²", undefined="NaN on a band of zeros")
def squared_variation(x: np.ndarray, centred: np.ndarray) -> np.ndarray:
    return (standard_deviation(centred) / mean_absolute(x)) ** 2


@statistic(formula="mean(|x − mean(x)|) / std(x)", undefined="NaN on a flat band", min_samples=2)
def mean_absolute_z_score(centred: np.ndarray) -> np.ndarray:
    return mean_absolute(centred) / standard_deviation(centred)


@statistic(unit="µV", formula="the third quartile less the first, both interpolated linearly")
def interquartile_range(ascending: np.ndarray) -> np.ndarray:
    first, third = np.quantile(ascending, [0.25, 0.75], axis=1)
    return third - first


@statistic(unit="µV", formula="global volatility index: the mean of |x[i] − x[j]| over all pairs", min_samples=2)
def gvix(series: Series) -> np.ndarray:
    lanes = series.lanes
    return series.run(mean_difference, 1, lanes, series.scratch(padded_size(lanes.shape[1])))[0]


@feature(family="entropy", unit="µV² bit", formula="−Σ x² log₂ x², for x in µV", vectorized=True)
def energy_entropy(x: np.ndarray) -> np.ndarray:
    return entr(x * x).sum(axis=1) / np.log(2)


@statistic(
    formula="the band's mean(x²) as a share of the sum over the bands d3, d4, d5 and a5",
    undefined="NaN on a window of zeros",
)
def relative_scale_energy(x: np.ndarray, d3: np.ndarray, d4: np.ndarray, d5: np.ndarray, a5: np.ndarray) -> np.ndarray:
    return mean_square(x) / sum(map(mean_square, (d3, d4, d5, a5)))
