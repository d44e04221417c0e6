"""The continuous wavelet transform. PyWavelets offers it for continuous wavelets only, and sym5 is not one."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
import pywt
from scipy import fft
from scipy.special import entr

from eegflow.core.errors import UsageError
from eegflow.features.framework.declaration import feature
from eegflow.features.framework.fourier import flat_rows
from eegflow.features.framework.series import Band, Series

LOWEST_FREQUENCY = 0.001  # Hz; the filter grows as its inverse
PRECISION = 10  # the wavelet is drawn with 2**10 points, or as many to a unit if it is discrete
ENTROPY_EDGES = (0.5, 3.125, 6.25, 12.5, 25.0, 50.0)  # Hz
ENTROPY_FREQUENCIES = 50 / 2 ** (np.arange(0.5, 13) / 2)  # two to an octave, from 42 down to 0.66 Hz


@cache
def _taps(wavelet: str, cycles_per_sample: float) -> np.ndarray:
    """The stretched wavelet as a filter, each tap being its integral over one sample."""
    scale = pywt.central_frequency(wavelet, PRECISION) / cycles_per_sample
    integral, times = pywt.integrate_wavelet(wavelet, PRECISION)
    places = (np.arange(scale * (times[-1] - times[0]) + 1) / (scale * (times[1] - times[0]))).astype(int)
    return -np.sqrt(scale) * np.diff(integral[places[places < len(integral)]][::-1], prepend=0, append=0)


def continuous_transform(x: np.ndarray, wavelet: str, cycles_per_sample: float) -> np.ndarray:
    """One coefficient a sample, at the scale that has this centre frequency. Outside the window lie zeros."""
    n, taps = x.shape[1], _taps(wavelet, cycles_per_sample)
    middle = (len(taps) - 1) // 2
    skipped = max(0, middle - n + 1)  # taps that never meet a sample
    taps, middle = taps[skipped : middle + n], middle - skipped
    size = fft.next_fast_len(n + len(taps) - 1, real=True)
    coefficients = np.fft.irfft(np.fft.rfft(x, size) * np.fft.rfft(taps, size), size)[:, middle : middle + n]
    coefficients[flat_rows(x)] = 0  # a dead electrode's offset would show as the window's two edges
    return coefficients


@dataclass(frozen=True)
class Scale(Band):
    """The coefficients of the continuous transform at the scale whose centre is `frequency`, in Hz."""

    wavelet: str
    frequency: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.wavelet not in pywt.wavelist() or not LOWEST_FREQUENCY <= self.frequency < np.inf:
            raise UsageError(f"the band {self.name} needs a wavelet of PyWavelets and at least {LOWEST_FREQUENCY} Hz")

    def samples(self, raw: Series) -> np.ndarray:
        return continuous_transform(raw.x, self.wavelet, self.frequency / raw.sfreq)

    def is_empty(self, n_samples: int, sfreq: float) -> bool:
        return self.frequency >= sfreq / 2

    def note(self, n_samples: int, sfreq: float) -> str | None:
        if self.is_empty(n_samples, sfreq):
            return (
                f"the band {self.name} ({self.frequency:g} Hz) lies above the Nyquist frequency: its features are NaN"
            )
        return None


@feature(
    family="entropy",
    unit="bit",
    formula="−Σ p log₂ p over the shares p of Mexican-hat CWT energy in the bands between 0.5, 3.125, 6.25, 12.5, 25 "
    "and 50 Hz, at two scales to an octave below the Nyquist frequency",
    undefined="NaN on a flat band",
    min_samples=2,
    vectorized=True,
)
def scalogram_entropy(x: np.ndarray, sfreq: float) -> np.ndarray:
    energy = np.zeros((len(x), len(ENTROPY_EDGES) - 1))
    for band, (low, high) in enumerate(pairwise(ENTROPY_EDGES)):
        for frequency in ENTROPY_FREQUENCIES:
            if low <= frequency < min(high, sfreq / 2):
                energy[:, band] += (continuous_transform(x, "mexh", frequency / sfreq) ** 2).sum(axis=1)
    return entr(energy / energy.sum(axis=1, keepdims=True)).sum(axis=1) / np.log(2)
