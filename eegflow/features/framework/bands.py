"""The series that features are computed on: the window itself, a part of its wavelet transform, or a rhythm."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pywt

from eegflow.core.errors import UsageError
from eegflow.features.framework.fourier import fourier
from eegflow.features.framework.series import Band, Series
from eegflow.features.framework.step import WAVELET_PART, shared
from eegflow.features.kernels.simd import LANES
from eegflow.features.kernels.wavelet import decompose

RAW = Band("raw")


@cache
def _filters(wavelet: str) -> np.ndarray:
    return np.array(pywt.Wavelet(wavelet).filter_bank[:2])


@shared
def wavelet_level(series: Series, wavelet: str = "db4", level: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """The approximation and the detail at one level, in lanes."""
    if level == 2 and not series.has(wavelet_level, wavelet, 1):  # d1 is the largest band, and many banks leave it out
        above = _split(series, series.lanes, wavelet, with_detail=False)[0]
    else:
        above = series.lanes if level == 1 else series.get(wavelet_level, wavelet=wavelet, level=level - 1)[0]
    return _split(series, above, wavelet, with_detail=True)


def _split(series: Series, above: np.ndarray, wavelet: str, with_detail: bool) -> tuple[np.ndarray, np.ndarray]:
    filters = _filters(wavelet)
    if above.shape[1] < filters.shape[1]:  # the edges are mirrored more than once
        approximation, detail = map(series.to_lanes, pywt.dwt(series.to_rows(above), wavelet, mode="symmetric"))
    else:
        length = (above.shape[1] + filters.shape[1] - 1) // 2
        approximation, detail = series.new_lanes(length), series.new_lanes(length * with_detail)
        decompose(above, filters, approximation, detail)
    for row in series.rows.flat:  # rounding would pass for signal in every feature that ignores scale
        group, lane = divmod(row, LANES)
        approximation[group, :, lane], detail[group, :, lane] = approximation[group, 0, lane], 0
    return approximation, detail


@dataclass(frozen=True)
class WaveletBand(Band):
    """The coefficients of one part ("d3", "a4") of the discrete wavelet transform, or the signal rebuilt from them."""

    part: str
    wavelet: str = "db4"
    reconstructed: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not WAVELET_PART.fullmatch(self.part) or not isinstance(self.reconstructed, bool):
            raise UsageError(f"the band {self.name} is no part of a wavelet transform")
        if self.wavelet not in pywt.wavelist(kind="discrete"):
            raise UsageError(f"unknown wavelet {self.wavelet!r}; choose a discrete one of PyWavelets, such as db4")

    @property
    def level(self) -> int:
        return int(self.part[1:])

    def samples(self, raw: Series) -> np.ndarray:
        is_detail = self.part[0] == "d"
        values = raw.to_rows(self._coefficients(raw))
        if not self.reconstructed:
            return values
        for level in reversed(range(self.level)):
            parts = (None, values) if is_detail and level == self.level - 1 else (values, None)
            values = pywt.idwt(*parts, self.wavelet, mode="symmetric")[:, : self._length(raw.lanes.shape[1], level)]
        values[raw.rows.flat] = 0 if is_detail else raw.x[raw.rows.flat, :1]
        return values

    def lanes(self, raw: Series) -> np.ndarray | None:
        return None if self.reconstructed else self._coefficients(raw)

    def _coefficients(self, raw: Series) -> np.ndarray:
        return raw.get(wavelet_level, wavelet=self.wavelet, level=self.level)[self.part[0] == "d"]

    def length(self, n_samples: int) -> int:
        return n_samples if self.reconstructed else self._length(n_samples, self.level)

    def rate(self, sfreq: float) -> float:
        return sfreq if self.reconstructed else sfreq / 2**self.level

    def edges(self, sfreq: float) -> tuple[float, float]:
        top = sfreq / 2**self.level
        return (top / 2, top) if self.part[0] == "d" else (0.0, top / 2)

    def _length(self, n_samples: int, level: int) -> int:
        taps = _filters(self.wavelet).shape[1]
        for _ in range(level):
            n_samples = (n_samples + taps - 1) // 2
        return n_samples


@dataclass(frozen=True)
class Rhythm(Band):
    """The frequencies from `low` up to `high`, in Hz. As a series, the window without its other Fourier bins."""

    low: float
    high: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.low < self.high < math.inf:
            raise UsageError(f"the rhythm {self.name} needs 0 <= low < high, not {self.low} and {self.high}")
        object.__setattr__(self, "low", float(self.low))
        object.__setattr__(self, "high", float(self.high))

    def samples(self, raw: Series) -> np.ndarray:
        n_samples = raw.x.shape[1]
        bins = fourier_bins(self.low, self.high, n_samples, raw.sfreq)
        kept = np.zeros_like(raw.get(fourier))
        kept[:, bins] = raw.get(fourier)[:, bins]
        return np.fft.irfft(kept, n_samples)

    def edges(self, sfreq: float) -> tuple[float, float]:
        return self.low, self.high

    def is_empty(self, n_samples: int, sfreq: float) -> bool:
        bins = fourier_bins(self.low, self.high, n_samples, sfreq)
        return self.low >= sfreq / 2 or bins.start >= bins.stop

    def note(self, n_samples: int, sfreq: float) -> str | None:
        rhythm, nyquist = f"the rhythm {self.name} ({self.low:g}-{self.high:g} Hz)", f"{sfreq / 2:g} Hz"
        if self.low >= sfreq / 2:
            return f"{rhythm} lies above the Nyquist frequency, {nyquist}: its features are NaN"
        if self.is_empty(n_samples, sfreq):
            return f"{rhythm} holds no Fourier bin in windows of {n_samples / sfreq:g} s: its features are NaN"
        if self.high > sfreq / 2:
            return f"{rhythm} is cut off at the Nyquist frequency, {nyquist}"
        return None


RHYTHMS = (
    Rhythm("delta", 0.5, 4),
    Rhythm("theta", 4, 8),
    Rhythm("alpha", 8, 13),
    Rhythm("low_beta", 13, 20),
    Rhythm("high_beta", 20, 30),
    Rhythm("gamma", 30, 60),
)


def fourier_bins(low: float, high: float, n_samples: int, sfreq: float) -> slice:
    return slice(int(n_samples * low / sfreq), min(int(n_samples * high / sfreq), n_samples // 2 + 1))


def resolve_bands(bands: Iterable[str | Band], wavelet: str, level: int, reconstructed: bool) -> list[Band]:
    """Bands from their names. "wavelet" stands for every part of the transform, "rhythms" for the six rhythms."""
    parts = [*(f"d{n}" for n in range(1, level + 1)), f"a{level}"]
    named: dict[str, list[Band]] = {band.name: [band] for band in (RAW, *RHYTHMS)}
    named["rhythms"] = list(RHYTHMS)
    resolved: list[Band] = []
    for band in bands:
        if isinstance(band, Band):
            resolved.append(band)
        elif band == "wavelet":
            resolved += [WaveletBand(part, part, wavelet, reconstructed) for part in parts]
        elif isinstance(band, str) and WAVELET_PART.fullmatch(band) and int(band[1:]) <= level:
            resolved.append(WaveletBand(band, band, wavelet, reconstructed))
        elif isinstance(band, str) and band in named:
            resolved += named[band]
        else:
            known = ", ".join([*named, "wavelet", *parts])
            raise UsageError(f"unknown band {band!r}; at level {level} choose from {known}")
    return resolved
