"""What the review page shows, cut to a size that a browser opens quickly."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

MOST_SAMPLES = 24_000_000  # of EEG in a page, a byte each
RATES = 128, 64  # the second where the first would leave an event under ENOUGH_SECONDS
FEWEST_SECONDS, ENOUGH_SECONDS, MOST_SECONDS = 30, 60, 240  # for each event
MARGIN = 10  # seconds before and after an event
MOST_POINTS, MOST_POINTS_IN_A_TIMELINE = 3_000_000, 1200
STEPS_IN_AN_ARCSINH = 28  # samples are stored as arcsinh(µV / scale), which holds 45 scales in a byte


@dataclass(frozen=True)
class Excerpt:
    start: float
    rate: int
    scale: float
    samples: np.ndarray  # (channel, sample), int8; -128 is missing

    @classmethod
    def of(cls, start: float, rate: int, microvolts: np.ndarray) -> "Excerpt":
        known = np.abs(microvolts[np.isfinite(microvolts)])
        scale = float(max(2 * np.median(known), np.percentile(known, 99.5) / 40, 1e-9)) if len(known) else 1.0
        steps = np.rint(STEPS_IN_AN_ARCSINH * np.arcsinh(microvolts / scale)).clip(-127, 127)
        return cls(start, rate, scale, np.nan_to_num(steps, nan=-128).astype(np.int8))


@dataclass
class Event:
    start: float
    stop: float
    confidence: float
    channels: list[str]  # the most ictal first
    features: list[tuple[str, float]]  # those that raised it most, each with its share of the evidence
    excerpts: Sequence[Excerpt] = ()


@dataclass(frozen=True)
class Reviewed:
    """One recording."""

    name: str  # its path from the source, which the saved table names it by
    duration: float
    start: datetime | None
    channels: Sequence[str]
    timeline: np.ndarray  # as `timeline_of` gives it
    events: list[Event]


def timeline_of(middles: np.ndarray, probabilities: np.ndarray, duration: float, n_recordings: int) -> np.ndarray:
    """The highest probability in each of some equal stretches, from 1 to 255; 0 where there is no window."""
    points = np.zeros(max(1, min(len(middles), MOST_POINTS_IN_A_TIMELINE, MOST_POINTS // n_recordings)), np.uint8)
    places = np.minimum(middles / duration * len(points), len(points) - 1).astype(int)
    np.maximum.at(points, places, (1 + np.rint(254 * probabilities)).astype(np.uint8))
    return points


def plan_excerpts(recordings: Sequence[Reviewed]) -> tuple[int, dict[tuple[int, int], list[tuple[float, float]]]]:
    """The rate, and the stretches to show by (recording, event). A long event shows its onset and its end. Where the
    page cannot hold them all, the least confident events get none."""
    events = {(i, j): event for i, recording in enumerate(recordings) for j, event in enumerate(recording.events)}
    n_channels = max(1, sum(len(recordings[i].channels) for i, _ in events))
    rate = next((rate for rate in RATES if MOST_SAMPLES / n_channels / rate >= ENOUGH_SECONDS), RATES[-1])
    seconds = int(np.clip(MOST_SAMPLES / n_channels / rate, FEWEST_SECONDS, MOST_SECONDS))
    spans, room = {}, MOST_SAMPLES
    for key, event in sorted(events.items(), key=lambda item: -item[1].confidence):
        start, stop = event.start - MARGIN, event.stop + MARGIN
        room -= round(min(stop - start, seconds) * rate * len(recordings[key[0]].channels))
        if room < 0:
            break
        parts = [(start, start + 2 * seconds // 3), (stop - MARGIN / 2 - seconds // 3, stop - MARGIN / 2)]
        spans[key] = [(start, stop)] if stop - start <= seconds else parts
    return rate, spans
