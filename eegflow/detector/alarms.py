"""The event stage: from a probability for each window to detections, and the search for its settings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from eegflow.detector.context import run_bounds, run_starts
from eegflow.scoring.events import Comparison, Counts, Reference, Span

# In each list the gentlest comes first, and wins a tie.
SMOOTHINGS = (0.0, 10.0, 20.0)
MERGES = (0.0, 30.0)
SHORTEST = (0.0, 20.0, 30.0)
THRESHOLDS = (*expit(sorted(np.arange(-2, 8.1, 0.5), key=abs)).round(4).tolist(), 1.0)

# SzCORE counts five minutes of alarm as one, so where seizures are frequent a constant alarm has a fine event F1.
MOST_BACKGROUND_IN_ALARM = 0.05  # a share of its seconds


@dataclass(frozen=True)
class Timeline:
    """The windows of some recordings: each recording's together, and in order of time."""

    recording: np.ndarray  # a number for each window
    onsets: np.ndarray
    length: float
    step: float

    @cached_property
    def runs(self) -> tuple[np.ndarray, np.ndarray]:
        """The bounds of each window's unbroken run. Nothing reaches across a gap."""
        return run_bounds(run_starts(self.onsets, self.step) | (np.diff(self.recording, prepend=-1) != 0))


class Detections(NamedTuple):
    recording: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    confidence: np.ndarray  # the highest smoothed probability

    def by_recording(self, n_recordings: int) -> list[tuple[Span, ...]]:
        spans = list(zip(self.start.tolist(), self.stop.tolist(), strict=True))
        edges = self.recording.searchsorted(np.arange(n_recordings + 1)).tolist()
        return [tuple(spans[edges[number] : edges[number + 1]]) for number in range(n_recordings)]


@dataclass(frozen=True)
class AlarmRule:
    """Times are in seconds. A causal stage dates an alarm from when it could be raised, and never takes one back."""

    threshold: float = 0.5
    smoothing: float = 0.0  # on each side of a window
    merge: float = 0.0  # the longest pause within one event; a causal alarm is held for this long instead
    shortest: float = 0.0  # a causal alarm waits for this much instead
    causal: bool = False
    delay: float = 0.0  # of a causal alarm: how far the signal's filters reach past a window's end

    def __post_init__(self) -> None:
        if not 0 < self.threshold <= 1 or min(self.smoothing, self.merge, self.shortest, self.delay) < 0:
            raise ValueError("a threshold or a time is out of range")

    def smoothed(self, timeline: Timeline, probabilities: np.ndarray) -> np.ndarray:
        side, place = round(self.smoothing / timeline.step), np.arange(len(probabilities))
        if not side:
            return probabilities
        low = np.maximum(place - side, timeline.runs[0])
        high = place + 1 if self.causal else np.minimum(place + side + 1, timeline.runs[1])
        sums = np.append(0, np.cumsum(probabilities))
        return ((sums[high] - sums[low]) / (high - low)).clip(0, 1)

    def detect(self, timeline: Timeline, probabilities: np.ndarray) -> Detections:
        return self.threshold_smoothed(timeline, self.smoothed(timeline, probabilities))

    def threshold_smoothed(self, timeline: Timeline, smoothed: np.ndarray) -> Detections:
        step, (run, run_stop) = timeline.step, timeline.runs
        pause, needed = int(self.merge / step + 1e-9), max(1, int(np.ceil(self.shortest / step - 1e-9)))
        above = np.flatnonzero(smoothed > self.threshold)
        first, stop = _joined(above, above + 1, run, 0 if self.causal else pause)
        kept = stop - first >= needed
        first, stop = first[kept], stop[kept]
        if self.causal:
            first, stop = _joined(first + needed - 1, np.minimum(stop + pause, run_stop[first]), run, 0)
            before = np.full(len(first), timeline.length + self.delay)
            after = before + step
        else:  # a window speaks for one step about its middle, and the outermost ones as far as they reach
            before = np.where(first == run[first], 0, (timeline.length - step) / 2)
            after = np.where(stop == run_stop[first], timeline.length, (timeline.length + step) / 2)
        peaks = np.maximum.reduceat(np.append(smoothed, 0), np.column_stack([first, stop]).ravel())[::2]
        onsets = timeline.onsets
        return Detections(timeline.recording[first], onsets[first] + before, onsets[stop - 1] + after, peaks)


def _joined(first: np.ndarray, stop: np.ndarray, run: np.ndarray, pause: int) -> tuple[np.ndarray, np.ndarray]:
    if not len(first):
        return first, stop
    apart = (first[1:] - stop[:-1] > pause) | (run[first[1:]] != run[first[:-1]])
    return first[np.append(True, apart)], stop[np.append(apart, True)]


def seizures_in(timeline: Timeline, shares: np.ndarray) -> Detections:
    """The seizures that the windows' shares imply. One that touches a single window is put in its middle."""
    touched = np.flatnonzero(shares > 0)
    first, stop = _joined(touched, touched + 1, timeline.runs[0], 0)
    free = timeline.length * np.where(stop - first == 1, 0.5, 1)
    start = timeline.onsets[first] + free * (1 - shares[first])
    end = timeline.onsets[stop - 1] + timeline.length - free * (1 - shares[stop - 1])
    start, end = np.minimum(start, end).round(3), np.maximum(start, end).round(3)
    return Detections(timeline.recording[first], start, end, np.ones(len(first)))


def tune(
    timeline: Timeline,
    probabilities: np.ndarray,
    references: Sequence[Reference],
    start: AlarmRule,
    budget: float | None,
    over_time: bool = True,
) -> AlarmRule:
    """The stage with the best event F1, or the most sensitive one within `budget` false alarms a day.

    `start` gives what is not searched for. Counts are pooled over subjects. Many stages find the same events, and of
    those the best by sample F1 wins. Without `over_time`, there is no smoothing and no shortest event.
    """

    @cache
    def compared(number: int, detections: tuple[Span, ...]) -> Comparison:
        return references[number].compare(detections)

    def merit(stage: AlarmRule, smoothed: np.ndarray) -> tuple[float, ...]:
        found = stage.threshold_smoothed(timeline, smoothed).by_recording(len(references))
        comparisons = [compared(number, detections) for number, detections in enumerate(found)]
        event = Counts.total(comparison.event for comparison in comparisons).scores()
        sample = Counts.total(comparison.sample for comparison in comparisons)
        allowed = sample.false <= MOST_BACKGROUND_IN_ALARM * max(sample.seconds - sample.reference, 0)
        f1 = event["f1"] or 0, sample.scores()["f1"] or 0
        if budget is None:
            return allowed, *f1
        return allowed and (event["false_alarms_per_day"] or 0) <= budget, event["sensitivity"] or 0, *f1

    merits = {}
    for smoothing in SMOOTHINGS if over_time else [0.0]:
        base = replace(start, smoothing=smoothing)
        smoothed = base.smoothed(timeline, probabilities)
        for shortest, merge, threshold in product(SHORTEST if over_time else [0.0], MERGES, THRESHOLDS):
            stage = replace(base, threshold=threshold, merge=merge, shortest=shortest)
            merits[stage] = merit(stage, smoothed)
    return max(merits, key=merits.__getitem__)
