"""Polyphase resampling with the filter of SciPy's `resample_poly`, as banded matrix products, which are faster."""

from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import as_strided

ZERO_CROSSINGS = 10
KAISER_BETA = 5.0
LARGEST_FACTOR = 50_000  # holds 173.61 Hz exactly; any other ratio is met within a sample in 10^9
OUTPUTS_PER_BAND = 16  # more would multiply mostly zeros, fewer would starve BLAS
SHORTEST_PERIOD = 96

# SciPy's weights sum to 1 only on average, so an offset becomes a ripple of about a thousandth of it: 20 mV
# outweigh the EEG. Cubes and models that were made that way keep it, so that their values stay comparable.
PLAIN = "plain"
OFFSET_FREE = "offset-free"  # the same weights, scaled to sum to 1 for each output sample


class Resampler:
    """Output sample m lies at input sample m × down / up. The weights repeat every `period_out` outputs."""

    def __init__(self, source: float, target: float, method: str) -> None:
        ratio = Fraction(min(source, target) / max(source, target)).limit_denominator(LARGEST_FACTOR)
        up, down = (ratio if target < source else 1 / ratio).as_integer_ratio()
        half = ZERO_CROSSINGS * max(up, down)
        taps = np.sinc(np.arange(-half, half + 1) / max(up, down)) * np.kaiser(2 * half + 1, KAISER_BETA)
        taps *= up / taps.sum()
        repeats = -(-SHORTEST_PERIOD // min(up, down))
        self.period_out, self.period_in = up * repeats, down * repeats
        self.margin = half // up + 1
        self._bands = []
        for first in range(0, self.period_out, OUTPUTS_PER_BAND):
            outputs = np.arange(first, min(first + OUTPUTS_PER_BAND, self.period_out))
            inputs = np.arange(-((half - outputs[0] * down) // up), (outputs[-1] * down + half) // up + 1)
            lag = outputs * down - inputs[:, None] * up
            weights = np.where(np.abs(lag) <= half, taps[np.clip(lag + half, 0, 2 * half)], 0.0)
            if method == OFFSET_FREE:
                weights /= weights.sum(axis=0)
            self._bands.append((first, int(inputs[0]) + self.margin, weights))

    def needs(self, start: int, stop: int) -> tuple[int, int]:
        """The input samples from which output samples `start` to `stop` are made."""
        first_period, stop_period = start // self.period_out, -(-stop // self.period_out)
        return first_period * self.period_in - self.margin, stop_period * self.period_in + self.margin

    def apply(self, x: np.ndarray, start: int, stop: int) -> np.ndarray:
        """Output samples `start` to `stop`, from the rows of `x`, which hold just what `needs` names."""
        n_periods = (x.shape[1] - 2 * self.margin) // self.period_in
        out = np.empty((len(x), n_periods, self.period_out))
        shape = len(x), n_periods, self.period_in + 2 * self.margin
        frames = as_strided(x, shape, (x.strides[0], self.period_in * x.strides[1], x.strides[1]), writeable=False)
        for first, offset, weights in self._bands:
            n_inputs, n_outputs = weights.shape
            np.matmul(frames[:, :, offset : offset + n_inputs], weights, out=out[:, :, first : first + n_outputs])
        skip = start % self.period_out
        return out.reshape(len(x), -1)[:, skip : skip + stop - start]


@lru_cache(maxsize=16)
def resampler(source: float, target: float, method: str) -> Resampler | None:
    return None if abs(source / target - 1) < 1e-9 else Resampler(source, target, method)
