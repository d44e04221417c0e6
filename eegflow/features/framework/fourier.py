"""The Fourier transform that features share."""

import numpy as np

from eegflow.features.framework.step import shared


@shared
def fourier(x: np.ndarray) -> np.ndarray:
    """The one-sided discrete Fourier transform, without window or scaling."""
    coefficients = np.fft.rfft(x)
    coefficients[flat_rows(x), 1:] = 0  # what the transform leaves there is rounding
    return coefficients


@shared
def spectrum(fourier: np.ndarray) -> np.ndarray:
    """The magnitudes of the one-sided discrete Fourier transform."""
    return np.abs(fourier)


@shared
def frequencies(x: np.ndarray, sfreq: float) -> np.ndarray:
    """The frequency of each value of `spectrum`, in Hz."""
    return np.broadcast_to(np.fft.rfftfreq(x.shape[1], 1 / sfreq), (len(x), x.shape[1] // 2 + 1))


def flat_rows(x: np.ndarray) -> np.ndarray:
    """The indices of the rows that hold a single value."""
    suspects = np.flatnonzero((x[:, 0] == x[:, -1]) & (x[:, 0] == x[:, x.shape[1] // 2]))
    return suspects[(x[suspects] == x[suspects, :1]).all(axis=1)]
