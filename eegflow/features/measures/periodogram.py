"""Where the power lies. P is |X|² of the window less its mean, padded with zeros to a power of two."""

from functools import partial

import numpy as np
from scipy.special import entr

from eegflow.features.framework.declaration import feature
from eegflow.features.framework.series import Series
from eegflow.features.framework.step import shared
from eegflow.features.measures import amplitude  # noqa: F401  (declares the shared step `centred`)

POWER = "P = |X|² of the centred window, padded to a power of two"
NO_BIN = "NaN if the band holds no Fourier bin"

spectral = partial(feature, family="spectral", min_samples=2, vectorized=True)
frequency = partial(spectral, unit="Hz", undefined="NaN on a flat band")


@shared
def padded_power(centred: np.ndarray) -> np.ndarray:
    coefficients = np.fft.rfft(centred, 1 << (centred.shape[1] - 1).bit_length())
    return coefficients.real**2 + coefficients.imag**2


def _hertz(power: np.ndarray, sfreq: float) -> np.ndarray:
    return np.linspace(0, sfreq / 2, power.shape[1])


def _between(power: np.ndarray, sfreq: float, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """The power and the frequencies from `low` up to `high`; one NaN if there are none."""
    hertz = _hertz(power, sfreq)
    bins = slice(*np.searchsorted(hertz, [low, high]))
    return (power[:, bins], hertz[bins]) if len(hertz[bins]) else (np.full((len(power), 1), np.nan), hertz[:1])


def _in_band(series: Series) -> np.ndarray:
    raw = series.raw
    return _between(raw.get(padded_power), raw.sfreq, *series.band.edges(raw.sfreq))[0]


def _edge(power: np.ndarray, hertz: np.ndarray, share: float) -> np.ndarray:
    below = power.cumsum(axis=1)
    return np.where(below[:, -1] > 0, hertz[(below >= share * below[:, -1:]).argmax(axis=1)], np.nan)


def _samples_for_edge(share: float, low: float, high: float) -> int:
    if not (0 < share <= 1 and 0 <= low < high):
        raise ValueError("it needs 0 < share <= 1 and 0 <= low < high")
    return 2


def _samples_for_order(alpha: float) -> int:
    if alpha <= 0 or alpha == 1:
        raise ValueError("alpha must be above 0, and not 1")
    return 2


@frequency(formula=f"Σ f P / Σ P; {POWER}")
def mean_frequency(padded_power: np.ndarray, sfreq: float) -> np.ndarray:
    return (padded_power * _hertz(padded_power, sfreq)).sum(axis=1) / padded_power.sum(axis=1)


@frequency(formula=f"√(Σ (f − mean frequency)² P / Σ P); {POWER}")
def bandwidth(padded_power: np.ndarray, sfreq: float) -> np.ndarray:
    distance = _hertz(padded_power, sfreq) - mean_frequency(padded_power, sfreq)[:, None]
    return np.sqrt((padded_power * distance**2).sum(axis=1) / padded_power.sum(axis=1))


@frequency(formula=f"the f of the largest P; {POWER}")
def peak_frequency(padded_power: np.ndarray, sfreq: float) -> np.ndarray:
    return np.where(padded_power.any(axis=1), _hertz(padded_power, sfreq)[padded_power.argmax(axis=1)], np.nan)


@spectral(unit="µV²/Hz", formula=f"2 max(P) / (N fs); {POWER}")
def peak_density(x: np.ndarray, padded_power: np.ndarray, sfreq: float) -> np.ndarray:
    return 2 * padded_power.max(axis=1) / (x.shape[1] * sfreq)


@frequency(formula=f"the lowest f up to which half of Σ P lies; {POWER}")
def median_frequency(padded_power: np.ndarray, sfreq: float) -> np.ndarray:
    return _edge(padded_power, _hertz(padded_power, sfreq), 0.5)


@frequency(
    formula=f"the lowest f up to which `share` of the P from `low` to `high` Hz lies; {POWER}",
    undefined="NaN without power in that range",
    min_samples=_samples_for_edge,
)
def spectral_edge(
    padded_power: np.ndarray, sfreq: float, share: float = 0.9, low: float = 2.0, high: float = 20.0
) -> np.ndarray:
    return _edge(*_between(padded_power, sfreq, low, high), share)


@spectral(
    unit="µV²·samples²",
    formula=f"Σ P over the band's frequencies, not scaled (`welch_power` is); {POWER}",
    undefined=NO_BIN,
    bands=["rhythms"],
)
def band_power(series: Series) -> np.ndarray:
    return _in_band(series).sum(axis=1)


@spectral(
    family="entropy",
    unit="µV²·samples² bit",
    formula=f"−Σ P log₂ P over the band's frequencies, not normalised, for x in µV; {POWER}",
    undefined=NO_BIN,
    bands=["rhythms"],
)
def band_power_entropy(series: Series) -> np.ndarray:
    return entr(_in_band(series)).sum(axis=1) / np.log(2)


@spectral(
    family="entropy",
    unit="nat",
    formula="log(Σ p^alpha) / (1 − alpha) for p = |X|² / Σ |X|², over the bins 1 to N/2, without padding",
    undefined="NaN on a flat band",
    min_samples=_samples_for_order,
)
def renyi_entropy(spectrum: np.ndarray, alpha: float = 2.0) -> np.ndarray:
    power = spectrum[:, 1:] ** 2
    return np.log(((power / power.sum(axis=1, keepdims=True)) ** alpha).sum(axis=1)) / (1 - alpha)
