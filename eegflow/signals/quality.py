"""Flat and clipped stretches, judged on recorded values: resampling turns a dead electrode into ripple."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from eegflow.core.recording import Channel

FLAT_SECONDS = 0.2
FLAT_SAMPLES = 8  # at low rates, fewer equal samples happen by chance

_NONE = np.empty(0, int)
_EIGHT_TRUE = np.ones(8, bool).view(np.uint64)[0]


def shortest_flat(sfreq: float) -> int:
    return max(FLAT_SAMPLES, round(FLAT_SECONDS * sfreq))


def flat_samples(x: np.ndarray, shortest: int) -> np.ndarray:
    """The places of the samples in runs of at least `shortest` equal ones."""
    same = x[1:] == x[:-1]
    # A long run fills one aligned word of eight comparisons, which is much quicker to look for.
    if shortest > 16 and not (same[: len(same) // 8 * 8].view(np.uint64) == _EIGHT_TRUE).any():
        return _NONE
    repeats, reach = np.flatnonzero(same), shortest - 2
    starts = repeats[:-reach][repeats[reach:] - repeats[:-reach] == reach]
    if not len(starts):
        return _NONE
    edges = np.zeros(len(x) + 1, np.int32)
    edges[starts] += 1
    edges[starts + shortest] -= 1
    return np.flatnonzero(np.cumsum(edges))


def clipped_samples(x: np.ndarray, channels: Sequence[Channel]) -> list[np.ndarray]:
    """For each row, the places of the samples at or past the limits of its channel."""
    return [
        _NONE
        if channel.digital_min < least and most < channel.digital_max
        else np.flatnonzero((row <= channel.digital_min) | (row >= channel.digital_max))
        for row, channel, least, most in zip(x, channels, x.min(1).tolist(), x.max(1).tolist(), strict=True)
    ]


def shares(places: list[np.ndarray], starts: np.ndarray, stops: np.ndarray) -> np.ndarray | float:
    """The share of each range of samples that is among any of the places."""
    present = [some for some in places if len(some)]
    if not present:
        return 0.0
    marked = reduce(np.union1d, present)
    return (marked.searchsorted(stops) - marked.searchsorted(starts)) / (stops - starts)
