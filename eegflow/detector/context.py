"""Which other windows of its recording a window is compared with.

All windows of a recording get equally many neighbours and equally many background windows, or none at all. Near an end
the span is shifted, never shortened or padded, so that no statistic of it tells a window's place in its file.
"""

from dataclasses import dataclass

import numpy as np

from eegflow.options.detector import LONGEST_BACKGROUND, LONGEST_CONTEXT

BACKGROUND_SPACING = 30.0  # seconds between the windows that stand for the background; less in a short recording
WINDOWS_PER_UPDATE = 4  # of those; a median of many moves slowly
FEWEST_FOR_A_BACKGROUND = 6  # windows


@dataclass(frozen=True)
class ContextSpan:
    """Seconds on each side of a window, 0 for none. A causal detector has only the earlier side."""

    context: float
    background: float
    causal: bool
    shortest: float = 60.0  # a shorter recording has no background

    def __post_init__(self) -> None:
        if not (0 <= self.context <= LONGEST_CONTEXT and 0 <= self.background <= LONGEST_BACKGROUND):
            raise ValueError("its context or background is out of range")


@dataclass(frozen=True)
class ContextRows:
    """`reads` are the windows of the recording that are needed, and all else are places among them."""

    reads: np.ndarray
    own: np.ndarray  # (wanted,)
    neighbours: np.ndarray  # (wanted, neighbour), itself included; only itself where it has no context
    has_context: np.ndarray  # (wanted,)
    backgrounds: np.ndarray  # (background, member)
    background_of: np.ndarray  # (read,) a row of `backgrounds`, or -1 where there is none or none is needed

    def of_one(self, place: int) -> "ContextRows":
        """For the one wanted window at this place, reading only what that needs. Its `reads` are places among these."""
        neighbours = self.neighbours[place]
        used = np.setdiff1d(self.background_of[neighbours], -1)
        reads = np.union1d(neighbours, self.backgrounds[used])
        background_of = np.where(
            np.isin(self.background_of[reads], used), used.searchsorted(self.background_of[reads]), -1
        )
        own, neighbours, backgrounds = map(
            reads.searchsorted, (self.own[[place]], neighbours[None], self.backgrounds[used])
        )
        return ContextRows(reads, own, neighbours, self.has_context[[place]], backgrounds, background_of)


def surroundings(onsets: np.ndarray, step: float, reach: ContextSpan, wanted: np.ndarray) -> ContextRows:
    """`onsets` are one recording's, in order, and `wanted` are places among them."""
    neighbours, has_context = _neighbours(onsets, step, reach, wanted)
    near = np.unique(neighbours)
    backgrounds, of_near = _backgrounds(len(onsets), step, reach, near)
    reads = np.union1d(near, backgrounds)
    background_of = np.full(len(reads), -1)
    background_of[reads.searchsorted(near)] = of_near
    own, neighbours, backgrounds = map(reads.searchsorted, (wanted, neighbours, backgrounds))
    return ContextRows(reads, own, neighbours, has_context, backgrounds, background_of)


def run_starts(onsets: np.ndarray, step: float) -> np.ndarray:
    """True for each window that does not follow the one before it by one step."""
    return ~(np.abs(np.diff(onsets, prepend=np.nan) - step) < step / 100)


def run_bounds(starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each window, the first of its run and the one after its last."""
    edges, run = np.append(np.flatnonzero(starts), len(starts)), np.cumsum(starts) - 1
    return edges[run], edges[run + 1]


def _neighbours(
    onsets: np.ndarray, step: float, reach: ContextSpan, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    side = max(1, round(reach.context / step)) if reach.context else 0
    count = side + 1 if reach.causal else 2 * side + 1
    low, high = (bound[wanted] for bound in run_bounds(run_starts(onsets, step)))
    first = wanted - side if reach.causal else np.minimum(np.maximum(wanted - side, low), high - count)
    whole = first >= low
    return np.where(whole[:, None], first[:, None] + np.arange(count), wanted[:, None]), whole


def _backgrounds(n_windows: int, step: float, reach: ContextSpan, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    stride = max(1, round(BACKGROUND_SPACING / step))
    side = max(1, round(reach.background / (stride * step)))
    if not reach.causal:  # which cannot know how long the recording will be
        stride = min(stride, -(-n_windows // (2 * side)))
    available = -(-n_windows // stride)
    count = side if reach.causal else min(2 * side, available)
    updated = wanted // (stride * WINDOWS_PER_UPDATE) * WINDOWS_PER_UPDATE
    first = updated - count if reach.causal else np.clip(updated + WINDOWS_PER_UPDATE // 2 - side, 0, available - count)
    long_enough = reach.causal or n_windows >= max(reach.shortest / step, FEWEST_FOR_A_BACKGROUND)
    known = (first >= 0) & (reach.background > 0) & long_enough
    firsts = np.unique(first[known])
    return (firsts[:, None] + np.arange(count)) * stride, np.where(known, firsts.searchsorted(first), -1)
