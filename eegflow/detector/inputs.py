"""The detector's inputs: features pooled over channels, as they are and against the recording's own background.

A saved model depends on every formula here, so a change to one needs a new format of the model file.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eegflow.detector.context import ContextRows

QUANTILES = (0.1, 0.5, 0.9)  # over channels: the outer ones follow a focal seizure, but not one bad channel
PARTS = ("absolute", "context", "relative", "relative context")
DEAD_SHARE = 0.5
WINDOWS_AT_ONCE = 256


@dataclass(frozen=True)
class Inputs:
    values: np.ndarray  # (window, part, quantile, feature)
    parts: np.ndarray  # how many of PARTS each window has: 0 without any signal, else 1, 2 or 4


class Evidence(NamedTuple):
    """Why a window looks like seizure."""

    channels: np.ndarray  # each one's log-odds; NaN where it is missing
    features: np.ndarray  # what each adds to the window's


def compress(features: np.ndarray, flat: np.ndarray | None) -> np.ndarray:
    """Amplitudes become logarithms, so that a difference is a ratio. A dead channel becomes a missing one."""
    values = np.arcsinh(features).astype(np.float32, copy=False)
    values[np.isinf(values)] = np.nan
    if flat is not None:
        values[flat >= DEAD_SHARE] = np.nan
    return values


def quantiles(values: np.ndarray, shares: tuple[float, ...] = QUANTILES) -> np.ndarray:
    """`np.nanquantile` over the second of three axes, which loops in Python over whatever has a NaN."""
    ordered = np.sort(np.ascontiguousarray(values.swapaxes(1, 2)))
    last = np.maximum(values.shape[1] - 1 - np.isnan(values).sum(axis=1), 0)
    place = last[..., None].astype(np.float32) * np.array(shares, np.float32)
    low, high = (np.take_along_axis(ordered, end(place).astype(np.intp), 2) for end in (np.floor, np.ceil))
    return (low + (high - low) * (place - np.floor(place))).swapaxes(1, 2)


def pool(values: np.ndarray) -> np.ndarray:
    """(window, channel, feature) to (window, quantile, feature)."""
    return np.concatenate([quantiles(values[rows]) for rows in _blocks(len(values))])


def inputs_of(values: np.ndarray, absolute: np.ndarray, around: ContextRows) -> Inputs:
    """`values` are the compressed features of `around.reads`, and `absolute` the same, pooled."""
    relative = np.full_like(absolute, np.nan)
    for number, members in enumerate(around.backgrounds):
        rows = np.flatnonzero(around.background_of == number)
        median = median_of(values[members])
        # How far channels usually stray from their medians depends on how many windows those are of, and so on the
        # file's length. Only the excess counts.
        relative[rows] = quantiles(values[rows] - median) - median_of(quantiles(values[members] - median))
    parts = [part for x in (absolute, relative) for part in (x[around.own], mean_of(x, around.neighbours))]
    has_signal, has_background = (~np.isnan(parts[index]).all(axis=(1, 2)) for index in (0, 2))
    has_background &= (around.background_of[around.neighbours] >= 0).all(axis=1)
    count = np.select([~has_signal, ~around.has_context, ~has_background], [0, 1, 2], len(PARTS))
    return Inputs(np.stack(parts, axis=1), count)


def median_of(values: np.ndarray) -> np.ndarray:
    return quantiles(values.reshape(1, len(values), -1), (0.5,)).reshape(values.shape[1:])


def mean_of(values: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    known, filled = ~np.isnan(values), np.nan_to_num(values)
    total, count = np.zeros((2, len(neighbours), *values.shape[1:]), np.float32)
    for rows in neighbours.T:
        total += filled[rows]
        count += known[rows]
    return np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)


def _blocks(count: int) -> list[slice]:
    return [slice(first, first + WINDOWS_AT_ONCE) for first in range(0, count, WINDOWS_AT_ONCE)]
