"""How the samples move from one to the next."""

from functools import partial

import numpy as np

from eegflow.features.framework.declaration import feature
from eegflow.features.framework.step import shared
from eegflow.features.kernels.ordinal import sign_changes
from eegflow.features.measures.amplitude import centred as centre

shape = partial(feature, family="statistical", vectorized=True)

CROSSING_LAG = 5  # samples
CROSSING_LEVEL = 0.01  # µV


@shared
def increments(x: np.ndarray) -> np.ndarray:
    return np.diff(x)


@shape(unit="µV", formula="Σ |x[i+1] − x[i]|", min_samples=2)
def line_length(increments: np.ndarray) -> np.ndarray:
    return np.abs(increments).sum(axis=1)


@shape(unit="µV", formula="mean(|x[i+1] − x[i]|), also called the volatility index", min_samples=2)
def fluctuation_index(increments: np.ndarray) -> np.ndarray:
    return line_length(increments) / increments.shape[1]


@shape(unit="µV", formula="std(|x[i+1] − x[i]|)", min_samples=2)
def fluctuation_spread(increments: np.ndarray) -> np.ndarray:
    return np.abs(increments).std(axis=1)


@shape(unit="µV²", formula="mean(x[i]² − x[i+1] x[i−1])", min_samples=3)
def nonlinear_energy(x: np.ndarray) -> np.ndarray:
    return (x[:, 1:-1] * x[:, 1:-1] - x[:, 2:] * x[:, :-2]).mean(axis=1)


@shape(
    unit="µV²",
    formula="6π √(mean(a²) mean(b²) − mean(ab)²) for successive increments a and b: the area of the 95 % ellipse of "
    "the second-order difference plot",
    min_samples=4,
)
def ellipse_area(increments: np.ndarray) -> np.ndarray:
    a, b = increments[:, :-1], increments[:, 1:]
    b = b - a  # a shear keeps the area, and spares smooth bands a difference of nearly equal products
    determinant = (a * a).mean(axis=1) * (b * b).mean(axis=1) - (a * b).mean(axis=1) ** 2
    return 6 * np.pi * np.sqrt(np.maximum(determinant, 0))


@feature(
    family="fractal",
    formula="log(Σ |x[i+1] − x[i]|) / log(max |x[i] − x[0]|), in µV",
    undefined="NaN on a flat band, and where the farthest sample is exactly 1 µV from the first",
    min_samples=2,
    vectorized=True,
)
def katz_fd(x: np.ndarray, increments: np.ndarray) -> np.ndarray:
    return np.log(line_length(increments)) / np.log(np.abs(x - x[:, :1]).max(axis=1))


@shape(formula="how often x changes sign; zeros are passed over", min_samples=2)
def zero_crossings(x: np.ndarray) -> np.ndarray:
    return sign_changes(x)


@shape(formula="the number of local maxima and minima; a plateau counts once", min_samples=3)
def local_extrema(increments: np.ndarray) -> np.ndarray:
    return zero_crossings(increments)


@shape(formula="the number of i with y[i] < 0.01 µV < y[i+5], for y = x − mean(x)", min_samples=CROSSING_LAG + 1)
def rising_crossings(centred: np.ndarray) -> np.ndarray:
    rises = (centred[:, :-CROSSING_LAG] < CROSSING_LEVEL) & (centred[:, CROSSING_LAG:] > CROSSING_LEVEL)
    return rises.sum(axis=1, dtype=float)


@shape(formula="`rising_crossings` of x[i+1] − x[i], in µV", min_samples=CROSSING_LAG + 2)
def slope_crossings(increments: np.ndarray) -> np.ndarray:
    return rising_crossings(centre(increments))
