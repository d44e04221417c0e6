"""What workers do for `detect`: score a stretch of a recording, and cut out the EEG of its events."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from eegflow.core.allocator import keep_freed_memory
from eegflow.core.errors import BadFileError, EegflowError
from eegflow.corpora import open_recording
from eegflow.detector.context import run_starts, surroundings
from eegflow.detector.inputs import Evidence, compress
from eegflow.detector.network import Network
from eegflow.detector.tiers import Detector
from eegflow.features import Bank
from eegflow.report.review.contents import Excerpt
from eegflow.signals.cutter import WindowCutter
from eegflow.signals.resample import OFFSET_FREE
from eegflow.steps.detection.inputs import Input
from eegflow.steps.extract.worker import window_features

SECONDS_BETWEEN_PEAKS = 20  # on each side of a window that is explained
DISPLAY_BAND = 1.0, 40.0  # Hz


@dataclass(frozen=True)
class Job:
    bank: Bank
    detector: Detector | Network
    threshold: float


class Scored(NamedTuple):
    probabilities: np.ndarray
    peaks: dict[int, Evidence]  # by window, for the local maxima above the threshold


def score_windows(item: Input, wanted: range, job: Job) -> Scored | str:
    """Or the cause of the failure."""
    keep_freed_memory()
    try:
        with open_recording(item.path) as recording:
            cutter = WindowCutter(item.header, recording.read, item.signal)
            around = surroundings(cutter.onsets, item.signal.step, job.detector.reach, np.array(wanted))
            values = _values_at(cutter, job.bank, around.reads)
    except EegflowError as error:
        return error.cause if isinstance(error, BadFileError) else str(error)
    channels = job.bank.output_channels(item.signal.channels)
    probabilities = job.detector.probabilities(values, around, channels)
    side, peaks, last = max(1, int(SECONDS_BETWEEN_PEAKS / item.signal.step)), {}, -np.inf
    for place in np.flatnonzero(probabilities > job.threshold).tolist():
        if place - last > side and probabilities[place] == probabilities[max(0, place - side) : place + side + 1].max():
            one, last = around.of_one(place), place
            peaks[wanted[place]] = job.detector.evidence(values[one.reads], one, channels)
    return Scored(probabilities, peaks)


def _values_at(cutter: WindowCutter, bank: Bank, reads: np.ndarray) -> np.ndarray:
    runs = np.split(reads, np.flatnonzero(run_starts(reads, 1))[1:])
    return np.concatenate([compress(*window_features(cutter, bank, int(run[0]), int(run[-1]) + 1)[:2]) for run in runs])


def cut_excerpts(item: Input, spans: Sequence[tuple[float, float]], rate: int) -> list[Excerpt | None]:
    """Filtered for reading, in whole seconds. A gap in the recording is left blank."""
    highpass, lowpass = DISPLAY_BAND[0], min(DISPLAY_BAND[1], 0.4 * rate)
    filters = {"highpass": highpass, "lowpass": lowpass, "notch": None, "resampling": OFFSET_FREE}
    signal, excerpts = replace(item.signal, sfreq=rate, length=1, step=1, **filters), list[Excerpt | None]()  # type: ignore[arg-type]
    try:
        with open_recording(item.path) as recording:
            cutter = WindowCutter(item.header, recording.read, signal)
            for start, stop in spans:
                first, past = cutter.onsets.searchsorted([start - 0.999, stop]).tolist()
                excerpts.append(_excerpt(cutter, first, past, rate) if first < past else None)
    except EegflowError:  # the file has changed since it was scored; its events stand
        pass
    return excerpts + [None] * (len(spans) - len(excerpts))


def _excerpt(cutter: WindowCutter, first: int, past: int, rate: int) -> Excerpt:
    places = np.rint((cutter.onsets[first:past] - cutter.onsets[first]) * rate).astype(int)
    samples = np.full((len(cutter.channels), places[-1] + rate), np.nan)
    samples[:, places[:, None] + np.arange(rate)] = cutter.cut(first, past).values.swapaxes(0, 1)
    return Excerpt.of(float(cutter.onsets[first]), rate, samples)
