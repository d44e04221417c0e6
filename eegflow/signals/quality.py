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


def flat_samples_by_row(x: np.ndarray, shortest: int) -> dict[int, np.ndarray]:
    """`flat_samples` of the rows that have any. Four samples a quarter of a run apart clear nearly every row."""
    sparse = x[:, :: shortest // 4]
    same = sparse[:, 1:] == sparse[:, :-1]
    suspects = np.flatnonzero((same[:, :-2] & same[:, 1:-1] & same[:, 2:]).any(axis=1))
    return {row: places for row in suspects.tolist() if len(places := flat_samples(x[row], shortest))}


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


def clipped_samples(x: np.ndarray, channels: Sequence[Channel]) -> dict[int, np.ndarray]:
    """For each row that has any, the places of the samples at or past the limits of its channel."""
    extremes = zip(channels, x.min(1).tolist(), x.max(1).tolist(), strict=True)
    return {
        row: np.flatnonzero((x[row] <= channel.digital_min) | (x[row] >= channel.digital_max))
        for row, (channel, least, most) in enumerate(extremes)
        if not (channel.digital_min < least and most < channel.digital_max)
    }


def shares(places: list[np.ndarray], starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """The share of each range of samples that is among any of the places."""
    marked = reduce(np.union1d, places)
    return (marked.searchsorted(stops) - marked.searchsorted(starts)) / (stops - starts)
