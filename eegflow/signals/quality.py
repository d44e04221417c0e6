"""Flat and clipped stretches, judged on recorded values: resampling turns a dead electrode into ripple."""

import numpy as np

from eegflow.core.recording import Channel

FLAT_SECONDS = 0.2
FLAT_SAMPLES = 8  # at low rates, fewer equal samples happen by chance


def shortest_flat(sfreq: float) -> int:
    return max(FLAT_SAMPLES, round(FLAT_SECONDS * sfreq))


def flat_mask(x: np.ndarray, shortest: int) -> np.ndarray | None:
    """True within runs of at least `shortest` equal samples; None where there is no such run."""
    repeats = np.flatnonzero(x[1:] == x[:-1])
    reach = shortest - 2
    starts = repeats[:-reach][repeats[reach:] - repeats[:-reach] == reach]
    if not len(starts):
        return None
    edges = np.zeros(len(x) + 1, np.int32)
    edges[starts] += 1
    edges[starts + shortest] -= 1
    return np.cumsum(edges[:-1]) > 0


def clipped_mask(x: np.ndarray, channel: Channel) -> np.ndarray | None:
    """True where a sample is at or past the limits of its channel; None where none is."""
    if channel.digital_min < int(x.min()) and int(x.max()) < channel.digital_max:
        return None
    return (x <= channel.digital_min) | (x >= channel.digital_max)


def shares(masks: list[np.ndarray | None], starts: np.ndarray, stops: np.ndarray) -> np.ndarray | float:
    """The share of each range of samples that any of the masks marks."""
    present = [mask for mask in masks if mask is not None]
    if not present:
        return 0.0
    marked = np.concatenate([[0], np.cumsum(np.logical_or.reduce(present))])
    return (marked[stops] - marked[starts]) / (stops - starts)
