"""Where a recording's windows lie."""

import math
from dataclasses import dataclass

import numpy as np

from eegflow.core.recording import Header
from eegflow.signals.derivation import native_rate
from eegflow.signals.settings import SignalSettings


@dataclass(frozen=True)
class WindowPlan:
    """Window k of a segment starts k steps in, on the nearest sample. None spans a gap, and no short one is made."""

    sfreq: float
    n_samples: int
    step: float
    runs: tuple[tuple[float, int], ...]  # each segment's onset and number of windows

    @property
    def n_windows(self) -> int:
        return sum(count for _, count in self.runs)

    @property
    def onsets(self) -> np.ndarray:
        return np.concatenate([onset + np.arange(count) * self.step for onset, count in self.runs])

    def first_samples(self, first: int, stop: int) -> np.ndarray:
        """Where windows `first` to `stop` of any one segment start in it."""
        return np.floor(np.arange(first, stop) * (self.step * self.sfreq) + 0.5).astype(np.int64)


def plan_windows(header: Header, settings: SignalSettings) -> WindowPlan:
    sfreq = settings.sfreq or native_rate(header.channels, settings.channels, settings.montage)
    n_samples = round(settings.length * sfreq)
    runs = []
    for segment in header.segments:
        room = math.floor(segment.duration * sfreq + 1e-6) - n_samples
        runs.append((segment.onset, math.ceil((room + 0.5) / (settings.step * sfreq) - 1e-9) if room >= 0 else 0))
    return WindowPlan(sfreq, n_samples, settings.step, tuple(runs))
