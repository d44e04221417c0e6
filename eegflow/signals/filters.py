"""Zero-phase FIR filters, designed for each recorded rate."""

from functools import lru_cache

import numpy as np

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
    from scipy.signal import fftconvolve  # takes a second to import, which an unfiltered run is spared

    nyquist = sfreq / 2
    taps = np.ones(1)
    if highpass:
        width = min(max(0.25 * highpass, 2.0), highpass)
        taps = fftconvolve(taps, _complement(_low(sfreq, highpass - width / 2, width)))
    if lowpass and lowpass < nyquist - NARROWEST_TRANSITION:
        width = min(max(0.25 * lowpass, 2.0), nyquist - lowpass)
        taps = fftconvolve(taps, _low(sfreq, lowpass + width / 2, width))
    if notch and notch - NOTCH_HALF_WIDTH < nyquist:
        reach = NOTCH_HALF_WIDTH + 0.5
        taps = fftconvolve(taps, _complement(_low(sfreq, notch + reach, 1.0) - _low(sfreq, notch - reach, 1.0)))
    return taps if len(taps) > 1 else None


def apply_filter(x: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Filter the rows of `x`, which lose half the taps at each end."""
    from scipy.signal import oaconvolve

    return oaconvolve(x, taps[None], mode="valid", axes=1)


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
