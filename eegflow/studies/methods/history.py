"""The transforms of Logesparan et al. (2012), which compare an epoch with those before it.

Each takes one unbroken run of 2 s epochs, (epoch, ...), looks only backwards, and gives NaN while it warms up.
"""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

BACKGROUND_EPOCHS = 15  # 30 s
LAG_EPOCHS = 30  # between the background's end and the epoch's start: a minute
MEMORY_EPOCHS = 120
DECAY = 0.99923


def relative_to_background(values: np.ndarray) -> np.ndarray:
    """Each value over the mean of the 30 s that ended a minute earlier. NaN for the first 90 s."""
    return _ratio(values, _background(values))


def relative_derivative(mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """An epoch's mean absolute derivative over its standard deviation in that same background. NaN for 90 s.

    `mean` and `spread` are each epoch's own mean and standard deviation of the absolute derivative.
    """
    mean, spread = np.asarray(mean, float), np.asarray(spread, float)
    variance = _background(spread**2 + mean**2) - _background(mean) ** 2
    return _ratio(mean, np.sqrt(np.maximum(variance, 0)))


def relative_power(power: np.ndarray) -> np.ndarray:
    """Power over a slowly decaying memory of its median in the last 120 epochs. NaN for the first 4 minutes.

    The memory starts at the first median, and stands still while a missing epoch is among the 120.
    """
    medians = _table(power).rolling(MEMORY_EPOCHS).median().shift(1)
    memory = medians.ewm(alpha=1 - DECAY, adjust=False, ignore_na=True).mean()
    return _ratio(power, memory.to_numpy().reshape(power.shape))


def peak_normalise(values: np.ndarray) -> np.ndarray:
    """Each magnitude as a share of the largest so far."""
    magnitudes = np.abs(values)
    peaks = np.fmax.accumulate(magnitudes, axis=0)
    return np.divide(magnitudes, peaks, out=magnitudes.astype(float), where=peaks > 0)


def _table(values: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(values.reshape(len(values), -1), dtype=float)


def _background(values: np.ndarray) -> np.ndarray:
    return _table(values).rolling(BACKGROUND_EPOCHS).mean().shift(LAG_EPOCHS + 1).to_numpy().reshape(values.shape)


def _ratio(values: np.ndarray, background: np.ndarray) -> np.ndarray:
    return np.divide(values, background, out=np.full(values.shape, np.nan), where=background > 0)


_BANDS = ("d3", "d4", "d5", "a5")
# Each transform, and the columns of the bank logesparan2012 that it takes.
TRANSFORMS: dict[str, tuple[Callable[..., np.ndarray], tuple[str, ...]]] = {
    "relative_derivative.raw": (relative_derivative, ("fluctuation_index.raw", "fluctuation_spread.raw")),
    **{f"relative_variation.{band}": (relative_to_background, (f"total_variation.{band}",)) for band in _BANDS},
    **{f"relative_power.{band}": (relative_power, (f"median_square.{band}",)) for band in _BANDS},
}


def feature_of(label: str, stored: Mapping[str, np.ndarray]) -> np.ndarray:
    """A transform of the stored columns, or one of them as it is."""
    if label not in TRANSFORMS:
        return stored[label]
    transform, inputs = TRANSFORMS[label]
    return transform(*(stored[name] for name in inputs))
