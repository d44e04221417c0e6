"""Zero-phase FIR filters, designed for each recorded rate."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

HAMMING_TAPS_PER_WIDTH = 3.3  # a Hamming window needs this many seconds of taps for a transition of 1 Hz
NOTCH_HALF_WIDTH = 0.5  # Hz, fully stopped on each side; the transition takes 1 Hz more
NARROWEST_TRANSITION = 0.01  # Hz; a low-pass nearer to the Nyquist frequency would need endless taps


@lru_cache(maxsize=64)
def design_filter(
    sfreq: float, highpass: float | None, lowpass: float | None, notch: float | None
) -> np.ndarray | None:
    """The taps of all the filters in one, or None. The given edges are those of the pass band, as in MNE.

    A low-pass or notch above the Nyquist frequency has nothing to remove and is left out.
    """
    if not (highpass or lowpass or notch):
        return None
    nyquist = sfreq / 2
    taps = np.ones(1)
    if highpass:
        width = min(max(0.25 * highpass, 2.0), highpass)
        taps = _convolve(taps, _complement(_low(sfreq, highpass - width / 2, width)))
    if lowpass and lowpass < nyquist - NARROWEST_TRANSITION:
        width = min(max(0.25 * lowpass, 2.0), nyquist - lowpass)
        taps = _convolve(taps, _low(sfreq, lowpass + width / 2, width))
    if notch and notch - NOTCH_HALF_WIDTH < nyquist:
        reach = NOTCH_HALF_WIDTH + 0.5
        taps = _convolve(taps, _complement(_low(sfreq, notch + reach, 1.0) - _low(sfreq, notch - reach, 1.0)))
    return taps if len(taps) > 1 else None


def apply_filter(x: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Filter the rows of `x`, which lose half the taps at each end."""
    lost = len(taps) - 1
    n_out = x.shape[1] - lost
    sizes = [2**power for power in range(max(lost.bit_length(), 9), max(x.shape[1].bit_length(), 9) + 1)]
    size = min(sizes, key=lambda size: -(-n_out // (size - lost)) * size * size.bit_length())
    hop, response = size - lost, np.fft.rfft(taps, size)
    out = np.empty((len(x), -(-n_out // hop), hop))
    padded = np.zeros(out.shape[1] * hop + lost)
    frames = sliding_window_view(padded, size)[::hop]
    for row, filtered in zip(x, out, strict=True):  # overlap-save, a row at a time so that it stays in the cache
        padded[: len(row)] = row
        spectra = np.fft.rfft(frames)
        spectra *= response
        filtered[:] = np.fft.irfft(spectra)[:, lost:]
    return out.reshape(len(x), -1)[:, :n_out]


def _convolve(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """SciPy has this too, but takes a second to import."""
    size = len(a) + len(b) - 1
    n = 2 ** size.bit_length()
    return a * b if len(a) == 1 else np.fft.irfft(np.fft.rfft(a, n) * np.fft.rfft(b, n))[:size]


def _low(sfreq: float, cutoff: float, width: float) -> np.ndarray:
    half = int(np.ceil(HAMMING_TAPS_PER_WIDTH * sfreq / width / 2))
    if cutoff <= 0:
        return np.zeros(2 * half + 1)
    taps = np.sinc(min(2 * cutoff / sfreq, 1.0) * np.arange(-half, half + 1)) * np.hamming(2 * half + 1)
    return taps / taps.sum()


def _complement(taps: np.ndarray) -> np.ndarray:
    rest = -taps
    rest[len(taps) // 2] += 1
    return rest
